"""The indices pass over what cannot matter, and must equal those from dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import logsumexp

from allocgym.envs import Outcomes, Task
from allocgym.policies import FEVI, LinearModel
from allocgym.policies.beliefs.linear_blocks import blocks_of
from allocgym.policies.numerics.expected_maximum import keep_contenders, log_h
from allocgym.policies.trials import fevi_compiled
from toolkit import rng

SHAPES = st.lists(
    st.tuples(st.integers(1, 4), st.sampled_from([1, 2, 5, 33])), min_size=1, max_size=4
)
SEEDS = st.integers(0, 10_000)


def blocked(shapes, draw):
    """Loadings of two terms and a covariance's root, for blocks of so many arms and entries."""
    loadings = block_diag(*(draw.normal(size=(2 * arms, size)) for arms, size in shapes))
    root = block_diag(*(draw.normal(size=(size, size)) for _, size in shapes))
    return loadings.reshape(-1, 2, len(root)), root


@given(SHAPES, SEEDS, st.booleans(), st.sampled_from([0.1, 30.0]))
def test_the_kernels_equal_the_dense_sums(shapes, seed, common, spread):
    draw = rng(seed)
    loadings, root = blocked(shapes, draw)
    arms, blocks, terms = len(loadings), blocks_of(loadings), draw.normal(size=2)
    assert len(np.unique(blocks, axis=0)) == len(shapes)
    if seed % 2:  # Sparse, as those of a regression are.
        loadings *= np.arange(len(root)) % 11 == 0
    draws, noises = 2 if common else 2 * arms, draw.choice([0.5, 2], arms)
    loadings[shapes[0][0] - 1] = loadings[0]  # Twins, if they have the same noise.
    states, offsets = draw.normal(size=(len(root), draws)), draw.normal(0, spread, (arms, 2))
    offsets[shapes[0][0] - 1] = offsets[0]
    rows, outcomes = draw.choice([-1.0, 0, 2], (draws, 4, 2)), draw.normal(size=draws)
    moves, twins = fevi_compiled.steps(root, loadings, blocks, terms, noises)
    lines = states, moves, offsets, loadings, blocks, rows

    means = np.einsum("dct,atd->dca", rows, offsets[..., None] + loadings @ states)
    logs, values, covariance = [], [], root @ root.T
    for arm, features in enumerate(terms @ loadings):
        move = covariance @ features / np.sqrt(noises[arm] + features @ covariance @ features)
        own = [0, 1] if common else [2 * arm, 2 * arm + 1]
        slopes = np.einsum("dct,ats,s->dca", rows, loadings, move)
        logs.append(logsumexp([log_h(means[d, c], slopes[d, c]) for d in own for c in range(4)]))
        after = (means + outcomes[:, None, None] * slopes).max(axis=2)
        values.append((after - means.max(axis=2))[own].mean())
    found = fevi_compiled.conditioned(*lines, np.zeros(4), twins, 2)
    np.testing.assert_allclose(found, logs, rtol=1e-7, atol=1e-7)
    found = fevi_compiled.unconditioned(*lines, outcomes, twins, 2)
    np.testing.assert_allclose(found, values, atol=1e-9)


@given(SHAPES, SEEDS, st.integers(1, 6))
def test_futures_have_the_covariance_that_the_pipeline_removes(shapes, seed, pending):
    draw = rng(seed)
    loadings, root = blocked(shapes, draw)
    size, seen = len(root), loadings[draw.integers(len(loadings), size=pending), 0] @ root
    cleared = root @ np.linalg.cholesky(np.linalg.inv(np.eye(size) + seen.T @ seen))
    shifts = fevi_compiled.futures(np.zeros(size), root, cleared, blocks_of(loadings), np.eye(size))
    np.testing.assert_allclose(shifts @ shifts.T, root @ root.T - cleared @ cleared.T, atol=1e-7)


@given(SEEDS, st.integers(1, 30), st.sampled_from([0.01, 1.0, 1e4]))
def test_lines_that_are_left_out_add_nothing(seed, lines, spread):
    draw = rng(seed)
    intercepts = np.append(-spread * draw.exponential(size=lines), 0)
    slopes = np.append(draw.normal(size=lines) * 10.0 ** draw.integers(-4, 4, lines), 0)
    whole, kept = log_h(intercepts, slopes), keep_contenders(intercepts, slopes, lines)
    assert log_h(np.append(intercepts[:kept], 0), np.append(slopes[:kept], 0)) == pytest.approx(
        whole, rel=1e-12, abs=1e-12
    )


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (LinearModel(), 4),
        (LinearModel([], {"*": ["1"], "1": ["x"], "2": ["x"]}), 4),
        (LinearModel([], ["1"], 0, [0, 1, 0, 2]), 2),
        (LinearModel([], ["1", "x"], 0, np.arange(1.0, 9)), 4),
        (LinearModel(["x"], ["1"]), 1),
    ],
)
def test_a_fit_by_blocks_is_the_whole_posterior(model, count):
    agent, draw = FEVI(model), rng()
    agent.reset(Task(4, {"x": [-1, 0, 2]}, kind="trial"), 0)
    belief, arms, contexts = agent.belief, np.arange(40) % 4, draw.choice([-1.0, 0, 2], (40, 1))
    agent.observe(Outcomes(arms=arms, contexts=contexts, values=draw.normal(arms)))
    assert len(np.unique(belief.blocks, axis=0)) == count
    rows = np.einsum("nt,nts->ns", belief.labelling.basis(contexts), belief.loadings[arms])
    prior = np.diag(belief.labelling.prior_sds(belief.noises) ** -2.0)
    covariance = np.linalg.inv(prior + rows.T / belief.noises[arms] @ rows)
    np.testing.assert_allclose(belief.root @ belief.root.T, covariance, rtol=1e-6, atol=1e-18)
