"""Means, and the covariance of their errors, from arms that have common random numbers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln

from allocgym.policies.beliefs.pooled.noise import table_variances
from allocgym.policies.numerics.gaussian_process.likelihood import solve_lower
from allocgym.simmodels.support import FloatArray

# Paired arms often differ only by rare events, so a few equal outcomes do not show a quiet knot.
_PAIRED_WORTH = 50  # The degrees of freedom that the overall correlation counts for in a knot's.
_WORTHS = np.array([1.0, 4, 16, 64, 1e6])  # The last is as good as certain.
_REFERENCES = 8
_LEAST_OWN = 1e-6  # The share of the noise that an arm keeps, however well it is paired.
_FEWEST_RIVALS = 3  # With fewer, their own variances cannot be told from their common one.


class Paired(NamedTuple):
    """The means of the cells that were kept, their covariance, and each one's unshared noise.

    `correlation` is the share of the noise that typical arms have in common. If the errors are
    `patterned`, the arms share more than one error, such as a tilt from the first to the last.
    """

    means: FloatArray
    errors: FloatArray
    own: FloatArray
    correlation: float
    patterned: bool


def weigh_paired(
    tables: list[FloatArray], variances: list[FloatArray], alone: bool
) -> Paired | None:
    """From each knot's replications by arms, and those arms' variances, if any two can be compared.

    The share of the noise that is not shared is drawn towards that at the other knots. Only a knot
    that is `alone` has the rows to show a pattern.
    """
    squares, freedoms, factors = zip(*(_unshared(rows, alone) for rows in tables), strict=True)
    if not any(freedoms):
        return None
    total = np.array([np.median(own) for own in variances])
    shares = np.array(squares) / total
    overall = shares.sum() / sum(freedoms)
    shares = ((shares + _PAIRED_WORTH * overall) / np.add(freedoms, _PAIRED_WORTH)).clip(
        _LEAST_OWN, 1
    )
    each_knot = zip(total, shares, factors, strict=True)
    own = [whole * (share * factor).clip(min=_LEAST_OWN) for whole, share, factor in each_knot]
    expected = [
        np.diag(each) + shared for each, shared in zip(own, (1 - shares) * total, strict=True)
    ]
    worths = _WORTHS if alone else _WORTHS[-1:]
    found = [paired_means(*each, worths) for each in zip(tables, expected, strict=True)]
    means, errors, chosen = zip(*found, strict=True)
    correlation = float(1 - shares @ total / total.sum())
    return Paired(
        np.concatenate(means),
        block_diag(*errors),
        np.concatenate(own),
        correlation,
        min(chosen) < _WORTHS[-1],
    )


def _unshared(rows: FloatArray, by_arm: bool) -> tuple[float, int, FloatArray]:
    """For replications by arms, with NaN for none: the scatter that the arms do not share.

    It is from the arms' differences, each of which holds it twice. Returns a typical arm's sum of
    squares, its degrees of freedom, and each arm's scatter over the typical one's.
    """
    counts = (~np.isnan(rows)).sum(axis=0)
    most = np.flatnonzero(counts == counts.max())
    if by_arm and len(counts) > _FEWEST_RIVALS:
        # Some arms follow the leader far less closely than most. None is taken to follow it more
        # closely, as arms that differ by rare events can agree for a long time.
        leader = most[np.nanmean(rows[:, most], axis=0).argmax()]
        squares, freedoms = np.delete(_scatter(rows, leader), leader), np.delete(counts - 1, leader)
        if squares.any():
            variances = table_variances(squares[None], freedoms[None])[0]
            middle, leaders = np.median(variances), variances.min() / 2
            factors = np.insert(variances - leaders, leader, leaders) / (middle / 2)
            return middle / 2 * freedoms.sum(), int(freedoms.sum()), factors.clip(min=1)
    squares = np.mean([_scatter(rows, arm).sum() for arm in most[:_REFERENCES]])
    return squares / 2, int((counts - 1).sum() - (counts.max() - 1)), np.ones(len(counts))


def _scatter(rows: FloatArray, reference: int) -> FloatArray:
    """The sum of squares of each arm's differences from one that has every row."""
    differences = rows - rows[:, [reference]]
    return np.nansum((differences - np.nanmean(differences, axis=0)) ** 2, axis=0)


def paired_means(
    rows: FloatArray, expected: FloatArray, worths: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """The means, their errors' covariance and the prior's worth, from shared replications.

    The noise's covariance has an inverse Wishart prior with the mean `expected`, which counts for
    the likeliest of `worths` replications. Each arm's replications are the first of those of any
    arm that has more. So an arm is regressed on those, and corrected by how far they were from
    their means in its replications. An infinite worth would give generalised least squares.
    """
    counts = (~np.isnan(rows)).sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    counts, sds = counts[order], np.sqrt(expected.diagonal())[order]
    centres = np.nanmean(rows, axis=0)[order]
    rows, expected = (
        (rows[:, order] - centres) / sds,
        expected[np.ix_(order, order)] / np.outer(sds, sds),
    )
    ends = np.append(np.flatnonzero(np.diff(counts)) + 1, len(counts)).tolist()
    blocks, logs = [], np.zeros(len(worths))
    freedoms = worths[:, None] + 2 + np.arange(len(counts))
    before = np.log(np.linalg.cholesky(expected).diagonal() * np.sqrt(worths)[:, None])
    for start, end in pairwise([0, *ends]):
        count = counts.item(start)
        seen = rows[:count, :end].mean(axis=0)
        deviations = rows[:count, :end] - seen
        roots = np.linalg.cholesky(
            worths[:, None, None] * expected[:end, :end]
            + deviations.T @ deviations * (1 + 1e-11 * np.eye(end))
        )
        after, prior = np.log(np.einsum("wii->wi", roots)), freedoms[:, :end]
        each = gammaln((prior + count - 1) / 2) - gammaln(prior / 2) - (count - 1) * after
        rises = after - before[:, :end]
        logs += (each - (prior - 1) * rises - rises.cumsum(axis=1))[:, start:].sum(axis=1)
        blocks.append((start, end, count, seen, roots))

    best = logs.argmax()
    means, errors = np.zeros(len(counts)), np.zeros(expected.shape)
    for start, end, count, seen, roots in blocks:
        root, old, new = roots[best], slice(start), slice(start, end)
        known, shift = np.asfortranarray(root[old, old]), means[old] - seen[old]
        slopes = solve_lower(known, root[new, old].T, transposed=True).T
        left = root[new, new] @ root[new, new].T / (worths[best] + start + count - 1)
        means[new] = seen[new] + slopes @ shift
        errors[new, old] = slopes @ errors[old, old]
        errors[old, new] = errors[new, old].T
        errors[new, new] = errors[new, old] @ slopes.T + left * (
            1 / count + (solve_lower(known, shift) ** 2).sum()
        )
    back = np.argsort(order)
    return (
        (centres + sds * means)[back],
        (errors * np.outer(sds, sds))[np.ix_(back, back)],
        worths[best],
    )
