"""A selection's figures."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from allocgym.runners.answers.findings import STATUSES, Findings
from allocgym.runners.answers.summary import RunSummary
from allocgym.runners.experiment.options import label_of
from allocgym.runners.plots.names import legend_below, literal, literals
from allocgym.runners.plots.style import colours, styled, subplots
from allocgym.simmodels.support import FloatArray

_ROWS = 15
_PANELS = 6
_TICKS = 8
_BINS = 12
_DOTS = 2000
_KINDS = dict(zip(STATUSES, ("#0072B2", "#E69F00", "#B8C4D2", "#5F6B7A"), strict=True))


@styled
def main(summary: RunSummary) -> Figure:
    """The figure that shows the answer best."""
    if summary.found is None:
        return _rule(summary)
    draw = _pareto if summary.goal.question.objectives > 1 else _intervals
    return draw(summary, summary.found)


@styled
def samples(summary: RunSummary) -> Figure:
    """The most sampled options, in the order of the table."""
    order = summary.ranking.order
    found = summary.found
    every = summary.ranking.own["samples"]
    shown = order[np.sort(np.argsort(-every[order], kind="stable")[:_ROWS])]
    names = literals(summary.names[place] for place in shown)
    counts = list(every[shown])
    shades = [_KINDS["chosen"]] * len(shown) if found is None else list(_shades(found, shown))
    if len(order) > len(shown):
        names.append(f"the other {len(order) - len(shown):,} together")
        counts.append(every.sum() - sum(counts))
        shades.append("#D5DAE0")
    figure, axes = subplots(7.5, 0.9 + 0.26 * len(names))
    axes.bar_label(axes.barh(range(len(names)), counts, color=shades), fmt="{:,.0f}", padding=3)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="samples", ylim=(len(names) - 0.4, -0.6))
    axes.margins(x=0.1)
    return figure


@styled
def response(summary: RunSummary) -> Figure:
    """A panel for each factor: every option's mean, and a line through the first in the table."""
    found = summary.found
    factors = summary.options.factors
    sign = summary.goal.signs[0]
    assert found is not None
    assert factors is not None
    places = {name: factors[name].places for name in factors.informative}
    figure, panels = _panels(len(places))
    first = found.order[0]
    sizes = 8 + 70 * np.sqrt(found.counts / found.counts.max())
    for axes, name in zip(panels, places, strict=False):
        levels = factors[name].levels
        own = places[name]
        others = [column == column[first] for other, column in places.items() if other != name]
        alike = np.flatnonzero(np.all([own >= 0, *others], axis=0))
        alike = alike[np.argsort(own[alike])]
        if factors[name].numeric:
            axes.plot(
                own[alike],
                sign * np.where(found.counts > 0, found.shown, found.estimates)[0, alike],
                color=_KINDS["chosen"],
                lw=1.2,
            )
        back = _drawn(found)
        axes.scatter(
            own[back],
            sign * found.shown[0, back],
            sizes[back],
            _shades(found, back),
            alpha=0.8,
            lw=0,
            zorder=2,
        )
        ticks = range(0, len(levels), math.ceil(len(levels) / _TICKS))
        texts = [literal(summary.names.shortened(label_of(levels[tick])), 14) for tick in ticks]
        axes.set_xticks(
            ticks, texts, **({"rotation": 40, "ha": "right"} if len("".join(texts)) > 32 else {})
        )
        axes.set(xlabel=literal(name), xlim=(-0.5, len(levels) - 0.5))
    ordinary = _ordinary(found)
    panels[0].set_ylim(_span(sign * found.shown[0, ordinary]))
    figure.supylabel(literal(summary.output()), fontsize="medium")
    _legend(figure, found)
    return figure


def _intervals(summary: RunSummary, found: Findings) -> Figure:
    """A panel for the objective, and one for each constraint."""
    shown = found.order[:_ROWS]
    goal = summary.goal
    outputs = min(len(goal.names), 4)
    figure = Figure(figsize=(5.5 + 2 * outputs, 1.3 + 0.28 * len(shown)))
    panels = figure.subplots(1, outputs, sharey=True, squeeze=False)[0]
    rows = np.arange(len(shown))
    shades = _shades(found, shown)
    for output, axes in enumerate(panels):
        means, lows, highs = (
            goal.signs[output] * t[output, shown] for t in (found.shown, found.lows, found.highs)
        )
        limits = [end for end in goal.limits.get(goal.names[output], ()) if math.isfinite(end)]
        # The scale is that of the leaders. A wider interval runs off the edge.
        span = _span(
            np.r_[
                means[np.isin(shown, _ordinary(found)) | (output > 0)], lows[:3], highs[:3], limits
            ]
        )
        known = np.isfinite(lows) | np.isfinite(highs)
        ends = lows[known].clip(*span), highs[known].clip(*span)
        axes.hlines(rows[known], *ends, colors=list(shades[known]), lw=2)
        fills = np.where(known, shades, "white")  # A bare dot would look certain.
        axes.scatter(means, rows, 30, fills, edgecolors=shades, zorder=3)
        for limit in limits:
            axes.axvline(limit, color="#D55E00", ls="--", lw=1)
        axes.set(xlim=span, xlabel=literal(summary.output(output)))
        axes.xaxis.set_major_locator(MaxNLocator(7 if outputs == 1 else 4))
        axes.grid(axis="x", color="#EEF0F3")
        axes.set_axisbelow(True)
    panels[0].set_yticks(rows, literals(summary.names[place] for place in shown))
    panels[0].set_ylim(len(shown) - 0.4, -0.6)
    _legend(figure, found)
    return figure


