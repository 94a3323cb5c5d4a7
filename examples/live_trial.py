"""Your decision: a trial run from day to day, whose rule is then saved for `allocgym apply`."""

from pathlib import Path

import numpy as np
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import FEVI
from allocgym.runners import LiveExperiment

PATIENTS = {"age": stats.uniform(40, 40), "smoker": ["no", "yes"]}
TASK = Task(["tablet", "infusion"], PATIENTS, budget=60, kind="trial")


def main(folder: Path = Path()):
    world = np.random.default_rng(0)  # Stands for the patients.
    due = {}  # Stands for the laboratory.
    for day in range(20):
        # Each morning a new program could open the trial where the last one left it.
        trial = LiveExperiment(FEVI(), TASK, folder / "trial.json")
        for decision in list(trial.pending.values()):
            if due.get(decision.id, 0) <= day:
                gain = (decision.arm == "infusion") * (decision.context["age"] - 60) / 5
                trial.tell(decision.id, world.normal(gain))
        for _ in range(5):
            patient = {"age": world.integers(40, 81), "smoker": world.choice(["no", "yes"])}
            if decision := trial.ask(patient):
                due[decision.id] = day + world.integers(1, 8)
    trial.recommend().save(folder / "treatment.json")
    print("Now try: allocgym apply treatment.json people.csv")
    return trial


if __name__ == "__main__":
    main()
