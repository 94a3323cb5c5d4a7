"""How often `analyze` finds an effect that is not there, and one that is."""

from itertools import product

import pandas as pd

from allocgym.envs import TrialEnv
from allocgym.policies import FEVI, AdaptiveRandomization, Agent, Randomized, ThompsonSampling
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.studies.study import Study
from allocgym.simmodels import BernoulliArms, NormalArms

TITLE = "Whether analyze keeps its error rate after adaptive trials, and at what cost in power"
_SUBJECTS = 200
_LOOKS = (40, 80, 120, 160, 200)


def study(paper_size: bool) -> Study:
    agents: dict[str, Agent] = {
        "fixed and equal": AdaptiveRandomization(None, None, None, power=0),
        "Thompson, floor": Randomized(ThompsonSampling()),
        "fEVI, floor": Randomized(FEVI()),
        "stops at 0.99": AdaptiveRandomization(_LOOKS, least=0.2),
        "stops at 0.999": AdaptiveRandomization(_LOOKS, 0.999, 0.001, least=0.2),
    }
    contests = []
    for binary, effect, drifts in product((False, True), (False, True), (False, True)):
        arms = BernoulliArms([0.3, 0.3 + 0.2 * effect]) if binary else NormalArms([0, 0.4 * effect])
        drift = drifts * (0.3 if binary else 1.0)
        env = TrialEnv(arms, _SUBJECTS, delay=10, dropout=0.05, drift=drift)
        name = ", ".join(["binary" if binary else "normal", "an effect" if effect else "no effect"])
        if drifts:
            name += ", drift"
        replications = (500 if effect else 2000) * (10 if paper_size else 1)
        contests.append(Contest(name, env, agents, replications))
    return Study(TITLE, contests, extra_tables={"rejections": rejections})


def rejections(results: Results) -> pd.DataFrame:
    """The share of trials in which the p-value is below 0.05."""
    table = results.operating_characteristics()
    shares = table.pivot(index="env", columns="agent", values="analyze_rejects")
    shares = shares.loc[table["env"].unique(), table["agent"].unique()]
    return shares.map("{:.3f}".format).rename_axis(index="scenario", columns=None).reset_index()
