import pickle
import random
import threading
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from allocgym.policies import Agent, FixedRule
from allocgym.runners import CheckFailed, check_agent, check_simulator
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.cli import main
from allocgym.simmodels import FunctionSimulator, Simulator
from toolkit import IDS, make, rng

LOCK = threading.Lock()


class Queueing(Simulator):
    arms, backlog = ("a", "b"), 0.0

    def sample(self, arm, context, n, rng):
        self.backlog += 1
        return self.backlog + rng.random(n)


def function(outcome, **settings):
    return FunctionSimulator(outcome, 3, **settings)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (function(lambda *_: np.random.rand()), "global state of numpy.random"),  # noqa: NPY002
        (function(lambda *_: random.random()), "global state of random"),
        (function(lambda *_: np.random.default_rng().random()), "other outcomes from the same"),
        (function(lambda a, x, n, r: rng().random(n), vectorized=True), "generator of its own"),
        (function(lambda a, x, r: r.random(2)), r"shape \(3, 2\)"),
        (function(lambda a, x, r: np.nan if a == 2 else 0), "NaN for arm '2'"),
        (function(lambda a, x, r: 0, mean=lambda x: np.zeros((3, len(x)))), "must return shape"),
        (
            function(lambda a, x, n, r: r.random(n) + r.random(n), vectorized=True, aligned=True),
            "declared aligned",
        ),
        (function(lambda *_: LOCK.locked()), "cannot pickle"),
        (function(lambda *_: rng().random()), "never draws from rng"),
        (
            function(lambda a, x, n, r: r.random((n, a + 1)).sum(1), vectorized=True, aligned=True),
            "different amounts",
        ),
        (Queueing(), r"keeps state between replications \(backlog"),
        (max, "must be a Simulator"),
    ],
)
def test_a_simulators_slip_is_named(simulator, message):
    with pytest.raises(CheckFailed, match=message):
        check_simulator(simulator)


def from_random(seed):
    def outcome(arm, context, rng):
        random.seed(seed(arm, rng))
        return sum(random.random() for _ in range(rng.integers(1, 2000)))

    return outcome


def from_numpy(arm, context, rng):
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    return np.random.normal(arm)  # noqa: NPY002


def from_the_seed_sequence(arm, context, rng):
    return np.random.Generator(np.random.MT19937(rng.bit_generator.seed_seq)).random()


seeded = from_random(lambda arm, rng: int(rng.integers(2**63)))


def global_states():
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


@pytest.mark.parametrize(
    "outcome", [seeded, from_numpy, lambda *a: seeded(*a) + from_numpy(*a), from_the_seed_sequence]
)
def test_another_generator_may_be_seeded_from_rng(outcome):
    before = global_states()
    check_simulator(function(outcome))
    assert global_states() == before


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (from_random(lambda arm, rng: 7), "global state of random: draw every"),
        (from_random(lambda arm, rng: arm), "global state of random"),
        (from_random(lambda arm, rng: None), "global state of random"),
        (lambda a, x, r: from_numpy(a, x, rng()), "global state of numpy.random"),
        (lambda *a: random.random() + seeded(*a), "global state of random"),
        (lambda *a: from_numpy(*a) + random.random(), "global state of random"),
        (lambda *a: seeded(*a) + np.random.rand(), "state of numpy.random"),  # noqa: NPY002
        (lambda a, x, r: seeded(a, x, r) if a else random.random(), "global state of random"),
        (lambda *a: seeded(*a) * np.nan, "returned NaN"),
    ],
)
def test_a_global_generator_that_does_not_follow_rng_is_named(outcome, message):
    outcome(0, None, rng())
    before = global_states()
    with pytest.raises(CheckFailed, match=message):
        check_simulator(function(outcome))
    assert global_states() == before


class Sound(Agent):
    def reset(self, task, seed=None):
        super().reset(task, seed)
        self.turn = 0

    def act(self, observation):
        self.turn += 1
        return (self.turn + self.rng.integers(3)) % 5

    def observe(self, outcomes):
        pass

    def recommend(self):
        return FixedRule(self.task, 0)


