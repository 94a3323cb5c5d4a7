"""How often each procedure claims its guarantee, and how often it is then wrong."""

import pandas as pd

from allocgym.policies import (
    KN,
    RSCC,
    Agent,
    Auto,
    EarlyStopping,
    PairedTwoStage,
    Rinott,
    TwoStage,
    TwoStagePlus,
)
from allocgym.runners.analysis.results import Results
from allocgym.runners.catalogue import fits
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.studies.honesty import certificates, held_out, problems
from allocgym.runners.studies.study import Study

TITLE = "Whether guarantees are true on outcomes that are not normal, or not linear"


def study(paper_size: bool) -> Study:
    contests = []
    replications = 3000 if paper_size else 300
    for group in (problems.messy, held_out.messy, problems.normal_and_linear):
        for name, env in group():
            task = unwrap(env).task
            agents: dict[str, Agent] = {"Auto": Auto(alpha=0.05)}
            if task.covariates.names:
                agents["TS+"] = PairedTwoStage() if task.paired else TwoStagePlus()
            else:
                agents["KN"] = KN()
            if group is problems.normal_and_linear:
                others = [TwoStage(), PairedTwoStage(), RSCC()]
                others = others if task.covariates.names else [Rinott(), EarlyStopping()]
                agents |= {type(agent).__name__: agent for agent in others}
            agents = {label: agent for label, agent in agents.items() if fits(agent, task)}
            contests.append(Contest(name, env, agents, replications, metric="pgs"))
    return Study(TITLE, contests, extra_tables={"honesty": honesty, "certificates": _coverage})


def honesty(results: Results) -> pd.DataFrame:
    """With covariates, a run is wrong for a share of the population."""
    rows = []
    for (env, agent), runs in results.table().groupby(["env", "agent"], sort=False):
        wrong = runs["guarantee_holds"] * (1 - runs["pgs"])
        rows.append(
            {
                "problem": env,
                "agent": agent,
                "samples": f"{runs['samples'].mean():,.0f}",
                "wrong": f"{1 - runs['pgs'].mean():.3f}",
                "certified": f"{runs['guarantee_holds'].mean():.3f}",
                "certified and wrong": f"{wrong.mean():.3f} ± {wrong.sem():.3f}",
            }
        )
    return pd.DataFrame(rows)


def _coverage(results: Results) -> pd.DataFrame:
    return certificates.coverage(int(results.table()["replication"].max()) + 1)
