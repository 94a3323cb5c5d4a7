"""Version 2 of the league's problems. Any change to one, or to the seed, makes a new version.

A row has enough replications for the 95% interval of `Auto`'s loss over the best rival's to reach
no further than 0.15 each way.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from allocgym.envs import SelectionEnv
from allocgym.runners.studies.league import version1
from allocgym.runners.studies.league.figure import auto_over_best
from allocgym.runners.studies.league.models import PriceAndStock, SkewedCosts
from allocgym.runners.studies.league.study import Case, league, make, title
from allocgym.runners.studies.study import Study
from allocgym.simmodels import BernoulliArms, NormalArms

TITLE = title(2)


def study(paper_size: bool) -> Study:
    return replace(league(TITLE, cases(), 2003, paper_size), figures={"auto": auto_over_best})


def cases() -> Iterator[Case]:
    for part in (_plain_arms, _arms_with_structure, _covariates, _trials, _metamodels):
        yield from part()
    yield from version1.guarantees()


def _plain_arms() -> Iterator[Case]:
    ten = make("Slippage", arms=10, sd=3.0, budget=300, shuffle=True)
    thirty = make("Slippage", arms=30, sd=2.4, budget=600, shuffle=True)
    uneven = NormalArms(np.zeros(20), np.tile([1, 2, 4, 6], 5), prior_sd=1)
    binary = BernoulliArms(np.linspace(0.1, 0.32, 12), shuffle=True)
    many = NormalArms(np.zeros(200), 3, prior_sd=1)
    yield Case("one of 10 arms stands out", ten, 1000, 60)
    yield Case("one of 30 arms stands out", thirty, 1000, 60)
    yield Case("uneven noise", SelectionEnv(uneven, 300), 600, 40)
    yield Case("binary outcomes", SelectionEnv(binary, 300), 400, 40)
    yield Case("skewed outcomes", SelectionEnv(SkewedCosts(15), 300), 600, 40)
    yield Case("200 arms", SelectionEnv(many, 1200), 400, 25)
    yield Case("a rising utility", make("Lottery", budget=400), 400, 25)
    yield Case("a peaked utility", make("Staffing", budget=400), 400, 25)


def _arms_with_structure() -> Iterator[Case]:
    queue = {"arrival_rate": 0.8, "service_rates": np.linspace(1.7, 2.4, 8), "engine": "compiled"}
    line = make("FlowLine", size=10, warm_up=200, paired=False, budget=2000)
    yield Case("paired arms", make("Queue", budget=160, paired=True, **queue), 700, 40)
    yield Case("options with factors", SelectionEnv(PriceAndStock(), 500), 200, 25)
    yield Case("a flow line", line, 250, 25)


def _covariates() -> Iterator[Case]:
    curved = make("NearlyLinear", covariates=2, roughness=3, budget=300)
    cancer = make("Cancer", engine="compiled", paired=True, budget=720)
    yield Case("10 arms, 10 contexts", make("Branin", budget=600), 450, 10)
    yield Case("20 arms, 20 contexts", make("Hartmann", budget=600), 100, 10)
    yield Case("linear means", make("Linear", problem=3, sd=4.0, budget=300), 200, 10)
    yield Case("curved means", curved, 270, 10)
    yield Case("an inventory", make("Inventory", engine="compiled", budget=250), 100, 10)
    yield Case("paired patients", cancer, 320, 10)


def _trials() -> Iterator[Case]:
    late = make("Trial", budget=300, continuous=True, delay=30, model=None)
    yield Case("a trial with a known model", make("Trial", budget=150), 2500, 125)
    yield Case("a trial with delays and no model", late, 900, 25)


def _metamodels() -> Iterator[Case]:
    yield Case("a noisy curve", make("QueueMetamodel", engine="compiled"), 200, 25)
