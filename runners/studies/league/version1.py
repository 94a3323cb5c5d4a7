"""Version 1 of the league's problems. They and the seed never change."""

from collections.abc import Iterator

import numpy as np

from allocgym.envs import SelectionEnv
from allocgym.runners.studies.league.study import Case, league, make, title
from allocgym.runners.studies.study import Study
from allocgym.simmodels import ArmaArm, BernoulliArms, NormalArms

TITLE = title(1)


def study(paper_size: bool) -> Study:
    return league(TITLE, cases(), 2002, paper_size)


def cases() -> Iterator[Case]:
    for part in (_one_context, _covariates, _trials, _restless, _metamodels, guarantees):
        yield from part()


def _one_context() -> Iterator[Case]:
    uneven = NormalArms(np.zeros(20), np.tile([1, 2, 4, 6], 5), prior_sd=1)
    binary = BernoulliArms(np.linspace(0.1, 0.32, 12), shuffle=True)
    many = NormalArms(np.zeros(500), 2, prior_sd=1)
    queue = {"arrival_rate": 0.8, "service_rates": np.linspace(1.7, 2.4, 8), "engine": "compiled"}
    yield Case("one arm stands out", make("Slippage", arms=10, budget=600, shuffle=True), 200)
    yield Case("uneven noise", SelectionEnv(uneven, 600), 200)
    yield Case("binary outcomes", SelectionEnv(binary, 800), 150)
    yield Case("500 arms", SelectionEnv(many, 4000), 60)
    yield Case("paired arms", make("Queue", budget=160, paired=True, **queue), 200)
    yield Case("a rising utility", make("Lottery"), 80)
    yield Case("a peaked utility", make("Staffing"), 80)


def _covariates() -> Iterator[Case]:
    yield Case("10 arms, 10 contexts", make("Branin", budget=600), 60)
    yield Case("20 arms, 20 contexts", make("Hartmann", budget=600), 30)
    yield Case("linear means", make("Linear", problem=3, sd=4.0, budget=300), 30)
    yield Case("curved means", make("NearlyLinear", covariates=2, roughness=3, budget=300), 30)
    yield Case("an inventory", make("Inventory", engine="compiled", budget=250), 30)
    cancer = make("Cancer", engine="compiled", paired=True, budget=720)
    yield Case("paired patients", cancer, 20)


def _trials() -> Iterator[Case]:
    yield Case("a trial with a known model", make("Trial", budget=300), 200)
    late = make("Trial", budget=300, continuous=True, delay=30, model=None)
    yield Case("a trial with delays and no model", late, 100)


def _restless() -> Iterator[Case]:
    mixed = [ArmaArm(0.2, (0.95,), sd=0.4), ArmaArm(0, (0.6, 0.3)), ArmaArm(0.5, (0.5,), (0.4,))]
    yield Case("known dynamics", make("RestlessBandit", budget=1000), 60)
    unknown = make("RestlessBandit", arms=mixed, budget=1000, known_dynamics=False)
    yield Case("unknown dynamics", unknown, 60)


def _metamodels() -> Iterator[Case]:
    yield Case("a curve with a bump", make("Bump"), 10)
    yield Case("a curve with a steep end", make("NoisyQueue"), 20)
    yield Case("a noisy curve", make("QueueMetamodel", engine="compiled"), 40)


def guarantees() -> Iterator[Case]:
    yield Case("a promise", make("Slippage", budget=None, shuffle=True), 200)
    yield Case("a promise with covariates", make("Linear", sd=4.0, budget=None), 60)
    cancer = make("Cancer", engine="compiled", paired=True, budget=None)
    yield Case("a promise for paired patients", cancer, 20)
