"""How good `select`'s answers are on SimOpt's models, beside Optuna's and sim-tools' OCBA's.

A loss is an opportunity cost: how far the mean of the option chosen is from the best mean. From
Python, `compare(["factors", "plain"], runs=20)` gives each run's, and `report` tabulates them.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import optuna
from joblib import Parallel, delayed
from sim_tools.ovs.fixed_budget import OCBA
from simopt_models import DESIGNS, Bank, bank

import allocgym
from allocgym.simmodels.support.checks import figure

SAMPLES = 20
"""The budget, for each option."""

RUNS = 200

Method = Callable[[Bank, int], int]
"""Takes a bank and a seed, and returns the column that it chooses."""

Losses = dict[str, dict[str, np.ndarray]]
"""The loss of each run, by method and then by model."""


def selecting(
    bank: Bank, seed: int, factors: bool, shuffled: bool = False, paired: bool = False
) -> int:
    """Shuffling deals the bank's columns out to the grid's points, alike for the same seed."""
    design, options = bank.design, bank.design.options
    order = np.arange(len(options))
    if shuffled:
        np.random.default_rng([seed, 1]).shuffle(order)
    columns = {tuple(option.values()): int(i) for option, i in zip(options, order, strict=True)}

    def column(option: dict[str, int]) -> int:
        return columns[tuple(option[name] for name in design.levels)]

    result = allocgym.select(
        lambda option, rng: bank.replay(column(option), rng),
        allocgym.grid(**{k: list(v) for k, v in design.levels.items()}) if factors else options,
        budget=SAMPLES * len(options),
        minimize=design.minimize,
        seed=seed,
        paired=paired,
    )
    return column(result.best)


def equal_allocation(bank: Bank, seed: int) -> int:
    rng, columns = np.random.default_rng(seed), range(len(bank.losses))
    totals = [sum(bank.replay(column, rng) for _ in range(SAMPLES)) for column in columns]
    return int(np.argmin(totals) if bank.design.minimize else np.argmax(totals))


def optuna_study(bank: Bank, seed: int) -> int:
    """TPE is Optuna's default sampler, and is named only to seed it."""
    rng = np.random.default_rng(seed)
    sizes = {name: len(levels) for name, levels in bank.design.levels.items()}

    def column(indices: dict[str, int]) -> int:
        return int(np.ravel_multi_index([indices[name] for name in sizes], list(sizes.values())))

    def objective(trial: optuna.Trial) -> float:
        tried = column({name: trial.suggest_int(name, 0, size - 1) for name, size in sizes.items()})
        return sum(bank.replay(tried, rng) for _ in range(SAMPLES)) / SAMPLES

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    direction = "minimize" if bank.design.minimize else "maximize"
    study = optuna.create_study(direction=direction, sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=len(bank.losses))
    return column(study.best_params)


class Replayer:
    """A bank as a sim-tools model.

    Its OCBA takes a variance about the absolute value of the mean, which is wrong for a negative
    mean. So outcomes are measured from the bank's lowest, which changes no difference of two.
    """

    def __init__(self, bank: Bank, seed: int) -> None:
        self.bank, self.rng, self.lowest = bank, np.random.default_rng(seed), bank.outcomes.min()

    def register_observer(self, observer: OCBA) -> None:
        self.observer = observer

    def simulate(self, column: int) -> None:
        self.observer.feedback(self, column, self.bank.replay(column, self.rng) - self.lowest)


def sim_tools_ocba(bank: Bank, seed: int, first_stage: int = SAMPLES // 2) -> int:
    """Five samples at a time, after the first stage."""
    options, aim = len(bank.losses), "min" if bank.design.minimize else "max"
    solver = OCBA(Replayer(bank, seed), options, SAMPLES * options, 5, n_0=first_stage, obj=aim)
    with np.errstate(divide="ignore", invalid="ignore"):  # Sample means can tie.
        return int(solver.solve())


METHODS: dict[str, Method] = {
    "factors": partial(selecting, factors=True),
    "plain": partial(selecting, factors=False),
    "shuffled factors": partial(selecting, factors=True, shuffled=True),
    "shuffled plain": partial(selecting, factors=False, shuffled=True),
    "Optuna": optuna_study,
    "sim-tools OCBA": sim_tools_ocba,
    "equal allocation": equal_allocation,
    "paired factors": partial(selecting, factors=True, paired=True),
    "paired plain": partial(selecting, factors=False, paired=True),
}


class Contrast(NamedTuple):
    """One method's loss over another's. A target caps the geometric mean over the models."""

    ours: str
    theirs: str
    target: float | None = None


UNPAIRED = [
    Contrast("factors", "plain", 0.65),
    Contrast("factors", "Optuna", 1 / 3),
    Contrast("factors", "sim-tools OCBA"),
    Contrast("shuffled factors", "shuffled plain", 1.15),
]
PAIRED = [Contrast("paired factors", "paired plain")]


def loss(method: Method, model: str, seed: int) -> float:
    return float(bank(model).losses[method(bank(model), seed)])


def compare(
    methods: Iterable[str] = METHODS,
    runs: int = RUNS,
    models: Iterable[str] = DESIGNS,
    workers: int = -1,
) -> Losses:
    """Every method has the same seeds on a model, and no two models share one."""
    chosen, models = {name: METHODS[name] for name in methods}, list(models)
    for model in models:
        bank(model)  # So that the workers find it on disk.

    def losses(method: Method, model: str) -> np.ndarray:
        seeds = (run * len(DESIGNS) + list(DESIGNS).index(model) for run in range(runs))
        return np.array(Parallel(workers)(delayed(loss)(method, model, seed) for seed in seeds))

    return {name: {m: losses(method, m) for m in models} for name, method in chosen.items()}


def standard_error(values: np.ndarray) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))


