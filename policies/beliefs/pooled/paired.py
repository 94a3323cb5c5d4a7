"""Means, and the covariance of their errors, from arms that have common random numbers.

    rows    a knot's outcomes by replication and arm, with NaN where an arm has none
    Σ       the covariance of the arms' outcomes in one replication
    Σ₀      its prior mean: one error that all arms share, plus an error of each arm's own
    w       the replications that the inverse Wishart prior on Σ counts for

Each arm's replications are the first of those of any arm that has more. So the arms fall into
*blocks* of equal counts, and the likelihood into a regression of each block on the earlier, more
sampled ones. With n replications, a block's means are

    its sample means + B (the earlier arms' estimates − their means in those n replications),

where the slopes B come from w Σ₀ plus the n replications' scatter matrix. An infinite w gives
generalised least squares under Σ₀. If a small w has the highest marginal likelihood, Σ₀ does not
fit, and the errors are called *patterned*.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln

from allocgym.policies.beliefs.pooled.noise import table_variances
from allocgym.policies.numerics.gaussian_process.likelihood import solve_lower
from allocgym.policies.numerics.pairing import Replicates
from allocgym.simmodels.support import FloatArray, IntArray

# Heuristics.
# Paired arms often differ only by rare events, so a few equal outcomes do not show a quiet knot.
_OVERALL_DEGREES = 50  # The degrees of freedom that the overall correlation counts for in a knot's.
_PRIOR_WEIGHTS = np.array([1.0, 4, 16, 64, 1e6])  # The grid of w. The last is as good as certain.
_REFERENCES = 8  # The most arms from which differences are taken.
_LEAST_OWN = 1e-6  # The share of the noise that an arm keeps, however well it is paired.
_FEWEST_RIVALS = 3  # With fewer, their own variances cannot be told from their common one.


_Block = tuple[int, int, int, FloatArray, FloatArray]
"""Where a block starts and ends, and its n. Then, for its arms and the earlier ones, their means in
those n replications and a Cholesky factor for each w."""


def paired_estimates(
    replicates: Replicates, cells: IntArray, variances: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, float, bool] | None:
    """From the cells' outcomes and the noise by knot and arm, if any two cells can be compared.

    Returns their means, the covariance of those, each one's unshared noise, the share of the noise
    that typical arms have in common, and whether the errors are patterned.
    """
    knots, arms = np.divmod(cells, variances.shape[1])
    sampled = {knot: arms[knots == knot].tolist() for knot in knots.tolist()}
    tables = [replicates.table(knot, own) for knot, own in sampled.items()]
    one_knot = len(variances) == 1  # Only then are there the rows to show a pattern.
    squares, degrees, ratios = zip(*(_unshared(rows, one_knot) for rows in tables), strict=True)
    if not any(degrees):
        return None

    # The share of each knot's noise that is unshared, shrunk towards the overall share.
    totals = np.array([np.median(variances[knot, own]) for knot, own in sampled.items()])
    relative = np.array(squares) / totals
    overall = relative.sum() / sum(degrees)
    shares = (relative + _OVERALL_DEGREES * overall) / np.add(degrees, _OVERALL_DEGREES)
    shares = shares.clip(_LEAST_OWN, 1)
    correlation = float(1 - shares @ totals / totals.sum())

    weights = _PRIOR_WEIGHTS if one_knot else _PRIOR_WEIGHTS[-1:]
    by_knot = []
    for rows, total, share, ratio in zip(tables, totals, shares, ratios, strict=True):
        own_noise = total * (share * ratio).clip(min=_LEAST_OWN)
        expected = np.diag(own_noise) + (1 - share) * total
        by_knot.append((own_noise, *paired_means(rows, expected, weights)))
    noises, means, errors, chosen = zip(*by_knot, strict=True)
    patterned = min(chosen) < weights[-1]
    return np.hstack(means), block_diag(*errors), np.hstack(noises), correlation, patterned


def _unshared(rows: FloatArray, by_arm: bool) -> tuple[float, int, FloatArray]:
    """The scatter that the arms do not share. A difference of two arms holds it twice.

    Returns a typical arm's sum of squares, its degrees of freedom, and the ratio of each arm's
    scatter to the typical one's, which is estimated only `by_arm`.
    """
    counts = (~np.isnan(rows)).sum(axis=0)
    complete = np.flatnonzero(counts == counts.max())
    total_degrees = int((counts - 1).sum() - (counts.max() - 1))
    if by_arm and len(counts) > _FEWEST_RIVALS:
        leader = complete[np.nanmean(rows[:, complete], axis=0).argmax()]
        squares = np.delete(_scatter(rows, leader), leader)
        if squares.any():
            of_gaps = table_variances(squares[None], np.delete(counts - 1, leader)[None])[0]
            typical = np.median(of_gaps) / 2
            of_leader = of_gaps.min() / 2
            ratios = np.insert(of_gaps - of_leader, leader, of_leader) / typical
            # Some arms follow the leader far less closely than most. None is taken to follow it
            # more closely, as arms that differ by rare events can agree for a long time.
            return typical * total_degrees, total_degrees, ratios.clip(min=1)
    squares = np.mean([_scatter(rows, arm).sum() for arm in complete[:_REFERENCES]])
    return squares / 2, total_degrees, np.ones(len(counts))


def _scatter(rows: FloatArray, reference: int) -> FloatArray:
    """The sum of squares of each arm's differences from one that has every row."""
    differences = rows - rows[:, [reference]]
    return np.nansum((differences - np.nanmean(differences, axis=0)) ** 2, axis=0)


