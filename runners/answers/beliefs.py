"""What the pooled model believes of the options' means. All estimates and chances come from it."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from allocgym.envs import Outcomes
from allocgym.envs.messages import Run
from allocgym.policies import Auto, DoubtAllocation, Narrowing, PooledAllocation
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.simmodels.statistics.series import Series
from allocgym.simmodels.support import FloatArray, IntArray

_MOST_FITTED = 256  # Options. A fit costs the cube of their number.
_MOST_DRAWS = 4000
_MOST_NUMBERS = 1 << 19  # In all the draws of one output.


class Believed(NamedTuple):
    """The posterior of some options' means.

    Attributes:
        options: Those that it covers.
        means: By output and option.
        sds: By output and option.
        draws: By output, draw and option.
        stand_ins: Those of the options that were picked at random to stand for all that it leaves
            out. A draw of one is of the best of those that it stands for.
    """

    options: IntArray
    means: FloatArray
    sds: FloatArray
    draws: FloatArray
    stand_ins: IntArray


def believed(snapshot: Snapshot, series: list[Series], recommended: int) -> Believed:
    """From the model that chose the calls. If there was none, the same kind is fitted now."""
    rng = np.random.default_rng(0)
    options = snapshot.open
    stand_ins = options[:0]
    agent = snapshot.agent.choice if isinstance(snapshot.agent, Auto) else snapshot.agent
    if isinstance(agent, Narrowing) and agent.final:
        options = options[agent.final.arms]
        agent = agent.final.agent
    if not (
        isinstance(agent, PooledAllocation)
        and agent.belief.samples
        and len(agent.beliefs) == len(series)
    ):
        options, rest = _most_sampled(snapshot, series[0].own.counts, recommended)
        stand_ins = rng.choice(rest, min(len(rest), _MOST_FITTED // 2), replace=False)
        options = np.union1d(options, stand_ins)
        agent = _fitted(snapshot, series, options)
        if len(stand_ins) == len(rest) or not snapshot.goal.plain:
            stand_ins = options[:0]

    count = min(_MOST_NUMBERS // len(options), _MOST_DRAWS)
    means, draws = agent.means_and_draws(rng, count)
    for output, each in enumerate(series):
        if each.grounds == "flat":
            tried = each.own.counts[options] > 0
            means[output, tried] = draws[output][:, tried] = each.own.means[options[tried]]
        means[output] = means[output].clip(*each.bounds)
    sds = (draws - means[:, None]).std(axis=1)
    if len(stand_ins):
        places = np.isin(options, stand_ins) & (sds[0] > 0)
        scores = (draws[0][:, places] - means[0, places]) / sds[0, places]
        largest = ndtri_exp(log_ndtr(scores) * len(stand_ins) / len(rest))  # Φ(z)^m is that of m.
        draws[0][:, places] = means[0, places] + sds[0, places] * largest
    return Believed(options, means, sds, draws, stand_ins)


def _most_sampled(
    snapshot: Snapshot, counts: IntArray, recommended: int
) -> tuple[IntArray, IntArray]:
    """Those options, with the recommended one, and the rest that are open."""
    options = np.delete(np.arange(len(counts)), snapshot.dropped)
    order = options[np.lexsort((-counts[options], options != recommended))]
    size = max(_MOST_FITTED // 2, 2 * snapshot.goal.question.top)
    return order[:size], order[size:]


def _fitted(snapshot: Snapshot, series: list[Series], options: IntArray) -> DoubtAllocation:
    task = snapshot.task.among(options)
    agent = DoubtAllocation()
    agent.question = snapshot.goal.question
    agent.reset(task, 0)
    for belief, each in zip(agent.beliefs, series, strict=True):
        runs: list[Run] = [
            (0, int(options.searchsorted(option)), task.contexts[0], values)
            for option, values in each.values_of(options).items()
        ]
        belief.observe(Outcomes.from_runs(runs))
    return agent
