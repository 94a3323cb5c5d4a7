"""Each call gets an option that no earlier call has changed."""

import collections
import dataclasses
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.dummy import DummyRegressor

from allocgym import grid, select
from allocgym.policies import EqualAllocation


class Shop:
    def __init__(self, queue):
        self.queue = queue
        self.itself = self
        self.lock = threading.Lock()


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted:
    queue: list


Pair = collections.namedtuple("Pair", "queue name")


class Frozen(dict):
    def __setitem__(self, key, value):
        raise TypeError("frozen")


def spoil_matrix(matrix):
    matrix[0, 0] += 1
    return matrix.sum() - 1


def spoil_array(array):
    array *= 2
    return array.sum() / 2


def spoil_frame(frame):
    frame["jobs"] *= 2
    return frame["jobs"].sum() / 2


def spoil_estimator(estimator):
    estimator.constant += 1
    return estimator.constant - 1


def serve(queue):
    return sum(queue.pop() for _ in range(len(queue)))


@pytest.mark.parametrize(
    ("wrap", "spoil"),
    [
        (list, serve),
        (set, serve),
        (collections.deque, serve),
        (lambda jobs: {"a": {"b": jobs}}, lambda option: serve(option.pop("a")["b"])),
        (lambda jobs: Pair(jobs, "x"), lambda option: serve(option.queue)),
        (lambda jobs: SimpleNamespace(queue=jobs), lambda option: serve(option.queue)),
        (Shop, lambda option: serve(vars(option.itself).pop("queue"))),
        (Slotted, lambda option: serve(option.queue)),
        (lambda jobs: [Shop(jobs)], lambda option: serve(option[0].queue)),
        (np.array, spoil_array),
        (lambda jobs: sparse.dok_array(np.array([jobs])), spoil_matrix),
        (lambda jobs: Frozen(queue=tuple(jobs)), lambda option: sum(option["queue"])),
        (lambda jobs: pd.DataFrame({"jobs": jobs}), spoil_frame),
        (lambda jobs: DummyRegressor(constant=sum(jobs)), spoil_estimator),
    ],
)
def test_a_model_may_use_up_its_option(wrap, spoil):
    options = {"short": wrap([1, 2]), "long": wrap([4, 5])}
    result = select(lambda option, rng: spoil(option), options, budget=12)
    assert set(result.log()["outcome"]) == {3, 9}
    assert result.best is options["long"]
    assert spoil(result.best) == 9


def test_a_level_that_options_share_is_whole_after_a_call_that_fails():
    def model(option, rng):
        served = serve(option["shop"].queue)
        return served / (rng.random() < 0.7)

    with pytest.warns(UserWarning, match="skipped"):
        result = select(model, grid(shop=Shop([4, 5]), day=[1, 2]), budget=30, on_error="skip")
    assert set(result.log()["outcome"].dropna()) == {9}


def test_objects_keep_their_identity_and_generators_go_on():
    shops = [Shop(np.random.default_rng(0)), Shop(stats.norm())]
    costs = dict(zip(shops, [0, 100], strict=True))

    def model(shop, rng):
        return costs[shop] + (shop.queue.normal() if shop is shops[0] else shop.queue.rvs())

    result = select(model, shops, budget=10, agent=EqualAllocation())
    assert result.log()["outcome"].is_unique


@pytest.mark.parametrize("holder", [SimpleNamespace, lambda **parts: pd.Series(parts)])
def test_a_generator_inside_a_container_goes_on(holder):
    options = {name: holder(draws=np.random.default_rng(name)) for name in (1, 2)}
    result = select(lambda option, rng: option.draws.normal(), options, budget=10)
    assert result.log()["outcome"].is_unique