def _pareto(summary: RunSummary, found: Findings) -> Figure:
    figure, axes = subplots(7.5, 4.8)
    signs = np.array(summary.goal.signs[:2])[:, None]
    back = _drawn(found)
    chosen = found.chosen
    means = signs * found.shown[:2]
    axes.plot(*means[:, chosen], color=_KINDS["chosen"], lw=1, zorder=1)
    axes.scatter(means[0, back], means[1, back], 34, _shades(found, back), zorder=2)
    for row, place in enumerate(chosen[:_ROWS], 1):
        axes.annotate(
            str(row),
            tuple(means[:, place]),
            (-5, -11),
            textcoords="offset points",
            ha="right",
            fontsize=9,
        )
    shown = np.union1d(_ordinary(found), chosen).astype(np.int64)
    axes.set(xlabel=literal(summary.output(0)), xlim=_span(means[0, shown]))
    axes.set(ylabel=literal(summary.output(1)), ylim=_span(means[1, shown]))
    _legend(figure, found)
    return figure


def _rule(summary: RunSummary) -> Figure:
    """For each covariate: the share of subjects with each value that get each option."""
    covariates = summary.task.covariates
    labels = summary.names
    contexts = covariates.sample(20_000, np.random.default_rng(0))
    choices = summary.rule.select(contexts)
    used = np.unique(choices).tolist()
    figure, panels = _panels(len(covariates))
    for axes, field, values in zip(panels, covariates.schema.fields, contexts.T, strict=False):
        levels = np.unique(values)
        if field.labels or len(levels) <= _BINS:
            bins = np.searchsorted(levels, values)
            middles = np.arange(len(levels))
            widths = 0.8
            names = [field.labels[int(v)] if field.labels else f"{v:g}" for v in levels]
            axes.set_xticks(middles, [literal(name, 14) for name in names], rotation=40, ha="right")
        else:
            edges = np.linspace(
                np.quantile(values, 0.005), np.quantile(values, 0.995), 3 * _BINS + 1
            )
            bins = np.digitize(values, edges[1:-1])
            middles = (edges[1:] + edges[:-1]) / 2
            widths = edges[1] - edges[0]
        totals = np.bincount(bins, minlength=len(middles)).clip(min=1)
        below = np.zeros(len(middles))
        for option, shade in zip(used, colours(len(used)), strict=True):
            shares = np.bincount(bins, choices == option, len(middles)) / totals
            axes.bar(middles, shares, widths, below, color=shade, label=literal(labels[option]))
            below = below + shares
        axes.set(xlabel=literal(field.name), ylim=(0, 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.supylabel("share of subjects", fontsize="medium")
    legend_below(figure, panels[0].containers[:_ROWS], 3)
    return figure


def _panels(count: int) -> tuple[Figure, list[Any]]:
    count = min(count, _PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(7.5 + (columns > 2), 0.6 + 3 * rows))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel().tolist()
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _shades(found: Findings, options: np.ndarray) -> np.ndarray:
    return np.array(list(_KINDS.values()))[found.statuses[options]]


def _drawn(found: Findings) -> np.ndarray:
    """The options that get a dot, with the best last so that it lies on top."""
    return found.order[found.counts[found.order] > 0][:_DOTS][::-1]


def _legend(figure: Figure, found: Findings) -> None:
    kinds = [list(_KINDS.items())[kind] for kind in np.unique(found.statuses)]
    dots = [Line2D([], [], marker="o", ls="", color=shade, label=name) for name, shade in kinds]
    figure.legend(handles=dots, loc="outside lower center", ncols=len(dots))


def _ordinary(found: Findings) -> np.ndarray:
    """The sampled options, less any whose penalty would flatten the rest."""
    tried = _drawn(found)
    tried = tried[~np.isnan(found.shown[0, tried])]
    means = found.shown[0, tried]
    widths = (found.highs - found.lows)[0, tried]
    scale = widths.min() if np.isfinite(widths).any() else np.ptp(means)
    middle = np.quantile(means, 0.75, method="lower")
    return tried[means >= middle - 20 * max(means.max() - middle, scale)]


def _span(values: FloatArray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    least, most = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    margin = 0.08 * (most - least) or 0.05 * abs(most) or 1.0
    return least - margin, most + margin
