"""A picture of an episode so far. Like an agent, it knows the outcomes and not the truth."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from allocgym.envs.messages import Task
from allocgym.simmodels.statistics.moments import Moments

_MOST_ARMS = 60
_MOST_NAMES = 12
_MOST_CONTEXTS = 4
_LEADER = "#d55e00"
_OTHER = "#0072b2"


def picture(task: Task, moments: Moments, samples: int) -> np.ndarray:
    """Sample means with two standard errors each way, over the counts. It is 640 by 400 pixels."""
    figure = Figure((6.4, 4), dpi=100)
    figure.subplots_adjust(0.13, 0.14, 0.97, 0.91, hspace=0.08)
    above, below = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    counts, means, squares = (
        column.reshape(-1, len(task.arms))
        for column in (moments.counts, moments.means, moments.squares)
    )
    means = np.where(counts > 0, means, -np.inf)
    errors = 2 * np.sqrt(squares / np.maximum(counts * (counts - 1.0), 1))
    leads = (means == means.max(axis=1, keepdims=True)) & (len(task.arms) > 1)
    title = f"{samples:,} of {task.budget:,} samples" if task.budget else f"{samples:,} samples"

    shown: Any
    places: Any
    if task.kind == "metamodel":
        shown = (slice(None), 0)
        places = task.contexts[:, 0]
        label = task.covariates.names[0]
        width = (np.ptp(places) or 1) / min(len(places), 100)
    else:  # The most sampled, in their own order.
        rows, arms = (
            np.sort(np.argsort(-counts.sum(axis=axis), kind="stable")[:most])
            for axis, most in ((1, _MOST_CONTEXTS), (0, _MOST_ARMS))
        )
        shown = np.ix_(rows, arms)
        width = 0.8 / len(rows)
        places = np.arange(len(arms)) + width * (np.arange(len(rows))[:, None] + 0.5) - 0.4
        label = "arm" if len(arms) == len(task.arms) else f"the {len(arms)} most sampled arms"
        if len(counts) > 1:
            label += f", with {len(rows)} of {len(counts):,} contexts side by side"
        named = np.arange(len(arms) if len(arms) <= _MOST_NAMES else 0)
        names = [task.arms[arm][: 56 // len(arms)] for arm in arms[named]]
        below.set_xticks(named, names, parse_math=False)

    places, counts, means, errors, leads = (
        np.ravel(x) for x in (places, counts[shown], means[shown], errors[shown], leads[shown])
    )
    for own, colour in ((leads, _LEADER), (~leads, _OTHER)):
        own = own & (counts > 0)
        heights = task.sign * means[own]
        above.errorbar(places[own], heights, errors[own], fmt="o", color=colour, markersize=4)
        below.bar(places[own], counts[own], 0.9 * width, color=colour)
    above.set(ylabel="mean ± 2 s.e.", title=title)
    below.set(ylabel="outcomes", xlim=(places.min() - width, places.max() + width))
    below.set_ylim(0, 1.1 * max(counts.max(), 1))
    below.set_xlabel(label, parse_math=False)
    below.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
