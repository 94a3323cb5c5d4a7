"""A store tells changed settings from the same ones, made again."""

import copy
import functools
import inspect
import pickle
import runpy
import types
from contextlib import suppress

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import (
    KN,
    OCBA,
    RSCC,
    EqualAllocation,
    IncompatibleTask,
    LatinHypercube,
    Spectral,
    TwoStage,
    WarmStart,
)
from allocgym.runners import run_episode
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.contests.contest import Contest
from allocgym.runners.execution.pickling import dumps
from allocgym.runners.store import code
from allocgym.runners.store.comparison import Incomparable, compare, differences
from allocgym.runners.store.description import describe
from allocgym.runners.store.objects import arguments_of
from allocgym.runners.tournaments.store.settings import agent_settings, env_settings
from allocgym.simmodels import Covariates, FunctionSimulator, NormalArms, ResampledExperiment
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


@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
@pytest.mark.parametrize("kind", agent_classes().values())
def test_no_agent_shows_its_state_nor_does_a_subclass(kind):
    tasks = [make(name).unwrapped.task for name in ("Slippage", "Linear", "Trial", "Bump")]
    for task in [*tasks, make("RestlessBandit").unwrapped.task]:
        for made in (kind, type("Mine", (kind,), {"__module__": __name__})):
            with suppress(IncompatibleTask):
                (used := made()).reset(task, 0)
                assert describe(pickle.loads(dumps(used))) == describe(made())
                assert describe(used).keys() == {"class", "(arguments)"}


@pytest.mark.parametrize("name", [identifier[9:-3] for identifier in IDS])
def test_an_id_is_known_by_its_name_and_arguments_alone(name):
    found = settings(make(name, budget=9))
    assert found.keys() == {"class", "(arguments)", "checkpoints", "wrappers"}
    assert found["class"] == f"allocgym/{name}-v0"


def test_a_default_is_the_same_said_or_not_even_if_a_release_changes_it():
    assert not changes(OCBA(), OCBA(n0=10))
    assert not list(differences(settings(make("Slippage")), settings(make("Slippage", budget=500))))
    said, unsaid = describe(OCBA(10)), describe(OCBA())
    later = copy.deepcopy(unsaid)
    later["(arguments)"]["(defaults)"] = {"n0": 5, "new": 1}
    assert not list(differences(unsaid, later))
    assert list(differences(said, later)) == ["n0 was 10 and is now 5"]
    later["(arguments)"] |= {"n0": 10, "new": 1}
    assert not list(differences(said, later))
    later["(arguments)"]["new"] = 2
    assert list(differences(said, later)) == ["new was 1 and is now 2"]


def test_what_is_set_after_construction_counts():
    edits = [
        lambda env: setattr(env.simulator, "outcome_scale", (0, 2)),
        lambda env: setattr(env.simulator, "minimize", True),
        lambda env: env.simulator.coefficients.fill(3),
        lambda env: setattr(env.simulator.covariates.columns[0], "upper", 0.5),
        lambda env: setattr(env, "task", env.task.limited(5)),
    ]
    for edit in edits:
        edit((env := make("Linear")).unwrapped)
        assert list(differences(settings(make("Linear")), settings(env)))


def test_an_argument_counts_as_it_was_when_given():
    first = NormalArms(means := [0, 1])
    means[1] = 2
    assert not changes(first, NormalArms([0, 1]))
    assert not changes(first, NormalArms(np.arange(2)))
    assert changes(*(NormalArms([0, 1], arms=iter(labels)) for labels in ("ab", "ac")))
    once = FunctionSimulator(max, {"a": 1, "b": 2}.keys(), Covariates({"x": (n for n in (1, 2))}))
    listed = FunctionSimulator(max, ["a", "b"], Covariates({"x": [1, 2]}))
    assert not changes(copy.deepcopy(once), listed)


@pytest.mark.parametrize(
    "maker",
    [
        Covariates.from_table,
        lambda data: FunctionSimulator(max, 2, data),
        lambda data: ResampledExperiment(data, covariates=["x"]),
        lambda data: WarmStart(data=data),
    ],
)
def test_a_file_counts_by_its_data_and_not_by_its_name(maker, tmp_path):
    def from_file(name, last):
        (tmp_path / name).write_text(f"arm,x,outcome\na,1,2\nb,3,{last}\n")
        return maker(str(tmp_path / name))

    first = from_file("one.csv", 4)
    assert not changes(first, from_file("two.csv", 4))
    assert "outcome" in changes(first, from_file("one.csv", 5))


