"""The study of `select`'s default settings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym.runners.cli import main
from allocgym.runners.studies.defaults import models, study
from toolkit import assert_mean, rng


def test_the_queue_has_erlangs_mean_wait():
    arrivals = rng().exponential(1 / 1.8, (2000, 300)).cumsum(axis=0)
    waits = models.waits(arrivals, rng(1).exponential(1, arrivals.shape), 3)
    busy = 1.8**3 / 6 / 0.4
    assert_mean(waits[200:].mean(axis=0), busy / (1 + 1.8 + 1.8**2 / 2 + busy) / 1.2)


def test_the_newsvendor_has_the_closed_form():
    orders = np.array([70, 95, 130])
    z = (orders - 100) / 20
    profits = 10 * (100 - 20 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - 6 * orders
    assert_mean(models.newsvendor(rng(), 20_000, orders), profits)


@pytest.mark.parametrize("bank", study.BANKS.values(), ids=study.BANKS)
def test_each_model_has_an_outcome_for_each_day_and_option(bank):
    bank = replace(bank, days=5)
    assert bank.outcomes.shape == (5, len(bank.options))
    assert bank(bank.options[-1], seed=7) == bank.outcomes[2, -1]


@pytest.mark.slow
def test_the_command_writes_its_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "BANKS", {"hedge": study.BANKS["hedge"]})
    arguments = ["run", "defaults", "--replications", "3", "--workers", "1", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    assert pd.read_csv(tmp_path / "claims.csv")["best kept"].tolist() == ["100.0%"]
    assert pd.read_csv(tmp_path / "losses.csv")["options; budget"].tolist() == ["21; 150"]
