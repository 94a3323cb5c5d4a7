"""What `cases.sqlite` was made from, by commit 50f1549 on Python 3.11, scipy 1.15 and pandas 2.2.

Running this file wrote it. A case is a function whose defaults were stored, and each entry of its
`changes` is a real change, with a word of the message that must refuse it. The code of the
functions and classes that the cases use is in the store too, so it must not be edited.
"""

import dataclasses
import enum
import functools
import sys
import warnings

import gymnasium
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.neighbors import KNeighborsClassifier

from allocgym import envs, policies, simmodels
from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.runners import tournament
from allocgym.simmodels import Covariates, FunctionSimulator, NormalArms

CASES = {}


def case(**changes):
    def register(function):
        CASES[function.__name__] = function, changes
        return function

    return register


def make(name, **settings):
    return gymnasium.make(f"allocgym/{name}-v0", **{"budget": 30} | settings)


def people(age=41.0, outcome=1.0):
    rows = np.arange(60)
    table = {"age": 40 + rows % 31 / 2, "sex": list("fmm") * 20, "arm": list("01") * 30}
    frame = pd.DataFrame(table | {"outcome": rows % 7 / 2})
    frame.loc[2, ["age", "outcome"]] = age, outcome
    return frame


def outcome(arm, context, rng):
    return arm * context[0] + rng.normal()


def other_outcome(arm, context, rng):
    return arm * context[0] - rng.normal()


def means(contexts):
    return contexts[:, :1] * [0, 1]


def simulated(covariates, function=outcome, **settings):
    return SelectionEnv(FunctionSimulator(function, 2, covariates, means), 30, **settings)


def id_case(name):
    def made(budget=30):
        return make(name, budget=budget)

    CASES[name] = made, {"budget": (31, "budget")}


for identifier in list(gymnasium.registry):
    if identifier.startswith("allocgym/"):
        id_case(identifier[9:-3])


@case(a=(2.5, "covariates"), function=(other_outcome, "code"), paired=(True, "paired"))
def beta(a=2, function=outcome, paired=False):
    return simulated({"x": stats.beta(a, 3), "y": stats.beta(0.7, b=4)}, function, paired=paired)


@case(p=(0.4, "covariates"), weight=(2, "covariates"), top=(3, "covariates"))
def columns(p=0.3, weight=1, top=2):
    histogram = stats.rv_histogram(([1, 2], [0, 1, top]), density=False)
    return simulated({"n": stats.binom(5, p), "site": {"a": weight, "b": 3}, "h": histogram})


@case(age=(41.5, "covariates"), weights=(None, "covariates"))
def table(age=41.0, weights=tuple(range(1, 61))):
    return simulated(Covariates.from_table(people(age), weights, ["age", "sex"]))


@case(top=(2, "sampler"), bound=(9, "covariates"))
def sampler(top=1, bound=5):
    def draw(n, rng):
        return top * rng.random((n, 1))

    return simulated(Covariates.from_sampler(["x"], draw, {"x": (0, bound)}))


@case(point=(0.7, "contexts"))
def menu(point=0.6):
    return simulated({"x": stats.uniform()}, contexts=np.linspace(0, point, 30)[:, None])


@case(outcome=(1.25, "simulator"), age=(41.5, "simulator"), neighbours=(6, "neighbours"))
def resampled(outcome=1.0, age=41.0, neighbours=5):
    data = people(age, outcome)
    experiment = simmodels.ResampledExperiment(data, covariates=["age"], neighbours=neighbours)
    return SelectionEnv(experiment, 30)


@case(chance=(0.1, "was"), engine=("compiled", "engine"))
def cancer(chance=0.04, engine="simpy"):
    return make("Cancer", surgery_death=chance, engine=engine)


@case(price=(11, "prices"), correlation=(0.9, "correlation"))
def inventory(price=10, correlation=0.5):
    return make("Inventory", prices=(price, 15), correlation=correlation)


@case(rate=(0.6, "rate"), customers=(200, "customers"))
def queue(rate=0.5, customers=20):
    return make("Queue", arrival_rate=rate, customers=customers)


@case(problem=(9, "was"), gap=(2, "was"))
def linear(problem=6, gap=1):
    return make("Linear", problem=problem, gap=gap)


@case(variance=(2, "simulator"), known=(True, "sd"))
def planes(variance=1, known=False):
    simulator = simmodels.LinearOutcomes(
        np.eye(2), {"x": stats.norm()}, covariance=variance * np.eye(4), known_sd=known
    )
    return SelectionEnv(simulator, 30)


@case(scale=(3, "delay"), dropout=(0, "dropout"), prior=(2, "prior_mean"))
def trial(scale=2, dropout=0.1, prior=1):
    model = policies.LinearModel(prior_mean=prior, prior_covariance=1)
    delay = stats.gamma(2, scale=scale)
    return TrialEnv(NormalArms([0, 1]), 30, delay, dropout=dropout, model=model)