def paired_means(
    rows: FloatArray, expected: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """The means, their errors' covariance, and the likeliest w of the `weights`, for Σ₀."""
    counts = (~np.isnan(rows)).sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    # Standardised, since the arms' scales can differ vastly.
    centres = np.nanmean(rows, axis=0)
    sds = np.sqrt(expected.diagonal())
    scales = np.outer(sds, sds)
    standard = ((rows - centres) / sds)[:, order]
    expected = (expected / scales)[np.ix_(order, order)]

    blocks = list(_blocks(standard, counts[order], expected, weights))
    best = _log_likelihoods(blocks, expected, weights).argmax()
    means = np.zeros(len(counts))
    errors = np.zeros(expected.shape)
    for start, end, count, sample_means, factors in blocks:
        old = slice(start)
        new = slice(start, end)
        factor = factors[best]
        old_factor = np.asfortranarray(factor[old, old])
        shift = means[old] - sample_means[old]
        slopes = solve_lower(old_factor, factor[new, old].T, transposed=True).T
        residual = factor[new, new] @ factor[new, new].T / (weights[best] + start + count - 1)
        leverage = 1 / count + (solve_lower(old_factor, shift) ** 2).sum()
        means[new] = sample_means[new] + slopes @ shift
        errors[new, old] = slopes @ errors[old, old]
        errors[old, new] = errors[new, old].T
        errors[new, new] = errors[new, old] @ slopes.T + residual * leverage

    back = np.argsort(order)
    return centres + sds * means[back], errors[np.ix_(back, back)] * scales, weights[best]


def _blocks(
    rows: FloatArray, counts: IntArray, expected: FloatArray, weights: FloatArray
) -> Iterator[_Block]:
    """For arms in falling order of their `counts`."""
    start = 0
    for count, arms in groupby(counts.tolist()):
        end = start + len(list(arms))
        means = rows[:count, :end].mean(axis=0)
        deviations = rows[:count, :end] - means
        scatter = deviations.T @ deviations * (1 + 1e-11 * np.eye(end))
        factors = np.linalg.cholesky(weights[:, None, None] * expected[:end, :end] + scatter)
        yield start, end, count, means, factors
        start = end


def _log_likelihoods(blocks: list[_Block], expected: FloatArray, weights: FloatArray) -> FloatArray:
    """The marginal likelihood of each w, but for a constant, as a sum over the arms' regressions.

    It needs only the logs of the Cholesky factors' diagonals, before the data and after them.
    """
    before = np.log(np.linalg.cholesky(expected).diagonal() * np.sqrt(weights)[:, None])
    logs = np.zeros(len(weights))
    for start, end, count, _, factors in blocks:
        degrees = weights[:, None] + 2 + np.arange(end)  # Of the prior, for each regression.
        after = np.log(np.einsum("wii->wi", factors))
        rises = after - before[:, :end]
        each = gammaln((degrees + count - 1) / 2) - gammaln(degrees / 2) - (count - 1) * after
        logs += (each - (degrees - 1) * rises - rises.cumsum(axis=1))[:, start:].sum(axis=1)
    return logs
