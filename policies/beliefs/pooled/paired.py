"""What common random numbers add to the evidence.

In one replication, the outcomes of two different arms are expected to have the correlation

    R = (1 − own) × Matérn(the distance between the arms / length).

So near arms may share nearly all of their noise, and far ones little. An infinite length is one
error that all arms share. If no pairing shows, the outcomes are treated as independent.

With covariates, a knot has too few replications to show a pattern, and arms often differ only by
rare events. So the length is then infinite, and the data at one knot hardly move its regressions.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from allocgym.policies.beliefs.pooled import regression
from allocgym.policies.beliefs.pooled.components import KERNEL
from allocgym.policies.beliefs.pooled.evidence import Evidence
from allocgym.policies.numerics.gaussian_process.kernels import correlation_and_slope
from allocgym.policies.numerics.pairing import Replicates
from allocgym.simmodels.support import FloatArray, IntArray

# The grids on which the likelihood is maximised. Lengths are shares of a factor's range.
_LENGTHS = (0.25, 0.5, 1.0, 2.0, 4.0, 16.0, np.inf)
_OWN_SHARES = np.geomspace(1e-9, 1, 19)
_WEIGHTS = (2.0, 16.0, 1e6)
# Heuristics.
_ROUGHNESS = 0.003  # The least own share at a length of one. Smoother noise gives wild slopes.
_DEGREES = 6  # For which R counts in a residual variance.
_DEGREES_WITH_COVARIATES = 50
_SIGNIFICANT = 3.0  # The log likelihood by which pairing must beat independence.
_MOST_TO_FIT = 32  # Of a knot's arms, the most sampled.


class Pairing(NamedTuple):
    """The parameters of R, and what it counts for in the regressions' slopes and residuals."""

    length: float
    own: float
    weight: float = _WEIGHTS[-1]
    degrees: float = _DEGREES

    @property
    def patterned(self) -> bool:
        """Whether the arms share more than one error, such as a tilt from the first to the last."""
        return self.length < np.inf or self.weight < _WEIGHTS[-1]

    def between(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """R for two sets of points that have no arm in common."""
        squared_distances = cdist(first, second, "sqeuclidean") / self.length**2
        return (1 - self.own) * correlation_and_slope(KERNEL, squared_distances)[0]

    def among(self, points: FloatArray) -> FloatArray:
        return self.between(points, points) + self.own * np.eye(len(points))


class PairedArms(NamedTuple):
    """The pooled arms at one knot, the most sampled first.

    Attributes:
        places: Theirs among the pooled cells.
        points: Where they stand, by their factors or else in the list.
        columns: Their outcomes, in units of `scale` from `centres`.
    """

    places: IntArray
    points: FloatArray
    columns: list[FloatArray]
    centres: FloatArray
    scale: float


def paired_arms(evidence: Evidence, replicates: Replicates, points: FloatArray) -> list[PairedArms]:
    knots, arms = np.divmod(evidence.pooled, len(points))
    found = []
    for knot in np.unique(knots).tolist():
        places = np.flatnonzero(knots == knot)
        counts = np.array([len(replicates.of(knot, arm)) for arm in arms[places].tolist()])
        places = places[np.lexsort((-evidence.means[places], -counts))]
        centres = evidence.means[places]
        scale = np.sqrt(np.median(evidence.variances[knot, arms[places[:3]]]))
        columns = [
            (replicates.of(knot, arm) - centre) / scale
            for arm, centre in zip(arms[places].tolist(), centres, strict=True)
        ]
        found.append(PairedArms(places, points[arms[places]], columns, centres, scale))
    return found


def fitted(knots: list[PairedArms], one_context: bool) -> Pairing | None:
    """The likeliest R and then the likeliest weight for it, or `None` if no pairing shows."""
    points = [knot.points[:_MOST_TO_FIT] for knot in knots]
    groups = [list(regression.groups_of(knot.columns[:_MOST_TO_FIT])) for knot in knots]
    lengths = _LENGTHS if one_context else _LENGTHS[-1:]
    grid = [
        Pairing(length, own)
        for length in lengths
        for own in _OWN_SHARES.tolist()
        if own >= _ROUGHNESS / max(length, 1) ** 2
    ]
    logs = np.zeros(len(grid))
    for own_points, own_groups in zip(points, groups, strict=True):
        shared = {length: Pairing(length, 0).among(own_points) for length in lengths}
        unshared = np.eye(len(own_points))
        candidates = [(1 - each.own) * shared[each.length] + each.own * unshared for each in grid]
        logs += regression.normal_likelihoods(own_groups, np.array(candidates))
    if logs.max() < logs[-1] + _SIGNIFICANT:  # The last on the grid is independence.
        return None
    best = grid[logs.argmax()]
    if not one_context:
        return best._replace(degrees=_DEGREES_WITH_COVARIATES)

    def likelihood(weight: float) -> float:
        pairs = zip(groups, map(best.among, points), strict=True)
        return sum(regression.marginal_likelihood(*pair, weight, _DEGREES) for pair in pairs)

    return best._replace(weight=max(_WEIGHTS, key=likelihood))


def with_pairing(
    evidence: Evidence, knots: list[PairedArms], pairing: Pairing, points: FloatArray
) -> Evidence:
    """The evidence, with each cell's mean corrected by the arms that have more replications."""
    one_context = len(evidence.variances) == 1
    means = np.empty(evidence.means.shape)
    errors = np.zeros(evidence.errors.shape)
    noises = evidence.noises * pairing.own
    noises[evidence.outlying] = evidence.noises[evidence.outlying]
    for knot in knots:
        cells = evidence.pooled[knot.places]
        expected = pairing.among(knot.points)
        found = regression.regress(knot.columns, expected, pairing.weight, pairing.degrees)
        unseen = evidence.unseen[cells] ** 2
        if one_context:
            # If even the least alike arms hardly differ in their noise, an odd day changes little.
            unlike = min(2 * (1 - expected.min()), 1)
            unseen = np.maximum(unseen, unlike * (knot.scale * _beyond_range(knot.columns)) ** 2)
        means[knot.places] = knot.centres + knot.scale * found.means
        errors[np.ix_(knot.places, knot.places)] = knot.scale**2 * found.errors + np.diag(unseen)
        noises[cells] = knot.scale**2 * found.noises + unseen * list(map(len, knot.columns))
    evidence = evidence._replace(means=means, errors=errors, noises=noises)
    if not one_context:  # With many knots, a table of contrasts would be too slow.
        return evidence

    # An arm that has not been sampled would be regressed on all that have, with R's slopes.
    contrasts = np.eye(len(points))
    contrasts[np.ix_(cells, cells)] = found.contrasts
    new = np.delete(np.arange(len(points)), np.append(cells, evidence.outlying))
    correlations = pairing.between(knot.points, points[new])
    slopes = np.linalg.solve(pairing.among(knot.points), correlations)
    contrasts[np.ix_(new, cells)] = -slopes.T
    noises[new] = knot.scale**2 * (1 - (slopes * correlations).sum(axis=0))
    return evidence._replace(contrasts=contrasts)


def _beyond_range(columns: list[FloatArray]) -> FloatArray:
    """For each arm, the first arm's mean distance outside the range that it had while both ran.

    Two arms can differ by a constant until a day comes that is unlike those before, as two orders
    do while demand stays above both. A regression says nothing of such days, so this much of the
    first arm's mean is taken as a further error in the other's.
    """
    first = columns[0]
    distances = {
        size: np.abs(first - first.clip(first[:size].min(), first[:size].max())).mean()
        for size in set(map(len, columns))
    }
    return np.array([distances[len(column)] for column in columns])
