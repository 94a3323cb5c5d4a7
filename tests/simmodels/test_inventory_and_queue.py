import numpy as np
import pytest
from scipy import stats

from allocgym.simmodels import MM1Queue, TwoProductInventory
from toolkit import ERRORS, assert_mean, rng


def test_inventory_profit_agrees_with_integration():
    def profit(last, order, price, cost):
        demand = stats.norm(195 + 0.9 * (last - 195), 40 * 0.19**0.5)
        return price * (demand.expect(lb=0, ub=order) + order * demand.sf(order)) - cost * order

    expected = profit(210, 200, 10, 6) + profit(290, 300, 15, 7)
    assert TwoProductInventory().mean([210, 290])[0, 4] == pytest.approx(expected)


def test_the_papers_delta_is_the_90th_percentile_of_the_lead():
    model = TwoProductInventory()
    means = np.sort(model.mean(model.covariates.representative(1 << 14)[0]), axis=1)
    # The paper estimated its 363 by Monte Carlo; allow the error of 10,000 draws.
    assert (means[:, -1] - means[:, -2] <= 363).mean() == pytest.approx(0.9, abs=ERRORS * 0.003)


@pytest.mark.parametrize("customers", [1, 3, 100])
@pytest.mark.parametrize("arrival", [0, 0.3, 0.95])
def test_a_queue_of_any_length_is_unbiased(customers, arrival):
    load = arrival / 1.02
    values = MM1Queue("compiled", customers=customers).sample(0, [arrival], 100_000, rng())
    assert_mean(values, load / (1 - load))
    on_simpy = MM1Queue(customers=customers).sample(0, [arrival], 20, rng())
    np.testing.assert_allclose(on_simpy, values[:20], rtol=1e-9)


def test_one_customers_stay_is_exponential():
    queue = MM1Queue("compiled", service_rates=2, arrival_rate=1.5, customers=1)
    stays = queue.sample(0, None, 20_000, rng()) / 1.5
    assert stats.kstest(stays, stats.expon(scale=2).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "call",
    [
        lambda: MM1Queue(service_rates=(2, 1)),
        lambda: MM1Queue(arrival_rate=1.02),
        lambda: MM1Queue(arrival_rate=stats.expon()),
        lambda: MM1Queue().sample(0, [1.5], 1, rng()),
        lambda: MM1Queue().mean([1.5]),
    ],
)
def test_an_unstable_queue_is_refused(call):
    with pytest.raises(ValueError, match=r"unstable: arrival_rate reaches.*service rate"):
        call()


def test_the_engines_agree_on_negative_demand_and_empty_orders():
    settings = {"orders": [(0, 0), (0, 5.5), (30, 20)], "demand_mean": 0}
    slow, fast = (TwoProductInventory(engine, **settings) for engine in ("simpy", "compiled"))
    for arm in range(3):
        outcomes = slow.sample(arm, [0, 0], 50, rng())
        assert outcomes.tolist() == fast.sample(arm, [0, 0], 50, rng()).tolist()
    assert slow.sample(0, [0, 0], 50, rng()).min() < 0  # Only refunds can lose money here.