def unreset(self, observation):
    self.total = getattr(self, "total", 0) + 1
    return self.total % 3


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"act": lambda *_: random.randrange(5)}, "global state of random"),
        ({"act": lambda *_: np.random.default_rng().integers(5)}, "differently from the same seed"),
        ({"act": unreset}, "keeps state between episodes"),
        ({"act": lambda *_: 5}, "arm 5 is out of range"),
        ({"act": lambda *_: np.nan}, "must be an integer"),
        ({"act": lambda *_: np.zeros((2, 2))}, "must be an integer"),
        ({"recommend": lambda self: 0}, "must return a rule"),
        ({"recommend": lambda self: FixedRule(self.task, self.act(None))}, "asked to recommend"),
        ({"diagnostics": lambda self: {"loss": np.nan}}, "NaN as its 'loss'"),
    ],
)
def test_an_agents_slip_is_named(slip, message):
    with pytest.raises(CheckFailed, match=f"Slipping .*{message}"):
        check_agent(type("Slipping", (Sound,), slip)())


@pytest.mark.parametrize("name", [i[9:-3] for i in IDS if "Bandit" not in i])
def test_our_simulators_pass(name):
    assert check_simulator(make(name).unwrapped.simulator) is None


@pytest.mark.parametrize("name", ["KN", "OCBA", "FEVI", "TemporalExp2", "UniformDesign"])
def test_sound_agents_pass(name):
    assert check_agent(agent_classes()[name]()) is check_agent(Sound()) is None


CODE = """
import functools, random
from dataclasses import dataclass
from allocgym.policies import EqualAllocation
from allocgym.simmodels import FunctionSimulator, Simulator

@functools.cache
def spread(n):
    return spread(n - 1) if n else 1

def outcome(arm, context, rng):
    return rng.normal(arm * context[0], spread(2))

@dataclass
class Shifted(Simulator):
    shift: float = 1
    arms = ("a", "b")
    def sample(self, arm, context, n, rng):
        return rng.normal(self.shift * arm, 1, n)

class Mine(EqualAllocation):
    pass

def first(observation):
    return 0

careless = FunctionSimulator(lambda *_: random.random(), 2)
"""
STUDY = """
replications = 2
[envs.function]
simulator.class = "FunctionSimulator"
simulator.function = "own.py:outcome"
simulator.arms = 2
simulator.covariates = "people.csv"
class = "TrialEnv"
budget = 20
truth_samples = 20
[envs.class]
simulator = { class = "own.py:Shifted", shift = 3 }
budget = 20
truth_samples = 20
[envs.data]
simulator.class = "ResampledExperiment"
simulator.data = { file = "people.csv", decimal = "," }
simulator.outcome = "age"
simulator.arm = "town"
budget = 20
[agents]
mine = { class = "own.py:Mine" }
policy = { class = "PolicyAgent", policy = "own.py:first" }
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    files = {"own.py": CODE, "own.toml": STUDY, "people.csv": "age;town\n1,5;Bern\n2;Chur\n"}
    for name, text in files.items():
        Path("study", name).write_text(text)
    return lambda line: CliRunner().invoke(main, line)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::allocgym.runners.FixedTruthWarning")
def test_a_study_names_code_and_data_beside_it(command):
    result = command("run study/own.toml --workers 2")
    assert (result.exit_code, "failed" in result.output) == (0, False), result.output
    assert command("check study/own.toml").output.count("passed") == 9
    assert command("run study/own.toml --workers 1").exit_code == 0
    Path("study/own.py").write_text(CODE.replace("arm * context", "arm + context"))
    assert "function.code has changed" in command("run study/own.toml").output


@pytest.mark.parametrize(
    ("target", "code", "message"),
    [
        ("own.py:Shifted", 0, "passed"),
        ("own.py:Mine", 0, "passed"),
        ("own.py:careless", 1, "global state of random"),
        ("own.py:outcome", 1, "wrap a function"),
        ("own.py:Shiftd", 1, "did you mean 'Shifted'?"),
        ("own.py", 1, "name the object"),
        ("other.py:x", 1, "there is no file"),
    ],
)
def test_the_command(command, target, code, message):
    result = command(f"check study/{target}")
    assert (result.exit_code, message in result.output) == (code, True), result.output


def test_an_error_in_the_users_file_gets_its_line(command):
    Path("study/own.py").write_text("x = 1\n1 / 0\n")
    assert "own.py, line 2: ZeroDivisionError" in command("run study/own.toml").output
