"""Pictures of rules beside the truth: who gets which arm, and how a metamodel fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocgym.envs.simulated import SimulatedEnv
from allocgym.policies import Rule
from allocgym.runners.plots.style import colours, literal, styled
from allocgym.runners.view import View
from allocgym.simmodels.support.arrays import FloatArray

_PANELS_IN_A_ROW = 5


@styled
def regions(env: SimulatedEnv, rules: Mapping[str, Rule], view: View) -> Figure:
    """The arm that each rule selects, hatched where it is delta or more from the best."""
    task = env.task
    panels = len(rules) + _knows_truth(env)
    lines = -(-panels // _PANELS_IN_A_ROW)
    height = (2.9 if len(view.axes) == 2 else 1.7) * lines
    figure = Figure(
        figsize=(0.6 + 2.5 * min(panels, _PANELS_IN_A_ROW), 0.7 + height * len(view.slices))
    )
    palette, used, hatched = colours(len(task.arms)), set(), False
    parts = figure.subfigures(len(view.slices), squeeze=False)[:, 0]
    for part, fixed in zip(parts, view.slices, strict=True):
        contexts = view.contexts(fixed)
        choices = [(literal(name), rule.select(contexts)) for name, rule in rules.items()]
        good = np.ones((len(contexts), len(task.arms)), dtype=bool)
        if env.truth is not None and _knows_truth(env):
            means = env.truth.means_at(contexts)
            good = env.truth.is_good(means.max(axis=1, keepdims=True) - means)
            choices.insert(0, ("True best", means.argmax(axis=1)))
        grid = part.subplots(lines, min(panels, _PANELS_IN_A_ROW), sharey=True, squeeze=False)
        for axes in grid.flat[panels:]:
            axes.remove()
        for axes, (title, arms) in zip(grid.flat, choices, strict=False):
            bad = ~good[np.arange(len(arms)), arms]
            _paint(axes, view, arms, bad, palette)
            axes.set_title(title)
            used |= set(arms.tolist())
            hatched |= bool(bad.any())
        part.suptitle(literal(view.caption(fixed)), x=0.01, ha="left", fontweight="bold")
    handles = [Patch(color=palette[arm], label=literal(task.arms[arm])) for arm in sorted(used)]
    if hatched:
        label = f"{task.delta:.3g} or more from the best" if task.delta else "not the best"
        handles.append(Patch(facecolor="none", edgecolor="black", hatch="xxx", label=label))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
    return figure


@styled
def fits(env: SimulatedEnv, rules: Mapping[str, Any], view: View) -> Figure:
    """Each metamodel's prediction along the view's first covariate."""
    contexts = np.tile(view.slices[0], (len(view.ticks[0]), 1))
    contexts[:, view.axes[0]] = view.ticks[0]
    curves = {literal(name): rule.predict(contexts) for name, rule in rules.items()}
    figure = Figure(figsize=(7, 4))
    axes = figure.subplots()
    lines = [axes.plot(view.ticks[0], curve)[0] for curve in curves.values()]
    if _knows_truth(env):
        lines += axes.plot(view.ticks[0], np.ravel(env.instance.mean(contexts)), "k:")
    axes.set(xlabel=literal(view.covariates.names[view.axes[0]]), ylabel="mean outcome")
    figure.legend(lines, [*curves, "true mean"][: len(lines)], loc="outside right upper")
    return figure


def _knows_truth(env: SimulatedEnv) -> bool:
    return env.truth is not None and env.instance.has_mean and env.task.utility is None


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
        field = view.covariates.schema.fields[column]
        axis.set_label_text(literal(field.name))
        if field.labels:
            axis.set_ticks(values, list(map(literal, field.labels)))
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
