"""What one run of `select` got right, and what many runs add up to."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from allocgym.runners.execution.pool import open_pool
from allocgym.runners.selecting.entry import select
from allocgym.runners.studies.defaults.bank import Bank
from allocgym.simmodels.support.checks import figure

_ROUNDING = 1e-9


def score(bank: Bank, paired: bool, seed: int) -> dict[str, Any]:
    """One run with the default settings, set against the true means."""
    slack = _ROUNDING * np.abs(bank.means).max()  # The days are simulated before the clock starts.
    began = time.process_time()
    settings: Any = {"budget": bank.budget, "minimize": bank.minimize, "paired": paired}
    result = select(bank, bank.options, seed=seed, **settings)
    seconds = time.process_time() - began
    assert result.value is not None
    table = result.table()
    truths = table["option"].map(bank.means_by_label)
    chosen = bank.place(result.best)
    loss = bank.losses[chosen]
    own = result.log().query("option == @table.option[0]")["outcome"]
    return {
        "model": bank.name,
        "paired": paired,
        "loss": loss,
        "hold": truths.between(table["low"] - slack, table["high"] + slack).all(),
        "kept": bank.losses[list(map(bank.place, result.contenders))].min() <= slack,
        "contenders": len(result.contenders),
        "shortlist": len(result.shortlist),
        "covers": result.value.low - slack <= bank.means[chosen] <= result.value.high + slack,
        "width": result.value.high - result.value.low,
        "plain width": 2 * stdtrit(len(own) - 1, 0.975) * own.sem(),
        "bounded": loss <= result.gap + slack,
        "gap": result.gap / bank.outcomes[:, chosen].std(),
        "chance": table["chance_best"][0],
        "right": loss <= slack,
        "ms": 1000 * seconds / bank.budget,
    }


def scores(bank: Bank, runs: int, paired: bool = True, workers: int | None = None) -> pd.DataFrame:
    """A row for each of the seeds from 0."""
    with open_pool(partial(score, bank, paired), workers, None) as pool:
        futures = [pool.submit(seed) for seed in range(runs)]
        return pd.DataFrame([future.result() for future in futures])


def claims(runs: pd.DataFrame) -> dict[str, str]:
    """How often the report of a model's runs was true, and how much it said."""
    means = runs.mean(numeric_only=True)
    widths = runs[["width", "plain width"]].dropna().mean()
    return {
        "intervals hold": f"{means['hold']:.1%}",
        "best kept": f"{means['kept']:.1%}",
        "value covers": f"{means['covers']:.1%}",
        "its width": f"{widths['width'] / widths['plain width']:.2f}",
        "gap covers": f"{means['bounded']:.1%}",
        "its size": f"{means['gap']:.2f}",
        "chance best": f"{means['chance']:.2f}",
        "right": f"{means['right']:.2f}",
        "shortlist": f"{means['shortlist']:.1f}",
    }


def mean_loss(runs: pd.DataFrame) -> str:
    return f"{figure(runs['loss'].mean())} ± {figure(runs['loss'].sem(), 2)}"
