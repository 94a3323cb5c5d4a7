"""The flow line: what a guarantee costs among thousands of arms, and what a budget buys.

The paper's size is 57,624 systems, and the usual one is 3,249, with budgets in proportion.
"""

import gymnasium
import pandas as pd

from allocgym.policies import Auto, FixedBudgetKnockout, Knockout, SequentialHalving
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.studies.study import Study

TITLE = "The best of thousands of flow lines, with a guarantee and on a budget"
_PAPER = 50, (470_000, 30_000)  # The size, and two budgets.
_QUICK = 20, (26_000, 1700)


def study(paper_size: bool) -> Study:
    size, budgets = _PAPER if paper_size else _QUICK

    def line(budget: int | None) -> gymnasium.Env:
        return gymnasium.make("allocgym/FlowLine-v0", size=size, budget=budget)

    contests = [
        Contest("a guarantee", line(None), {"Auto": Auto()}, 20),
        # Its matches take one sample a step, so at the paper's size a run takes minutes.
        Contest("a guarantee by knockout", line(None), {"Knockout": Knockout()}, 4),
    ]
    for budget in budgets:
        agents = {
            "Auto": Auto(),
            "SequentialHalving": SequentialHalving(),
            "FixedBudgetKnockout": FixedBudgetKnockout(),
        }
        contests.append(Contest(f"{budget:,} samples", line(budget), agents, 20))
    return Study(TITLE, contests, extra_tables={"flowline": good_runs})


def good_runs(results: Results) -> pd.DataFrame:
    """A run is good if its system's throughput is within 0.1 of the best."""
    rows = []
    for (env, agent), runs in results.table().groupby(["env", "agent"], sort=False):
        holds = runs.get("guarantee_holds", pd.Series(dtype=float)).dropna()
        rows.append(
            {
                "problem": env,
                "agent": agent,
                "good": f"{runs['pgs'].sum():.0f} of {len(runs)}",
                "certified": f"{holds.sum():.0f}" if len(holds) else "",
                "mean loss": f"{runs['opportunity_cost'].mean():.4f}",
                "mean samples": f"{runs['samples'].mean():,.0f}",
                "most samples": f"{runs['samples'].max():,}",
            }
        )
    return pd.DataFrame(rows)
