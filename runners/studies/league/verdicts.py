"""What the league's results say: which agent when, and how `Auto` fares."""

from collections.abc import Iterator

import pandas as pd

from allocgym.runners.analysis.results import Results
from allocgym.runners.analysis.statistics import paired
from allocgym.runners.report.text import with_interval
from allocgym.runners.studies.league.entrants import FROM_THE_PAPERS

NEAR = 1.25
"""A loss within this factor of the best counts as near it."""


def which_agent_when(results: Results) -> pd.DataFrame:
    """For each problem with a budget, the best other agents by mean loss, and `Auto` beside them.

    `Auto` is "near the best" within a factor of `NEAR`, and else "within error" if the paired 95%
    interval of its difference from the best holds zero. It beats the papers if every such interval
    against one of their procedures is below zero.
    """
    rows = []
    for env, losses in _losses(results):
        means = losses.drop(columns="Auto").mean().sort_values(kind="stable")
        auto, best = losses["Auto"].to_numpy(), means.index[0]
        leads = {name: paired(auto, losses[name].to_numpy(), 0.95)[0] for name in means.index}
        near = auto.mean() <= NEAR * means[best]
        verdict = "near the best" if near else "BEHIND" if leads[best].low > 0 else "within error"
        rivals = [lead for name, lead in leads.items() if name in FROM_THE_PAPERS]
        rows.append(
            {
                "problem": env,
                "best others": "; ".join(means.index[:3]),
                "best loss": f"{means[best]:.3g}",
                "Auto / best": f"{auto.mean() / means[best]:.2f}" if means[best] else "",
                "Auto less best": with_interval(leads[best]),
                "Auto is": "ahead" if leads[best].high < 0 else verdict,
                "beats the papers": "yes" * (bool(rivals) and all(r.high < 0 for r in rivals)),
            }
        )
    return pd.DataFrame(rows)


def guarantees(results: Results) -> pd.DataFrame:
    """For each problem without a budget, what each agent spent and achieved."""
    spent = results.table().groupby(["env", "agent"])["samples"].mean()
    rows = [
        {
            "problem": row.env,
            "agent": row.agent,
            "samples": f"{spent[row.env, row.agent]:,.0f}",
            "PGS": with_interval(row),
            "promise": row.verdict,
        }
        for row in results.guarantees().itertuples()
    ]
    return pd.DataFrame(rows)


def _losses(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each problem's losses, with a row for each replication and a column for each agent."""
    for env, rows in results.table().groupby("env", sort=False):
        if (metric := results.contests[env].metric) != "pgs":
            yield env, rows.pivot(index="replication", columns="agent", values=metric)
