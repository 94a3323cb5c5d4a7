"""The fEVI indices of Alban, Chick and Zoumpoulis (2024).

In a context with the row of terms t, an arm's mean is t @ (offsets[arm] + loadings[arm] @ state).
An outcome moves only the means in its arm's block (see `linear_blocks`). Of all the other arms,
only the best can matter, so the work is linear in the number of blocks.

`states` has a column for each draw, and `rows` has that draw's contexts. There are `n_on` draws:
once for common random numbers, else once for each arm.
"""

import math

import numpy as np

from allocgym.policies.beliefs.linear_compiled import (
    add_product,
    dot,
    root_of_difference,
    square,
)
from allocgym.policies.numerics.expected_maximum import (
    keep_contenders,
    log_add,
    log_add_rival,
    log_h_within,
)
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_FEW = 16
SMALL_BLOCK = 32  # Entries, up to which plain loops are quicker than BLAS.


@kernel
def steps(
    root: FloatArray, loadings: FloatArray, blocks: IntArray, terms: FloatArray, noises: FloatArray
) -> tuple[FloatArray, IntArray]:
    """For each arm that the subject could get, how their outcome would move the state.

    This is σ̃ in equation 3. A block's rows have a column for each of its arms. Also returns each
    arm's twin, which is the first with the same features and noise. Only that one's need be read.
    """
    most_arms = most_entries = 0
    for arm in range(len(blocks)):
        most_arms = max(most_arms, blocks[arm, 1] - blocks[arm, 0])
        most_entries = max(most_entries, blocks[arm, 3] - blocks[arm, 2])
    moves = np.zeros((len(root), most_arms))
    twins = np.empty(len(blocks), dtype=np.int64)
    features, seen = np.zeros((2, len(blocks), most_entries))
    for arm in range(len(blocks)):
        first = blocks[arm, 0]
        last = blocks[arm, 1]
        start = blocks[arm, 2]
        stop = blocks[arm, 3]
        add_product(features[arm, : stop - start], terms, loadings[arm], start)
        twin = _first_equal(features, arm, first)
        while noises[twin] != noises[arm]:
            twin = _first_equal(features, arm, twin + 1)
        twins[arm] = twin
        if stop - start > SMALL_BLOCK:
            if arm == last - 1:
                own = features[first:last, : stop - start].copy()
                _all_steps(square(root, start, stop), own, noises[first:last], moves[start:stop])
        elif twin == arm:
            through = seen[arm, : stop - start]
            add_product(through, features[arm, : stop - start], root[start:stop], start)
            sd = math.sqrt(noises[arm] + dot(through, through))
            for entry in range(start, stop):
                moves[entry, arm - first] = dot(root[entry, start:stop], through) / sd
    return moves, twins


@kernel
def _all_steps(
    root: FloatArray, features: FloatArray, noises: FloatArray, moves: FloatArray
) -> None:
    """Fill in a large block's `moves` by products of matrices, which only pay at that size."""
    if 8 * (features != 0).sum() > features.size:
        seen = features @ root
    else:  # Each arm has only a few of the coefficients.
        seen = np.zeros(features.shape)
        for arm in range(len(seen)):
            add_product(seen[arm], features[arm], root, 0)
    found = seen @ root.T
    for arm in range(len(seen)):
        sd = math.sqrt(noises[arm] + dot(seen[arm], seen[arm]))
        for entry in range(len(root)):
            moves[entry, arm] = found[arm, entry] / sd


@kernel
def futures(
    state: FloatArray,
    root: FloatArray,
    cleared_root: FloatArray,
    blocks: IntArray,
    normals: FloatArray,
) -> FloatArray:
    """Draws of the state once the pipeline has cleared (algorithm 1, line 7), as columns.

    Its covariance is the posterior's now less the posterior's then. One draw from that equals the
    algorithm's sum over the pending subjects, at a cost that is bounded however many they are.
    `normals` has a row for each draw, and is empty in its columns if nothing is pending.
    """
    states = state.repeat(len(normals)).reshape(len(state), len(normals))
    directions = []
    last = 0
    while normals.shape[1] and last < len(blocks):
        _, last, start, stop = blocks[last]
        now = square(root, start, stop)
        then = square(cleared_root, start, stop)
        rows, pivots = root_of_difference(now, then)
        for rank in range(len(rows)):
            directions.append((pivots[rank], start, rows[rank]))
    # The largest pivot takes the first normal, so the draws do not depend on how blocks are cut.
    for place, (pivot, start, direction) in enumerate(directions):
        rank = 0
        for other, (rival, _, _) in enumerate(directions):
            rank += rival > pivot or (rival == pivot and other < place)
        for entry in range(len(direction)):
            for draw in range(len(normals)):
                states[start + entry, draw] += direction[entry] * normals[draw, rank]
    return states


