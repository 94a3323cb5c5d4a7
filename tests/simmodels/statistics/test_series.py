import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.simmodels.statistics.series import Series
from allocgym.simmodels.statistics.shape import largest_jump
from toolkit import assert_share_at_least, rng


def series_of(columns, paired=True, **declared):
    arms = np.arange(len(columns)).repeat(list(map(len, columns)))
    numbers = np.concatenate([np.arange(len(column)) for column in columns])
    halves = zip(
        *(np.array_split(c, 2) for c in (arms, numbers, np.concatenate(columns))), strict=True
    )
    parts = list(halves)
    return Series(lambda: parts, len(columns), paired, **declared)


@given(st.lists(st.lists(st.sampled_from([0, 0.5, 1, 3, 40, 500]), min_size=1), min_size=1))
def test_the_largest_jump_is_that_of_brute_force(samples):
    samples = list(map(sorted, samples))
    sizes = [
        values[-1] - values[n - 1]
        for values in samples
        for n in range(5, len(values))
        if values[n] - values[n - 1] > 8 * max(values[n - 1] - values[0], 0.5)
    ]
    cells = np.arange(len(samples)).repeat(list(map(len, samples)))
    assert largest_jump(cells, np.concatenate(samples), 0.5) == max(sizes, default=0)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda r, n: r.normal(size=n), 0),
        (lambda r, n: r.lognormal(size=n), np.exp(0.5)),
        (lambda r, n: r.normal(size=n) - 200 * (r.random(n) < 0.03), -6),
        (lambda r, n: np.minimum(r.normal(size=n), -1.5), -1.52931),
    ],
    ids=["normal", "lognormal", "a rare loss", "a kink"],
)
def test_limits_hold_together_for_samples_of_any_size(draw, mean):
    held = []
    for generator in map(rng, range(200)):
        columns = [draw(generator, size) for size in (150, 60, 25, 12, 9, 3)]
        lows, highs = series_of(columns).limits(0.05 / 12)
        held.append(((lows <= mean) & (mean <= highs)).all())
        assert np.isfinite(lows).tolist() == [True] * 5 + [False]
    assert_share_at_least(held, 0.95)


def test_equal_differences_rule_out_only_a_gap_that_an_odd_day_could_not_close():
    noise = rng().normal(size=400)
    arms = [noise, noise[:20] - 0.1, noise - 0.1, noise[:20] - 1, noise[:4] - 1000]
    ruled_out = series_of(arms).most_gained(0, 0.01) < 0
    assert ruled_out.tolist() == [False, False, True, True, False]


def test_an_arm_is_not_ruled_out_before_it_has_met_the_leaders_rare_loss():
    leader = rng().normal(size=200)
    rival = leader[:30] - 4
    assert series_of([leader, rival]).most_gained(0, 0.01)[1] < 0
    leader[100] = -300
    assert series_of([leader, rival]).most_gained(0, 0.01)[1] > 0


def test_paired_events_are_compared_by_their_differences():
    chances = rng().random(300)
    columns = [1.0 * (chances < 0.5), 1.0 * (chances < 0.42)]
    assert series_of(columns).most_gained(0, 0.01)[1] < 0
    assert series_of(columns, paired=False).most_gained(0, 0.01)[1] > 0


@pytest.mark.parametrize(
    ("columns", "declared", "grounds"),
    [
        ([[0, 1], [1]], {}, "binary"),
        ([[0, -1], [-1]], {}, "binary"),
        ([[1, -1], [0]], {}, "normal"),
        ([[2, 3], [3]], {"bounds": (0, 5)}, "bounded"),
        ([[2] * 5, [3]], {}, "flat"),
        ([[2] * 2, [3] * 2], {}, "normal"),
        ([[2], [3]], {"noise_free": True}, "flat"),
    ],
)
def test_what_the_limits_rest_on(columns, declared, grounds):
    assert series_of([np.array(c, dtype=float) for c in columns], **declared).grounds == grounds


def test_an_arm_is_tied_if_an_extreme_keeps_repeating():
    columns = [[4], [4, 4], [3, 4], [1, 4, 4], [1, 1, 2, 3], [1, 2, 2, 3], [1, 2, 3, 4, 4]]
    assert series_of([np.array(c, dtype=float) for c in columns]).tied.tolist() == [1, 3, 4]


def test_an_unpaired_winner_may_yet_have_a_day_as_bad_as_its_rivals():
    winner, rival = rng().normal(size=(2, 30))
    rival[0] = -12
    series = series_of([winner, rival], paired=False)
    (low, high), (lower, same) = (series.plain_limits(0, 0.025, rivals) for rivals in ([], [1]))
    assert lower < winner.mean() - 12 * -np.log(0.025) / 31 * 0.9 < low
    assert same == high
