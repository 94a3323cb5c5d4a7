"""Pictures of rules beside the truth: who gets which arm, and how a metamodel fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.spec import ContestSpec, PlotGrid
from allocgym.runners.contests.view import View
from allocgym.runners.plots.names import NARROW, legend_below, literal, literals
from allocgym.runners.plots.style import colours, contest_in, styled, subplots
from allocgym.simmodels.support import FloatArray

_PANELS_IN_A_ROW = 6


@styled
def regions(results: Results, env: str | None = None) -> Figure:
    """Draw the first replication's rules over the covariates, beside the truth if that is known.

    A rule is hatched where its arm is delta or more from the best. By default the axes are the
    first two covariates, and the others are held at their medians.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure with a panel for each agent, coloured by the arm chosen. For a metamodel it has
        each agent's fit as a curve.
    """
    contest = contest_in(results, env)
    rules = {agent: rule for (name, agent), rule in results.rules.items() if name == contest.name}
    if not rules or contest.plot_grid is None:
        raise ValueError(f"{contest.name!r} has no covariates, or no rules to draw over them")
    if contest.kind == "metamodel":
        return _fits(contest.plot_grid, rules)
    return _choices(contest, contest.plot_grid, rules)


def _choices(contest: ContestSpec, plot_grid: PlotGrid, rules: Mapping[str, Any]) -> Figure:
    view, best, good, _ = plot_grid
    panels = len(rules) + (best is not None)
    lines = -(-panels // _PANELS_IN_A_ROW)
    height = (2.9 if len(view.axes) == 2 else 1.7) * lines
    figure = Figure(
        figsize=(0.6 + 2.5 * min(panels, _PANELS_IN_A_ROW), 0.7 + height * len(view.slices))
    )
    named = dict(zip(literals(rules, NARROW), rules.values(), strict=True))
    palette = colours(len(contest.arms))
    used = set()
    hatched = False
    parts = figure.subfigures(len(view.slices), squeeze=False)[:, 0]
    for place, (part, fixed) in enumerate(zip(parts, view.slices, strict=True)):
        contexts = view.contexts(fixed)
        choices = [(name, rule.select(contexts)) for name, rule in named.items()]
        if best is not None:
            choices.insert(0, ("True best", best[place].argmax(axis=1)))
        grid = part.subplots(lines, min(panels, _PANELS_IN_A_ROW), sharey=True, squeeze=False)
        for axes in grid.flat[panels:]:
            axes.remove()
        for axes, (title, arms) in zip(grid.flat, choices, strict=False):
            bad = np.zeros(1) if good is None else good[place, np.arange(len(arms)), arms] == 0
            _paint(axes, view, arms, bad, palette)
            axes.set_title(title)
            used |= set(arms.tolist())
            hatched |= bool(bad.any())
        part.suptitle(
            literal(view.caption(fixed), int(10 * figure.get_figwidth())),
            x=0.01,
            ha="left",
            fontweight="bold",
        )
    handles = [Patch(color=palette[arm], label=literal(contest.arms[arm])) for arm in sorted(used)]
    if hatched:
        label = f"{contest.delta:.3g} or more from the best" if contest.delta else "not the best"
        handles.append(Patch(facecolor="none", edgecolor="black", hatch="xxx", label=label))
    legend_below(figure, handles, 6)
    return figure


def _fits(plot_grid: PlotGrid, rules: Mapping[str, Any]) -> Figure:
    view = plot_grid.view
    contexts = view.line()
    curves = {
        name: rules[own].predict(contexts) for name, own in zip(literals(rules), rules, strict=True)
    }
    figure, axes = subplots(7, 4)
    lines = [axes.plot(view.ticks[0], curve)[0] for curve in curves.values()]
    if plot_grid.curve is not None:
        lines += axes.plot(view.ticks[0], plot_grid.curve, "k:")
    axes.set(xlabel=literal(view.schema.names[view.axes[0]]), ylabel="mean outcome")
    figure.legend(lines, [*curves, "true mean"][: len(lines)], loc="outside right upper")
    return figure


def _paint(axes: Axes, view: View, arms: Any, bad: Any, palette: list[Any]) -> None:
    ticks = [*view.ticks, np.zeros(1)][:2]
    x, y = map(_edges, ticks)
    shape = len(ticks[0]), len(ticks[1])
    colour_map = ListedColormap(palette)
    axes.pcolormesh(
        x, y, arms.reshape(shape).T, cmap=colour_map, vmin=-0.5, vmax=len(palette) - 0.5
    )
    if bad.any():  # Each cell is given by both its edges, so the hatching follows them exactly.
        doubled = bad.reshape(shape).T.repeat(2, axis=0).repeat(2, axis=1).astype(float)
        corners = x.repeat(2)[1:-1], y.repeat(2)[1:-1]
        axes.contourf(*corners, doubled, levels=[0.5, 1.5], colors="none", hatches=["xxx"])
    for axis, column, values in zip((axes.xaxis, axes.yaxis), view.axes, view.ticks, strict=False):
        field = view.schema.fields[column]
        axis.set_label_text(literal(field.name, NARROW))
        if field.labels:
            axis.set_ticks(values, literals(field.labels, max(8, NARROW // len(field.labels))))
        elif len(values) <= 5:
            axis.set_ticks(values)
    if len(view.axes) == 1:
        axes.set_yticks([])
    if axes.get_subplotspec().colspan.start:  # type: ignore[union-attr]
        axes.set_ylabel("")


def _edges(centres: FloatArray) -> FloatArray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
