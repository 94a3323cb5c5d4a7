"""A store tells changed settings from the same ones, made again."""

import copy
import functools
import inspect
import types

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import KN, OCBA, RSCC, EqualAllocation, LatinHypercube, Spectral, TwoStage
from allocgym.runners import run_episode
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.contest import Contest
from allocgym.runners.store.description import arguments_of, describe
from allocgym.runners.store.settings import agent_settings, differences, env_settings
from allocgym.simmodels import Covariates, FunctionSimulator, NormalArms
from toolkit import IDS, make


def settings(env):
    return env_settings(Contest("env", env, {}, 1))


def changes(first, second):
    return "; ".join(differences(describe(first), describe(second)))


def defined(source, **names):
    names["__name__"] = "__main__"
    exec(source, names)
    return names["f"]


@pytest.mark.parametrize("name", [identifier[9:-3] for identifier in IDS])
def test_an_id_is_the_same_after_use_and_not_with_another_budget(name):
    env = make(name)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert settings(env) == settings(make(name)) != settings(make(name, budget=777))
    assert " at 0x" not in str(settings(env))


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("Slippage", {"paired": True}),
        ("Slippage", {"scoring": False}),
        ("Slippage", {"max_episode_steps": 5}),
        ("Linear", {"problem": 4}),
        ("Cancer", {"delta": 0.2}),
        ("Queue", {"arrival_rate": stats.uniform(0.2, 0.5)}),
        ("Queue", {"customers": 7}),
        ("Trial", {"delay": 3}),
        ("Trial", {"dropout": 0.1}),
        ("Trial", {"continuous": True}),
        ("Branin", {"continuous": True}),
        ("RestlessBandit", {"ar": [0.5]}),
        ("RestlessBandit", {"known_dynamics": False}),
    ],
)
def test_a_changed_environment_is_noticed(name, setting):
    assert list(differences(settings(make(name)), settings(make(name, **setting))))


@pytest.mark.parametrize("kind", agent_classes().values())
def test_every_agent_keeps_its_arguments_by_name(kind):
    parameters = inspect.signature(kind).parameters
    needed = {name: 0 for name, p in parameters.items() if p.default is p.empty}
    in_its_agent = {"delta", "alpha", "n0"} if kind is RSCC else set()
    assert arguments_of(kind(**needed)).keys() == parameters.keys() - in_its_agent


class Counting(EqualAllocation):
    def __init__(self, step=1):
        super().__init__()
        self.size, self.calls = step, 0

    def reset(self, task, seed=None):
        super().reset(task, seed)
        self.calls = 0

    def observe(self, outcomes):
        self.calls += self.size
        super().observe(outcomes)


@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
@pytest.mark.parametrize(
    ("agent", "other"),
    [
        (OCBA(), OCBA(11)),
        (RSCC(), RSCC(n0=5)),
        (Spectral(OCBA()), Spectral(OCBA(5))),
        (Counting(), Counting(2)),
    ],
)
def test_a_used_agent_is_the_same_and_another_is_not(agent, other):
    env, used = make("Slippage", budget=99), copy.deepcopy(agent)
    run_episode(env, used, 0)
    contest = Contest("env", env, {"new": agent, "used": used, "other": other}, 1)
    new, used, other = (agent_settings(contest, name) for name in contest.agents)
    assert not list(differences(new, used))
    assert list(differences(new, other))


def test_the_message_names_the_setting():
    assert changes(KN(1, n0=10), KN(1.0, n0=12)) == "n0 was 10 and is now 12"
    designs = (TwoStage(design=LatinHypercube(size)) for size in (5, 6))
    assert "was 5 and is now 6" in changes(*designs)


def test_a_users_code_counts_with_what_it_refers_to():
    source = "def f(x): return x * RATE + helper(1)\ndef helper(y): return y + 2"
    first = defined(source, RATE=3)
    assert not changes(first, defined(f"# A comment.\n\n{source}", RATE=3, unused=1))
    assert changes(first, defined(source, RATE=4)) == "uses.RATE was 3 and is now 4"
    assert changes(first, defined(source.replace("+ 2", "- 2"), RATE=3)).endswith("has changed")
    assert changes(*map(defined("def f(n): return lambda: n"), (1, 2)))
    assert changes(functools.partial(max, 1), functools.partial(max, 2))
    assert changes(*(defined(f"class f:\n @property\n def p(self): return {n}")() for n in (1, 2)))
    assert changes(*(functools.cache(defined(f"def f(): return {n}")) for n in (1, 2)))


def test_data_and_distributions_count():
    def env(covariates):
        return settings(SelectionEnv(FunctionSimulator(max, 2, covariates), 9, scoring=False))

    table = pd.DataFrame({"age": np.arange(2000.0), "sex": ["f", "m"] * 1000})
    assert env(table) == env(table.copy()) != env(table.replace(1234.0, 1234.5))
    assert (
        env({"x": stats.norm(0, 1)}) == env({"x": stats.norm(0, 1)}) != env({"x": stats.norm(0, 2)})
    )
    assert env({"x": [0, 1]}) != env({"y": [0, 1]})
    used = Covariates.from_table(table)
    used.representative(77)
    assert env(used) == env(table)
    delays = (TrialEnv(NormalArms([0, 1]), 9, family(2)) for family in (stats.gamma, stats.chi2))
    assert list(differences(*map(settings, delays)))


def test_an_object_that_holds_itself_is_described():
    loop = [1]
    loop.append(loop)
    assert describe(loop) == [1, "..."]


class Holder:
    def __init__(self, func, held):
        self.func, self.held = func, held


class Scaling(gymnasium.Wrapper):
    def __init__(self, env, k):
        super().__init__(env)
        self.factor = k


class Spreading(EqualAllocation):
    def __init__(self, e, inner=None):
        super().__init__()
        self.rate, self.inner = e, inner

    def reset(self, task, seed=None):
        super().reset(task, seed)
        self.rate = np.broadcast_to(self.rate, len(task.arms))
        if self.inner:
            self.inner.reset(task, seed)


def test_settings_count_wherever_they_are_kept():
    def module(shift):
        vars(made := types.ModuleType("mine")).update(SHIFT=shift, unused=shift)
        return defined("def f(): return mine.SHIFT", mine=made)

    makers = [
        lambda n: Holder(changes, n),
        lambda n: pd.Series([1, 2], list(["ab", "ba"][n - 1])),
        lambda n: dict.fromkeys(["ab", "ba"][n - 1]),
        lambda n: {"k": n}.get,
        module,
    ]
    for maker in makers:
        assert changes(maker(1), maker(2))
        assert not changes(maker(1), maker(1))
    env = make("Slippage", budget=9)
    assert settings(Scaling(env, 1)) == settings(Scaling(env, 1)) != settings(Scaling(env, 2))
    agents = {name: Spreading(rate, Counting()) for name, rate in {"a": 1, "b": 1, "c": 2}.items()}
    run_episode(env, agents["b"], 0)
    new, used, other = (agent_settings(Contest("env", env, agents, 1), name) for name in agents)
    assert not list(differences(new, used))
    assert list(differences(new, other))
