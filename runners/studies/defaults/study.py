"""Whether what `select` says is true, and what its choice loses, with the default settings.

The contests give the loss of equal allocation, as a yardstick. `select` is then run as often.
"""

from functools import cache

import pandas as pd

from allocgym.envs import SelectionEnv
from allocgym.policies import EqualAllocation
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.studies.defaults import held_out, models
from allocgym.runners.studies.defaults.scores import claims, mean_loss, scores
from allocgym.runners.studies.study import Study

TITLE = "Whether select is right with its default settings, on textbook models"
BANKS = {bank.name: bank for bank in (*models.BANKS, *held_out.BANKS)}


def study(paper_size: bool) -> Study:
    contests = [
        Contest(
            name,
            SelectionEnv(bank.simulator(), bank.budget, paired=True),
            {"equal allocation": EqualAllocation()},
            2000 if paper_size else 200,
            metric="opportunity_cost",
        )
        for name, bank in BANKS.items()
    ]
    return Study(TITLE, contests, extra_tables={"claims": _claims, "losses": _losses})


def _claims(results: Results) -> pd.DataFrame:
    rows = [
        _described(name) | claims(_runs(name, len(equal), paired=True))
        for name, equal in results.table().groupby("env", sort=False)
    ]
    return pd.DataFrame(rows)


def _losses(results: Results) -> pd.DataFrame:
    rows = []
    for name, equal in results.table().groupby("env", sort=False):
        paired = _runs(name, len(equal), paired=True)
        losses = {
            "paired": mean_loss(paired),
            "unpaired": mean_loss(_runs(name, len(equal), paired=False)),
            "equal allocation": mean_loss(equal.assign(loss=equal["opportunity_cost"])),
            "contenders": f"{paired['contenders'].mean():,.1f}",
            "ms a call": f"{paired['ms'].mean():.2f}",
        }
        rows.append(_described(name) | losses)
    return pd.DataFrame(rows)


def _described(name: str) -> dict[str, str]:
    bank = BANKS[name]
    return {
        "model": name,
        "held out": "no" if bank in models.BANKS else "yes",
        "options; budget": f"{len(bank.options):,}; {bank.budget:,}",
    }


@cache
def _runs(name: str, runs: int, paired: bool) -> pd.DataFrame:
    return scores(BANKS[name], runs, paired)
