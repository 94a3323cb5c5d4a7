"""Correcting an outcome, extending the budget, and closing an arm."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from allocgym import policies
from allocgym.envs import Prospect, Task
from allocgym.policies import FEVI, KN, LinearModel, RandomAllocation, ThompsonSampling, load_rule
from allocgym.runners import LiveExperiment
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import ArmaArm
from toolkit import carry_on

ARMS = ["old", "new", "third"]
TRIAL = Task(ARMS, {"age": [40, 70]}, 60, kind="trial")
PLAIN = Task(ARMS, budget=90, delta=1, noise_sd=[1.5, 1.5, 1.6])
RESTLESS = Task(ARMS, budget=90, kind="restless", dynamics=[ArmaArm(ar=[0.5])] * 3)


def test_a_correction_reaches_the_agent_and_the_log_keeps_both_values(tmp_path):
    path = tmp_path / "trial.json"
    live = LiveExperiment(ThompsonSampling(), Task(ARMS, budget=40, kind="trial"), path)
    live.tell(live.ask().id, 320)
    carry_on(live)
    live.correct(0, 3.2)
    means = live.table().groupby("arm")["outcome"].mean()[ARMS]
    assert live.agent.belief.means[0] == pytest.approx(means)
    own = [event for event in json.loads(path.read_text())["events"] if event["id"] == 0]
    assert own[1:] == [{"id": 0, "value": 320}, {"id": 0, "corrected": 3.2}]


def test_a_dropout_can_be_corrected_to_an_outcome_and_back():
    live = LiveExperiment(FEVI(), TRIAL)
    live.tell(live.ask(40).id, None)
    live.correct(0, 1)
    assert live.agent.belief.samples == 1
    live.correct(0, None)
    assert live.agent.belief.samples == 0


@pytest.mark.parametrize(("error", "holds"), [(1e-9, True), (30, False)])
def test_a_correction_voids_a_guarantee_only_if_it_would_have_changed_the_samples(error, holds):
    live = LiveExperiment(KN(1), Task(ARMS))
    while not live.done:
        decision = live.ask()
        live.tell(
            decision.id, (decision.arm == "new") + decision.id % 2 + error * (decision.id == 0)
        )
    live.correct(0, 0)
    assert live.recommend().guarantee.holds == holds


@pytest.mark.parametrize("agent", [KN(0.4, n0=10), policies.Rinott(1, n0=10)])
@pytest.mark.parametrize("budget", [7, 31, 38])
def test_a_procedure_that_ran_out_earns_its_guarantee_once_extended(agent, budget, tmp_path):
    task, path = Task(ARMS, budget=budget), tmp_path / "log.json"
    carry_on(live := LiveExperiment(agent, task, path))
    assert "budget" in str(live.recommend().guarantee)
    live.extend(5000)
    carry_on(live := LiveExperiment(agent, task, path), seed=1)
    assert (live.task.budget, live.recommend().guarantee.holds) == (5000, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "task"),
    [
        pytest.param(kind, task, id=f"{name}, {task.kind}")
        for name, kind in agent_classes().items()
        for task in (TRIAL, PLAIN, RESTLESS)
        if fits(kind(), task) and not kind.oracle
    ],
)
def test_every_agent_goes_on_after_each_revision_and_the_same_if_reopened(kind, task, tmp_path):
    path, copy = tmp_path / "log.json", tmp_path / "copy.json"
    live = LiveExperiment(kind(), task, path)
    carry_on(live, decisions=30)
    if len(live.table()):
        live.correct(0, -1)
    live.extend(task.budget + 20)
    carry_on(live, decisions=20, seed=1)
    live.close("new")
    before = len(live.table())
    carry_on(live, decisions=5, seed=2)
    reopened = LiveExperiment(kind(), task, shutil.copyfile(path, copy))
    for each in (live, reopened):
        carry_on(each, seed=3)
    assert path.read_bytes() == copy.read_bytes()
    assert len(live.table()) == task.budget + 20 or live.agent.done
    assert "new" not in set(live.table()["arm"][before:])
    live.recommend().save(tmp_path / "rule.json")
    rule = load_rule(tmp_path / "rule.json")
    assert rule.arms == task.arms
    assert 1 not in rule.select(task.contexts)
    assert not rule.guarantee


def test_the_rule_numbers_its_arms_as_the_task_does():
    carry_on(live := LiveExperiment(FEVI(), TRIAL), decisions=30)
    live.close("old")
    carry_on(live)
    assert (live.closed, live.recommend().select([40, 70]).tolist()) == (("old",), [1, 1])


def test_the_last_open_arm_gets_everyone():
    live = LiveExperiment(FEVI(), TRIAL)
    pending = live.ask(40)
    kept = next(arm for arm in ARMS if arm != pending.arm)
    for arm in set(ARMS) - {kept}:
        live.close(arm)
    live.tell(pending.id, 9)
    assert {live.ask(70).arm for _ in range(5)} == {kept}
    with pytest.raises(ValueError, match="last open arm"):
        live.close(kept)


def test_closing_does_not_repeat_the_random_numbers():
    live = LiveExperiment(RandomAllocation(), Task(3, budget=200, kind="trial"))
    unclosed = LiveExperiment(RandomAllocation(), Task(2, budget=200, kind="trial"))
    live.close("2")
    assert [live.ask().arm for _ in range(40)] != [unclosed.ask().arm for _ in range(40)]


MODEL = LinearModel(["age"], {"old": ["1"], "third": ["1"]}, [0, 0, 5, 7], [1, 2, 3, 4.0])
DATA = pd.DataFrame({"arm": ARMS * 3, "outcome": [9, 0, 1] * 3})


@pytest.mark.parametrize(
    ("agent", "task"),
    [
        (FEVI(MODEL), TRIAL),
        (FEVI(), replace(TRIAL, model=MODEL)),
        (policies.KnowledgeGradient([9, 0, 1], np.eye(3) + 1), PLAIN),
        (policies.WarmStart(policies.OCBA(), DATA), PLAIN),
        (policies.FixedArm(2), PLAIN),
        (policies.EUI(), Task(ARMS, budget=9, binary=True, utility=Prospect([9, 2, 3]))),
        (policies.EUI(lambda mean, sd, arm: arm), Task(ARMS, budget=9, binary=True)),
        (policies.Spectral(policies.FixedArm(), [[0, 0, 0], [0, 0, 1], [0, 1, 0]]), None),
    ],
)
def test_settings_for_each_arm_stay_with_their_arms(agent, task):
    live = LiveExperiment(agent, task or PLAIN)
    if task is None:
        with pytest.raises(policies.IncompatibleTask, match="has the arm 'old'"):
            live.close("old")
        live.close("third")
        assert (live.closed, live.agent.graph.sum()) == (("third",), 0)
        return
    live.close("old")
    assert set(live.recommend().select(task.contexts)) == {2}
