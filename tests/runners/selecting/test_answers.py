"""How good the answers of `select` are, and how honest its tables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym import grid, select
from allocgym.policies import EqualAllocation, ExploreFirstGreedy
from allocgym.policies.auto.question import Question
from toolkit import assert_positive, assert_share_at_least, rng


@given(st.integers(0, 10_000), st.integers(1, 8), st.integers(1, 3))
def test_answers_are_those_of_brute_force(seed, arms, top):
    means = rng(seed).normal(size=(3, arms))
    able = [arm for arm in range(arms) if -0.5 <= means[2, arm] <= 1]
    front = [a for a in able if not any((means[:2, b] > means[:2, a]).all() for b in able)]
    best = sorted(sorted(able, key=lambda arm: -means[0, arm])[:top])
    assert np.flatnonzero(Question(2, 1, ((-0.5, 1),)).answer(means)).tolist() == front
    assert np.flatnonzero(Question(1, top, ((-0.5, 1),)).answer(means[[0, 2]])).tolist() == best


def shop(size, rng):
    noise = rng.spawn(size)[-1].normal(0, 0.3, 2) + rng.normal(0, 0.3, 2)
    return {"cost": size + 3 * (size == 3) + noise[0], "wait": 12 / size + noise[1]}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("question", "best"),
    [
        ({"objective": "cost", "minimize": True, "top": 3}, [1, 2, 4]),
        ({"objective": "cost", "minimize": True, "constraints": {"wait": (None, 4.5)}}, 4),
        ({"objective": {"wait": "max"}, "constraints": {"wait": (1, 5), "cost": (None, 5.5)}}, 4),
        ({"objective": {"cost": "min", "wait": "min"}}, [1, 2, 4, 5]),
        ({"objective": {"cost": "min", "wait": "min"}, "constraints": {"wait": (0, 9)}}, [2, 4, 5]),
        ({"objective": "cost", "constraints": {"wait": (None, 0.1)}}, None),
        ({"objective": "cost", "constraints": {"wait": (None, 0.1)}, "top": 2}, None),
    ],
)
def test_each_question_gets_its_answer(question, best, paired):
    result = select(shop, range(1, 6), budget=300, paired=paired, **question)
    assert result.best == best
    assert set(np.ravel(best)) - {None} <= set(result.contenders)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "settings"),
    [
        (Question(1, 3), {"top": 3}),
        (Question(1, 1, ((0, np.inf),)), {"constraints": {"b": (0, None)}}),
        (Question(2), {"objective": {"a": "max", "b": "max"}}),
    ],
)
def test_each_question_beats_equal_allocation(question, settings):
    """Six of sixty options are close in every way, and the rest are far behind."""
    close = np.array([[0.6, 0.2, 0.2, -0.2, -0.2, -0.2], [-0.2, -0.6, 0.2, -0.2, -0.2, 0.6]])
    means = np.hstack([close, np.full((2, 54), -4)])
    truth = set(np.flatnonzero(question.answer(means[: 1 + ("top" not in settings)])).tolist())

    def mistakes(agent, seed):
        def model(option, rng):
            return dict(zip("ab", rng.normal(means[:, option], 0.6).tolist(), strict=True))

        given = {"objective": "a", "budget": 300, "paired": False} | settings
        return len(
            truth ^ set(np.ravel(select(model, range(60), agent=agent, seed=seed, **given).best))
        )

    assert_positive(
        [mistakes(EqualAllocation(), seed) - mistakes(None, seed) for seed in range(100)]
    )


@pytest.mark.parametrize("limits", [(None, 0.3), (0.3, 0.3)])
def test_an_output_without_noise_may_sit_just_on_its_limit(limits):
    def model(option, rng):
        return {
            "served": rng.normal(10 * option["staff"] - option["shift"]),
            "staff": option["staff"],
        }

    options = grid(staff=[0.1, 0.3, 0.7], shift=range(3))
    result = select(model, options, budget=90, objective="served", constraints={"staff": limits})
    assert result.contenders == [result.best] == [{"staff": 0.3, "shift": 0}]


def test_overloaded_options_do_not_hide_the_feasible_ones():
    def model(option, rng):
        spare = option["staff"] * option["speed"] - 30
        wait = 20 / spare if spare > 0 else 1e4
        return {
            "cost": 7 * option["staff"] + 5 * option["speed"],
            "wait": wait * rng.gamma(50, 0.02),
        }

    options = grid(staff=range(1, 10), speed=range(1, 10))
    result = select(
        model, options, budget=400, objective="cost", minimize=True, constraints={"wait": (None, 5)}
    )
    assert result.best == {"staff": 5, "speed": 7}


@pytest.mark.slow
def test_factors_find_the_best_from_fewer_samples_than_options():
    options = grid(x=range(12), y=range(12), kind=["a", "b"])

    def mean(option):
        return (option["x"] - 7) ** 2 + (option["y"] - 3) ** 2 + 9 * (option["kind"] == "a")

    def loss(given, seed):
        model = lambda option, rng: rng.normal(mean(option), 20)  # noqa: E731
        return mean(select(model, given, budget=200, minimize=True, paired=False, seed=seed).best)

    assert_positive([loss(list(options), seed) - loss(options, seed) for seed in range(16)])


def test_factors_that_mean_nothing_are_found_out():
    means = rng().normal(size=(6, 6))
    result = select(
        lambda o, r: r.normal(means[o["x"], o["y"]], 0.3),
        grid(x=range(6), y=range(6)),
        budget=400,
        paired=False,
    )
    assert means[result.best["x"], result.best["y"]] == means.max()
    assert "The factors say little" in str(result)


NOISES = {
    "normal": lambda option, r: r.normal(),
    "uneven": lambda option, r: r.normal(0, 1 + 4 * (option % 3 == 0)),
    "skewed": lambda option, r: r.exponential() - 1,
}


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_intervals_and_contenders_hold_after_the_greediest_sampling(noise, paired):
    means, covered, kept = np.r_[0.1, np.zeros(8), -30], [], []
    for seed in range(40):
        model = lambda o, r: means[o] + noise(o, r.spawn(o + 1)[-1]) + r.normal(0, 0.5)  # noqa: E731
        result = select(
            model, range(10), budget=200, paired=paired, agent=ExploreFirstGreedy(0.4), seed=seed
        )
        table = result.table()
        truth = means[table["option"].astype(int)]
        covered.append(((table["low"] <= truth) & (truth <= table["high"])).all())
        kept.append((0 in result.contenders, 9 not in result.contenders))
    assert_share_at_least(covered, 0.95)
    assert_share_at_least(np.transpose(kept)[0], 0.95)
    assert_share_at_least(np.transpose(kept)[1], 0.5)


def test_known_bounds_allow_for_a_loss_that_has_not_shown():
    def model(option, rng):
        return option - 100 * (rng.random() < 1e-9)

    table = select(model, [0.5, 0.25], budget=40, bounds=(-100, 1)).table()
    assert (table["low"] < -1).all()
    assert table["contender"].all()