@case(last=(1, "arms"), known=(False, "known_dynamics"))
def restless(last=0.5, known=True):
    arms = [simmodels.ArmaArm(ar=[0.5])] * 29 + [simmodels.ArmaArm(last)]
    return envs.RestlessBanditEnv(arms, 40, known_dynamics=known)


@case(level=(0.05, "level"), sd=(2.0, "sd"))
def quantile(level=0.1, sd=None):
    simulator = NormalArms([0, 1])
    if sd:
        simulator.sd[0] = sd
    return SelectionEnv(simulator, 30, utility=envs.Quantile(level)), policies.UOCBA(n0=3)


@case(power=(3, "power"))
def utility(power=2):
    env = SelectionEnv(NormalArms([0, 1]), 30, utility=lambda mean: np.exp(mean) ** power)
    return env, policies.UOCBA(n0=3)


class Shift(enum.Enum):
    DAY = 1
    NIGHT = 2


@dataclasses.dataclass
class Costs:
    fixed: float = 1.0


class Clinic(simmodels.Simulator):
    arms = ("a", "b")

    def __init__(self, rate, costs):
        self._rate, self.costs = rate, costs

    def sample(self, arm, context, n, rng):
        return rng.exponential(self._rate, n) + arm * self.costs.fixed


@case(rate=(2, "_rate"), fixed=(3, "fixed"))
def own_simulator(rate=1, fixed=1):
    return SelectionEnv(Clinic(rate, Costs(fixed)), 30, truth_samples=10)


class Tolled(simmodels.BarrettsEsophagus):
    def __init__(self, toll, **settings):
        super().__init__(**settings)
        self.toll = toll

    def sample(self, arm, context, n, rng):
        return super().sample(arm, context, n, rng) - self.toll


@case(toll=(2, "toll"), quality=(0.5, "was"))
def subclass(toll=1, quality=0.4):
    return SelectionEnv(Tolled(toll, cancer_quality=quality), 30, scoring=False)


def noisy(noise, shift, arm, context, rng):
    return shift.value * noise.icdf(rng.random())


@case(sigma=(3, "sigma"), shift=(Shift.NIGHT, "was"))
def newer_distribution(sigma=2, shift=Shift.DAY):
    function = functools.partial(noisy, stats.Normal(mu=1, sigma=sigma), shift)
    return simulated({"x": [0, 1]}, function)


class Scaled(gymnasium.RewardWrapper):
    def __init__(self, env, factor):
        super().__init__(env)
        self.times = factor

    def reward(self, reward):
        return self.times * reward


@case(factor=(3, "times"), low=(-2, "min_reward"))
def wrapped(factor=2, low=-1):
    return gymnasium.wrappers.ClipReward(Scaled(make("Slippage"), factor), low, 1)


class Charging(SelectionEnv):
    def __init__(self, fee):
        super().__init__(NormalArms([0, 1]), 30)
        self.fee = fee


@case(fee=(2, "fee"))
def own_env(fee=1):
    return Charging(fee)


@case(n0=(10, "n0"), later=(4, "n0"), kind=(policies.AOAP, "class"))
def agent(n0=3, later=None, kind=policies.OCBA):
    made = kind(n0)
    if later:
        made.n0 = later
    return make("Slippage"), made


@case(n0=(5, "n0"), later=(5, "n0"), k=(2, "n_neighbors"), size=(4, "size"))
def nested(n0=None, later=None, k=1, size=3):
    design, classifier = policies.LatinHypercube(size), KNeighborsClassifier(k)
    made = policies.RSCC(9, n0=n0, design=design, classifier=classifier)
    if later:
        made.agent.n0 = later
    return make("NearlyLinear", budget=None), made


@case(rate=(2, "rate"), n0=(4, "n0"))
def spectral(rate=1, n0=3):
    return make("Slippage"), policies.Spectral(policies.OCBA(n0), policies.GaussianGraph(rate))


@case(model=(policies.KrigingModel("gaussian"), "model"))
def kriging(model=None):
    return make("Bump", budget=6), policies.UniformDesign(model=model)


@case(outcome=(1.25, "data"))
def warm_start(outcome=1.0):
    env = simulated({"age": stats.uniform(40, 20)})
    return env, policies.WarmStart(data=people(outcome=outcome), covariates=["age"])


class Eager(policies.OCBA):
    def __init__(self, eagerness, n0):
        super().__init__(n0)
        self._eagerness = eagerness

    def reset(self, task, seed=None):
        super().reset(task, seed)
        self.plan = [self._eagerness] * len(task.arms)


@case(eagerness=(2, "eagerness"), n0=(4, "n0"))
def own_agent(eagerness=1, n0=3):
    return make("Slippage"), Eager(eagerness, n0)


def play(name, store, replications, **changes):
    made = CASES[name][0](**changes)
    env, agent = made if isinstance(made, tuple) else (made, policies.RandomAllocation())
    return tournament({name: env}, {"agent": agent}, replications, workers=1, store=store)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in CASES:
        assert play(name, sys.argv[1], 1).failures().empty, name