def test_a_librarys_ways_of_saying_the_same_are_the_same():
    assert not changes(stats.beta(2, 3), stats.beta(a=2, b=3, loc=0))
    assert changes(stats.beta(2, 3), stats.beta(3, 3)) == "a was 2 and is now 3"
    table = pd.DataFrame({"n": range(40), "s": ["a", None] * 20, "t": pd.Timestamp("2020")})
    other = table.astype({"n": "int32", "s": object, "t": "datetime64[ns]"})
    assert not changes(table, other)
    for maker in (
        stats.beta,
        lambda a, b: stats.Normal(mu=a, sigma=b),
        lambda a, b: KNeighborsClassifier(a),
    ):
        made, twin = maker(2, 3), maker(2, 3)
        twin._kept_by_a_later_release = 1
        assert not changes(made, twin)


@pytest.mark.parametrize(
    "maker",
    [
        lambda n: stats.Normal(mu=0, sigma=n),
        lambda n: stats.truncate(stats.Normal(), lb=-n) * 2,
        lambda n: stats.rv_discrete(values=([0, n], [0.5, 0.5])),
        lambda n: stats.multivariate_normal([0, 0], n),
        lambda n: interpolate.CubicSpline([0, 1, 2], [0, n, 0]),
        lambda n: KNeighborsClassifier(n),
        lambda n: KNeighborsClassifier(1).fit([[0], [n]], [0, 1]),
        lambda n: DecisionTreeClassifier(random_state=0).fit([[0], [n]], [0, 1]),
        lambda n: pd.Series(pd.Categorical(["a"], ["a", "b"][:: 3 - 2 * n])),
        lambda n: np.full(30, 2**60 + n),
        lambda n: [np.sin, np.cos][n - 1],
        lambda n: np.vectorize(lambda x: x + n),
    ],
)
def test_a_librarys_objects_count_by_their_data(maker):
    assert changes(maker(1), maker(2))
    assert not list(compare(describe(maker(1)), describe(maker(1))))


@pytest.mark.slow
def test_a_network_counts_by_its_layers_and_weights():
    nn = pytest.importorskip("torch").nn
    first = nn.Sequential(nn.Linear(2, 2), nn.LeakyReLU(0.1))
    assert not changes(first, copy.deepcopy(first).eval())
    assert "weights" in changes(first, nn.Sequential(nn.Linear(2, 2), first[1]))
    assert "negative_slope" in changes(first, nn.Sequential(first[0], nn.LeakyReLU(0.2)))


def test_what_a_library_hides_is_doubted_after_its_upgrade(monkeypatch):
    fitted = KNeighborsClassifier(1).fit([[0], [1]], [0, 1])
    before = describe(fitted)
    monkeypatch.setattr("sklearn.__version__", "99")
    fitted._renamed = vars(fitted).pop("_y")
    assert [type(found) for found in compare(before, describe(fitted))] == [Incomparable]
    fitted.n_neighbors = 2
    assert list(differences(before, describe(fitted))) == ["n_neighbors was 1 and is now 2"]


def test_code_is_compared_by_its_source_under_another_python(tmp_path, monkeypatch):
    def from_file(source):
        (tmp_path / "mine.py").write_text(source)
        return runpy.run_path(str(tmp_path / "mine.py"), run_name="__main__")["f"]

    before = describe(from_file("def f(x): return x + 1"))
    sourceless = describe(defined("def f(x): return x + 1"))
    monkeypatch.setattr(code, "PYTHON", "Python 4.0")
    real = code.bytecode_digest
    monkeypatch.setattr(code, "bytecode_digest", lambda compiled: real(compiled)[::-1])
    code._parsed.cache_clear()
    same = describe(from_file('\ndef f(x):\n    "Adds one."\n    return (x + 1)'))
    assert not list(compare(before, same))
    assert [type(found) for found in compare(sourceless, same)] == [Incomparable]
    edited = from_file("def f(x): return x + 22")
    assert list(differences(before, describe(edited))) == ["code has changed"]
    from_file("def f(x): return x + 1")  # The file no longer holds what is running.
    assert [type(found) for found in compare(before, describe(edited))] == [Incomparable]
    code._parsed.cache_clear()
