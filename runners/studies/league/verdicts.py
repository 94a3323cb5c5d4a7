"""What the league's results say: which agent when, and how `Auto` fares."""

import pandas as pd

from allocgym.runners.analysis.results import Results
from allocgym.runners.studies.league.entrants import FROM_THE_PAPERS
from allocgym.runners.studies.league.rounds import losses
from allocgym.runners.text import with_interval
from allocgym.simmodels.statistics.intervals import Estimate, estimate, paired

NEAR = 1.10
"""A loss within this factor of the best counts as near it."""


def which_agent_when(results: Results) -> pd.DataFrame:
    """For each problem with a budget, the best other agents by mean loss, and `Auto` beside them.

    `Auto` is "ahead" if the paired 95% interval of its difference from the best is below zero.
    Otherwise it is "near the best" within a factor of `NEAR`, and "within error" if that interval
    holds zero. It beats the papers if each of their procedures is behind it in the same way, or
    was stopped early for being clearly behind.
    """
    rows = []
    for env, table in losses(results):
        auto = table["Auto"]
        rivals = table.drop(columns="Auto")
        means = rivals.mean().sort_values(kind="stable")
        names = finalists(table)
        leads = {name: paired(auto.to_numpy(), rivals[name].to_numpy(), 0.95)[0] for name in names}
        best = names[0]
        papers = FROM_THE_PAPERS.intersection(rivals)
        near = auto.mean() <= NEAR * means[best]
        verdict = "near the best" if near else "BEHIND" if leads[best].low > 0 else "within error"
        beaten = all(lead.high < 0 for name, lead in leads.items() if name in papers)
        rows.append(
            {
                "problem": env,
                "best others": "; ".join(means.index[:3]),
                "replications": f"{len(table):,}",
                "best loss": f"{means[best]:.3g}",
                "Auto / best": with_interval(ratio(auto, rivals[best])) if means[best] else "",
                "Auto less best": with_interval(leads[best]),
                "Auto is": "ahead" if leads[best].high < 0 else verdict,
                "beats the papers": "yes" if papers and beaten else "",
            }
        )
    return pd.DataFrame(rows)


def finalists(table: pd.DataFrame) -> list[str]:
    """The rivals that had every replication, the best first."""
    return list(table.drop(columns="Auto").dropna(axis=1).mean().sort_values(kind="stable").index)


def ratio(first: pd.Series, second: pd.Series) -> Estimate:
    """The ratio of two paired means, with a 95% interval by the delta method."""
    found = first.mean() / second.mean()
    return estimate((found + (first - found * second) / second.mean()).to_numpy(), 0.95)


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
