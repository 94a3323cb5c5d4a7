"""The log is the truth, whatever the agent that opens it would have done."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import Batch, Task
from allocgym.policies import (
    FEVI,
    KN,
    Auto,
    EarlyStopping,
    RandomAllocation,
    StratifiedRandomization,
    TopTwoIDS,
    TwoStagePlus,
)
from allocgym.runners import LiveExperiment
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import ArmaArm
from toolkit import ROOT, carry_on, rng

ARMS = ["old", "new", "third"]
DOSE = {"dose": stats.uniform(0, 1)}
TASKS = {
    "trial": Task(ARMS, {"age": stats.uniform(40, 40), "sex": ["f", "m"]}, 60, kind="trial"),
    "selection": Task(ARMS, budget=600, delta=1),
    "design": Task(ARMS, DOSE, 2000, [[0], [1]], delta=1),
}


def released(name, folder):
    return shutil.copyfile(ROOT / "tests/released/50f1549" / f"live-{name}.json", folder / "x.json")


def logged(path):
    events = json.loads(path.read_text())["events"]
    arms = [event["arm"] for event in events if "arm" in event]
    return arms, {event["id"]: event["value"] for event in events if "value" in event}


class Contrary(FEVI):
    """Always takes the arm that its parent likes least."""

    def _scores(self, context):
        return -super()._scores(context)


def test_a_trial_of_version_1_goes_on_under_an_agent_that_decides_otherwise(tmp_path, caplog):
    path = released("trial", tmp_path)
    old, (arms, values) = path.read_bytes(), logged(path)
    live = LiveExperiment(Contrary(), TASKS["trial"], path)
    assert "Contrary would have chosen otherwise" in caplog.text
    assert (path.read_bytes(), live.table()["arm"].tolist()) == (old, arms)
    assert {n: ARMS[arm] for n, (arm, _) in live.agent.belief.pending.items()} == {
        n: arms[n] for n in range(len(arms)) if n not in values
    }
    told = live.table().query("status == 'observed'")
    for arm, label in enumerate(ARMS):
        own = told[told["arm"] == label]
        terms = np.column_stack([np.ones(len(own)), own["age"], own["sex"] == "m"])
        fitted = terms @ np.linalg.lstsq(terms, own["outcome"])[0]
        assert live.recommend().means(own)[:, arm] == pytest.approx(fitted, abs=1e-3)

    carry_on(live)
    assert (tmp_path / "x.v1.json").read_bytes() == old
    assert json.loads(path.read_text())["version"] == 2
    assert logged(path)[0][: len(arms)] == arms
    assert len(LiveExperiment(FEVI(), TASKS["trial"], path).table()) == 60


def test_migrating_replaces_no_other_file(tmp_path):
    path = released("trial", tmp_path)
    old = path.read_bytes()
    (tmp_path / "x.v1.json").write_text("mine")
    LiveExperiment(FEVI(), TASKS["trial"], path).ask([50, "f"])
    assert (tmp_path / "x.v1.json").read_text() == "mine"
    assert (tmp_path / "x.v1-2.json").read_bytes() == old


def test_a_note_that_got_into_a_file_of_version_1_does_not_shut_it(tmp_path):
    path = released("trial", tmp_path)
    path.write_text(path.read_text().replace('"sex"', '"patient": "P-1", "sex"', 1))
    assert len(LiveExperiment(FEVI(), TASKS["trial"], path).table()) == 24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agent", "holds"),
    [
        ("selection", KN(n0=5), True),
        ("selection", KN(n0=10), True),  # The log is a part of its longer first stage.
        ("selection", KN(n0=2), False),
        ("selection", EarlyStopping(TopTwoIDS()), True),
        ("design", TwoStagePlus(n0=4), True),
        ("design", TwoStagePlus(3, n0=2), False),
        ("design", TwoStagePlus(n0=4, design=[[0.1], [0.9]]), False),
    ],
)
def test_a_guarantee_says_whether_it_covers_the_samples(name, agent, holds, tmp_path):
    live = LiveExperiment(agent, TASKS[name], released(name, tmp_path))
    carry_on(live)
    rule = live.recommend()
    assert rule.select(TASKS[name].contexts).tolist() == [1] * len(TASKS[name].contexts)
    assert rule.guarantee.holds == holds
    assert holds or "not those that the procedure would have chosen" in str(rule.guarantee)


def test_outcomes_off_a_new_design_still_shape_the_rule(tmp_path):
    agent = TwoStagePlus(design=[[0.1], [0.9]])
    rule = LiveExperiment(agent, TASKS["design"], released("design", tmp_path)).recommend()
    assert (rule.select([0, 1]).tolist(), rule.guarantee.holds) == ([1, 1], False)


class Anywhere(RandomAllocation):
    def act(self, observation=None):
        return Batch(self.rng.integers(3), self.task.covariates.sample(1, self.rng))


SMALL = {
    "trial": (TASKS["trial"], RandomAllocation()),
    "selection": (Task(ARMS, budget=100, delta=1), RandomAllocation()),
    "candidates": (Task(ARMS, DOSE, 100, [[0], [1]], delta=1), RandomAllocation()),
    "other contexts": (Task(ARMS, DOSE, 70, [[0], [1]], delta=1), Anywhere()),
    "restless": (Task(ARMS, None, 90, kind="restless", dynamics=[ArmaArm(ar=[0.5])] * 3), None),
    "metamodel": (Task(["new"], DOSE, 46, kind="metamodel"), RandomAllocation()),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "task", "first"),
    [
        pytest.param(kind, task, first or RandomAllocation(), id=f"{name}, {task_name}")
        for name, kind in agent_classes().items()
        for task_name, (task, first) in SMALL.items()
        if fits(kind(), task) and not kind.oracle
    ],
)
def test_every_agent_goes_on_from_the_log_of_another(kind, task, first, tmp_path):
    path, copy = tmp_path / "log.json", tmp_path / "copy.json"
    carry_on(LiveExperiment(first, task, path), decisions=40)
    live = LiveExperiment(kind(), task, path)
    carry_on(live, decisions=3, seed=1)
    shutil.copyfile(path, copy)
    reopened = LiveExperiment(kind(), task, copy)
    for each in (live, reopened):
        carry_on(each, seed=2)
    assert path.read_bytes() == copy.read_bytes()
    assert len(live.table()) == task.budget or live.agent.done
    assert live.recommend().select(task.contexts).shape == (len(task.contexts),)


@pytest.mark.slow
def test_auto_goes_on_from_a_log_that_lacks_its_pilot(tmp_path):
    task, path = Task(ARMS, DOSE, None, [[0], [1]], delta=1), released("design", tmp_path)
    live = LiveExperiment(Auto(), task, path)
    carry_on(live)
    assert live.recommend().select([0, 1]).tolist() == [1, 1]


def test_blocks_stay_balanced_when_they_would_now_be_shuffled_otherwise(tmp_path):
    class Reshuffled(StratifiedRandomization):
        def reset(self, task, seed=None):
            super().reset(task, seed + 1)

    task, path = Task(ARMS, budget=60, kind="trial"), tmp_path / "trial.json"
    carry_on(LiveExperiment(StratifiedRandomization(repeats=10), task, path), decisions=22)
    carry_on(live := LiveExperiment(Reshuffled(repeats=10), task, path))
    assert live.table()["arm"].value_counts().tolist() == [20] * 3


def test_an_agent_of_no_class_of_ours_hears_what_happened(tmp_path):
    class Own:
        done = False

        def reset(self, task, seed):
            self.heard = {}

        def act(self, observation):
            return rng(len(self.heard)).integers(3)

        def observe(self, outcomes):
            self.heard |= {o.id: (ARMS[o.arm], o.value) for o in outcomes}

        def recommend(self): ...

    arms, values = logged(path := released("trial", tmp_path))
    heard = LiveExperiment(Own(), TASKS["trial"], path).agent.heard
    assert heard == {n: (arms[n], value) for n, value in values.items() if value is not None}
