"""A study that pairs the arms for some of its agents."""

import pandas as pd
import pytest

from allocgym.runners import StoreError
from allocgym.runners.studies.file import read_study
from allocgym.runners.tournaments.tournament import Executor, run_contests
from toolkit import timeless

STUDY = """
replications = 4
[envs.e]
id = "allocgym/{}-v0"
budget = 50
paired = {}
[agents]
a.class = "OCBA"
b.class = "OCBA"
"""


@pytest.fixture
def run(tmp_path):
    def run(paired, store=None, problem="Slippage"):
        (path := tmp_path / "study.toml").write_text(STUDY.format(problem, paired))
        return timeless(run_contests(read_study(path).contests, 0, Executor(1), store))

    return run


def test_only_the_named_agent_gets_paired_arms(run):
    mixed, paired, apart = run('["a"]'), run("true"), run("false")
    assert not paired.equals(apart)
    for agent, expected in (("a", paired), ("b", apart)):
        pd.testing.assert_frame_equal(*(t[t["agent"] == agent] for t in (mixed, expected)))


def test_a_store_notices_a_change_of_pairing(run, tmp_path):
    store = tmp_path / "store.sqlite"
    pd.testing.assert_frame_equal(run('["a"]', store), run('["a"]', store))
    for changed in ("[]", '["a", "b"]'):
        with pytest.raises(StoreError, match="paired was"):
            run(changed, store)


def test_what_cannot_be_paired_is_refused(run):
    with pytest.raises(ValueError, match="unknown agent in paired: 'c'"):
        run('["c"]')
    with pytest.raises(ValueError, match="trial task cannot be paired"):
        run('["a"]', problem="Trial")
