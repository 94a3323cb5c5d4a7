"""The league's problems. Any change to one of them, or to the seed, raises `VERSION`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from allocgym.envs import SelectionEnv
from allocgym.simmodels import ArmaArm, BernoulliArms, NormalArms

VERSION = 1
SEED = 2002


class Case(NamedTuple):
    """`name` says when a problem is like yours. `replications` are those of the quick size."""

    name: str
    env: gymnasium.Env
    replications: int


def cases() -> Iterator[Case]:
    for part in (_one_context, _covariates, _trials, _restless, _metamodels, _guarantees):
        yield from part()


def _make(name: str, **settings: Any) -> gymnasium.Env:
    return gymnasium.make(f"allocgym/{name}-v0", **settings)


def _one_context() -> Iterator[Case]:
    uneven = NormalArms(np.zeros(20), np.tile([1, 2, 4, 6], 5), prior_sd=1)
    binary = BernoulliArms(np.linspace(0.1, 0.32, 12), shuffle=True)
    many = NormalArms(np.zeros(500), 2, prior_sd=1)
    queue = {"arrival_rate": 0.8, "service_rates": np.linspace(1.7, 2.4, 8), "engine": "compiled"}
    yield Case("one arm stands out", _make("Slippage", arms=10, budget=600, shuffle=True), 200)
    yield Case("uneven noise", SelectionEnv(uneven, 600), 200)
    yield Case("binary outcomes", SelectionEnv(binary, 800), 150)
    yield Case("500 arms", SelectionEnv(many, 4000), 60)
    yield Case("paired arms", _make("Queue", budget=160, paired=True, **queue), 200)
    yield Case("a rising utility", _make("Lottery"), 80)
    yield Case("a peaked utility", _make("Staffing"), 80)


def _covariates() -> Iterator[Case]:
    yield Case("10 arms, 10 contexts", _make("Branin", budget=600), 60)
    yield Case("20 arms, 20 contexts", _make("Hartmann", budget=600), 30)
    yield Case("linear means", _make("Linear", problem=3, sd=4.0, budget=300), 30)
    yield Case("curved means", _make("NearlyLinear", covariates=2, roughness=3, budget=300), 30)
    yield Case("an inventory", _make("Inventory", engine="compiled", budget=250), 30)
    cancer = _make("Cancer", engine="compiled", paired=True, budget=720)
    yield Case("paired patients", cancer, 20)


def _trials() -> Iterator[Case]:
    yield Case("a trial with a known model", _make("Trial", budget=300), 200)
    late = _make("Trial", budget=300, continuous=True, delay=30, model=None)
    yield Case("a trial with delays and no model", late, 100)


def _restless() -> Iterator[Case]:
    mixed = [ArmaArm(0.2, (0.95,), sd=0.4), ArmaArm(0, (0.6, 0.3)), ArmaArm(0.5, (0.5,), (0.4,))]
    yield Case("known dynamics", _make("RestlessBandit", budget=1000), 60)
    unknown = _make("RestlessBandit", arms=mixed, budget=1000, known_dynamics=False)
    yield Case("unknown dynamics", unknown, 60)


def _metamodels() -> Iterator[Case]:
    yield Case("a curve with a bump", _make("Bump"), 10)
    yield Case("a curve with a steep end", _make("NoisyQueue"), 20)
    yield Case("a noisy curve", _make("QueueMetamodel", engine="compiled"), 40)


def _guarantees() -> Iterator[Case]:
    yield Case("a promise", _make("Slippage", budget=None, shuffle=True), 200)
    yield Case("a promise with covariates", _make("Linear", sd=4.0, budget=None), 60)
    cancer = _make("Cancer", engine="compiled", paired=True, budget=None)
    yield Case("a promise for paired patients", cancer, 20)
