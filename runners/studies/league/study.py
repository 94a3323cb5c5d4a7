"""The league as a bundled study."""

from allocgym.runners.studies.league import suite, verdicts
from allocgym.runners.studies.league.entrants import entrants
from allocgym.runners.studies.study import Study
from allocgym.runners.tournaments.contest import Contest
from allocgym.runners.wrappers import unwrap

TITLE = f"The league, version {suite.VERSION}: every fitting agent on a fixed suite"
_LOSSES = {"restless": "regret", "metamodel": "imse"}


def study(paper_size: bool) -> Study:
    contests = []
    for name, env, replications in suite.cases():
        task = unwrap(env).task
        metric = _LOSSES.get(task.kind, "opportunity_cost") if task.budget else "pgs"
        size = replications * (10 if paper_size else 1)
        contests.append(Contest(name, env, entrants(task), size, metric=metric))
    tables = {"which agent when": verdicts.which_agent_when, "promises": verdicts.guarantees}
    return Study(TITLE, contests, suite.SEED, extra_tables=tables)