@kernel
def exact(
    state: FloatArray,
    root: FloatArray,
    all_loadings: FloatArray,
    blocks: IntArray,
    terms: FloatArray,
    noises: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    rows: FloatArray,
    log_weights: FloatArray,
) -> FloatArray:
    """Each arm's log index (equation 7 with no delay), over a population with these rows."""
    moves, twins = steps(root, all_loadings, blocks, terms, noises)
    states = state.reshape(len(state), 1)
    return conditioned(states, moves, offsets, loadings, blocks, rows, log_weights, twins, 1)


@kernel
def conditioned(
    states: FloatArray,
    moves: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    blocks: IntArray,
    rows: FloatArray,
    log_weights: FloatArray,
    twins: IntArray,
    n_on: int,
) -> FloatArray:
    """Each arm's log index, with the subject's own outcome integrated out by h (lines 19 to 21)."""
    levels, slopes = _lines(states, moves, offsets, loadings, blocks)
    arms = len(blocks)
    common = len(rows) == n_on
    logs = np.full(arms, -math.inf)
    work = np.empty((6, arms + 1))
    means = work[3, :arms]
    behind = work[4]
    rises = work[5]
    for draw in range(len(rows)):
        for context, log_weight in enumerate(_merged(rows[draw], log_weights)):
            if log_weight == -math.inf:
                continue
            terms = rows[draw, context]
            _evaluate(levels, draw, terms, 0, arms, means)
            leader, outsider = _leaders(means, blocks)
            for arm in range(arms) if common else range(draw // n_on, draw // n_on + 1):
                if common and twins[arm] < arm:
                    continue
                first = blocks[arm, 0]
                last = blocks[arm, 1]
                _evaluate(slopes, twins[arm] - first, terms, first, last, rises)
                _from_leader(means, leader, outsider, first, last, behind, rises)
                rivals = keep_contenders(behind, rises, last - first)
                if rivals == 1:
                    logs[arm] = log_add_rival(logs[arm], log_weight, behind[0], rises[0])
                elif rivals:
                    behind[rivals] = rises[rivals] = 0.0
                    part = log_h_within(behind[: rivals + 1], rises[: rivals + 1], work)
                    logs[arm] = log_add(logs[arm], log_weight + part)
    for arm in range(arms if common else 0):
        logs[arm] = logs[twins[arm]]
    return logs


@kernel
def unconditioned(
    states: FloatArray,
    moves: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    blocks: IntArray,
    rows: FloatArray,
    outcomes: FloatArray,
    twins: IntArray,
    n_on: int,
) -> FloatArray:
    """Each arm's index, with the subject's own outcome drawn too (lines 23 and 24).

    The algorithm averages the value after that outcome. Here each draw's own value before it is
    taken off. Without common random numbers the arms would else be ranked by the luck of their
    contexts, even with nothing left to learn.
    """
    levels, slopes = _lines(states, moves, offsets, loadings, blocks)
    arms = len(blocks)
    common = len(rows) == n_on
    gains = np.zeros(arms)
    means = np.empty(arms)
    rises = np.empty(arms)
    for draw in range(len(rows)):
        for terms in rows[draw]:
            _evaluate(levels, draw, terms, 0, arms, means)
            leader, outsider = _leaders(means, blocks)
            for arm in range(arms) if common else range(draw // n_on, draw // n_on + 1):
                first = blocks[arm, 0]
                last = blocks[arm, 1]
                _evaluate(slopes, twins[arm] - first, terms, first, last, rises)
                best = outsider if first <= leader < last else means[leader]
                for place in range(last - first):
                    best = max(best, means[first + place] + outcomes[draw] * rises[place])
                gains[arm] += best - means[leader]
    return gains / (n_on * rows.shape[1])


@kernel
def _lines(
    states: FloatArray,
    moves: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    blocks: IntArray,
) -> tuple[FloatArray, FloatArray]:
    """The coefficients in each draw, and how each arm's outcome moves those of its block."""
    levels = _coefficients(loadings, blocks, states)
    for draw in range(len(levels)):
        for term in range(offsets.shape[1]):
            for arm in range(len(offsets)):
                levels[draw, term, arm] += offsets[arm, term]
    return levels, _coefficients(loadings, blocks, moves)


@kernel
def _coefficients(loadings: FloatArray, blocks: IntArray, columns: FloatArray) -> FloatArray:
    """`loadings @ columns`, by column, term and arm. Equal arms get exactly the same numbers."""
    arms, terms, _ = loadings.shape
    table = np.empty((columns.shape[1], terms, arms))
    total = np.zeros(columns.shape[1])
    for arm in range(arms):
        start = blocks[arm, 2]
        stop = blocks[arm, 3]
        for term in range(terms):
            for entry in range(max(start, 0), stop):
                loading = loadings[arm, term, entry]
                if loading:
                    for column in range(len(total)):
                        total[column] += loading * columns[entry, column]
            for column in range(len(total)):
                table[column, term, arm] = total[column]
                total[column] = 0.0
    return table


@kernel
def _evaluate(
    table: FloatArray, column: int, terms: FloatArray, first: int, last: int, values: FloatArray
) -> None:
    """Begin `values` with what a column of `_coefficients` gives for a run of arms."""
    first = max(first, 0)  # Told that no index is negative, the compiler takes many at once.
    for place in range(last - first):
        values[place] = terms[0] * table[column, 0, first + place]
    for term in range(1, len(terms)):
        weight = terms[term]
        if weight:
            for place in range(last - first):
                values[place] += weight * table[column, term, first + place]


@kernel
def _from_leader(
    means: FloatArray,
    leader: int,
    outsider: float,
    first: int,
    last: int,
    behind: FloatArray,
    rises: FloatArray,
) -> None:
    """Measure a block's lines from the leader's, whose own place goes to the best outsider."""
    inside = first <= leader < last
    first = max(first, 0)
    best = means[leader]
    rise = rises[leader - first] if inside else 0.0
    for place in range(last - first):
        behind[place] = means[first + place] - best
        rises[place] = rises[place] - rise
    if inside and last - first < len(means):
        behind[leader - first] = outsider - best
        rises[leader - first] = -rise


@kernel
def _leaders(means: FloatArray, blocks: IntArray) -> tuple[int, float]:
    """The best arm, and the best mean outside its block."""
    leader = 0
    outsider = -math.inf
    for arm in range(len(means)):
        if means[arm] > means[leader]:
            leader = arm
    for arm in range(len(means)):
        if blocks[arm, 0] != blocks[leader, 0]:
            outsider = max(outsider, means[arm])
    return leader, outsider


@kernel
def _merged(rows: FloatArray, log_weights: FloatArray) -> FloatArray:
    """Among a few draws of categories many are the same, so the first takes the others' weight."""
    if len(rows) > _FEW:
        return log_weights
    merged = log_weights.copy()
    for row in range(len(rows)):
        equal = _first_equal(rows, row, 0)
        if equal < row:
            merged[equal] = log_add(merged[equal], merged[row])
            merged[row] = -math.inf
    return merged


@kernel
def _first_equal(rows: FloatArray, row: int, since: int) -> int:
    """The first row from `since` on that equals this one, whose work need not be done again."""
    telling = rows.shape[1] - 1  # An arm's own entries follow the shared, and the rest are zero.
    while telling and not rows[row, telling]:
        telling -= 1
    for other in range(since, row):
        if rows[other, telling] != rows[row, telling]:
            continue
        place = 0
        while place < rows.shape[1] and rows[other, place] == rows[row, place]:
            place += 1
        if place == rows.shape[1]:
            return other
    return row