def geometric_mean(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float, float]:
    """Of the ratios of mean losses, with a 95% interval by the delta method on its logarithm.

    The interval is for these models: it covers the noise of the runs, not the choice of models.
    """
    centre = np.mean([np.log(ours.mean() / theirs.mean()) for ours, theirs in pairs])
    influence = np.mean([ours / ours.mean() - theirs / theirs.mean() for ours, theirs in pairs], 0)
    half = 1.96 * standard_error(influence)
    return np.exp(centre), np.exp(centre - half), np.exp(centre + half)


def ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    if theirs.any():
        return f"{ours.mean() / theirs.mean():.2f}"
    return "∞" if ours.any() else "0 / 0"


def verdict(pairs: list[tuple[np.ndarray, np.ndarray]], target: float | None) -> str:
    """A loss of zero has no logarithm, so its model is left out, and the cell says so.

    That must not hide a defeat: to lose where the other method never does misses the target.
    """
    usable = [(ours, theirs) for ours, theirs in pairs if ours.any() and theirs.any()]
    missed = any(ours.any() and not theirs.any() for ours, theirs in pairs)
    shown = "none"
    if usable:
        mean, low, high = geometric_mean(usable)
        shown = f"{mean:.2f} ({low:.2f} to {high:.2f})"
        missed |= target is not None and mean > target
    if len(usable) < len(pairs):
        shown += f", without {len(pairs) - len(usable)} where a loss is zero"
    if target is None:
        return f"{shown} | "
    if missed:
        return f"{shown} | {target:.3g}, MISSED"
    return f"{shown} | {target:.3g}"


def section(losses: Losses, contrasts: list[Contrast]) -> Iterator[str]:
    models = list(next(iter(losses.values())))
    names, rule = " | ".join(model.replace("_", " ") for model in models), "--:|" * len(models)
    yield f"| mean loss ± standard error | {names} |\n|---|{rule}"
    for method, by_model in losses.items():
        runs = (by_model[model] for model in models)
        cells = " | ".join(f"{figure(x.mean())} ± {figure(standard_error(x))}" for x in runs)
        yield f"| {method} | {cells} |"
    if contrasts := [c for c in contrasts if c.ours in losses and c.theirs in losses]:
        yield f"\n| ratio | {names} | geometric mean (95% interval) | at most |"
        yield f"|---|{rule}--:|--:|"
    for ours, theirs, target in contrasts:
        pairs = [(losses[ours][model], losses[theirs][model]) for model in models]
        cells = " | ".join(ratio(*pair) for pair in pairs)
        yield f"| {ours} / {theirs} | {cells} | {verdict(pairs, target)} |"


def report(losses: Losses) -> Iterator[str]:
    """The unpaired losses and their ratios, and then the paired, as far as they were run."""
    paired = {name: runs for name, runs in losses.items() if name.startswith("paired")}
    unpaired = {name: runs for name, runs in losses.items() if name not in paired}
    if unpaired:
        yield from section(unpaired, UNPAIRED)
    if unpaired and paired:
        yield ""
    if paired:
        yield from section(paired, PAIRED)


def table(methods: Iterable[str] = METHODS, runs: int = RUNS, workers: int = -1) -> Iterator[str]:
    """The paired methods, which are slower and have no target, get half the runs."""
    losses: Losses = {}
    for name in methods:
        losses |= compare([name], runs // (1 + name.startswith("paired")), workers=workers)
    yield from report(losses)
