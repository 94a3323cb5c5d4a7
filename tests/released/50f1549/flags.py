"""What made `flags.sqlite`, with commit 50f1549 installed, which kept TRUE and dates as typed."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from allocgym.envs import TrialEnv
from allocgym.policies import RandomAllocation, WarmStart
from allocgym.runners import tournament
from allocgym.simmodels import Covariates, FunctionSimulator, ResampledExperiment


def outcome(arm, context, rng):
    return rng.normal(arm * context[0])


def play(store, replications):
    rows = [
        f"{'ab'[n % 2]},{n % 7},{['FALSE', 'TRUE'][n % 3 > 0]},{n % 211 / 7}\n" for n in range(300)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "pilot.csv")).write_text("arm,outcome,smoker,kg\n" + "".join(rows))
        days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=2)})
        simulators = {
            "resampled": ResampledExperiment(path, covariates=["smoker", "kg"]),
            "file": FunctionSimulator(
                outcome, ["a", "b"], Covariates.from_table(path, None, ["smoker"])
            ),
            "days": FunctionSimulator(outcome, ["a", "b"], days),
        }
        agents = {"plain": RandomAllocation(), "warm": WarmStart(RandomAllocation(), path)}
    envs = {name: TrialEnv(own, 10, scoring=False) for name, own in simulators.items()}
    days = {"days": envs.pop("days")}
    tournament(days, {"plain": agents["plain"]}, replications, store=store, workers=1)
    return tournament(envs, agents, replications, store=store, workers=1)


if __name__ == "__main__":
    play(sys.argv[1], 2)
