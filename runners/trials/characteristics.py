"""A design's operating characteristics: what is kept of each trial, and the table of all."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from allocgym.envs.scoring import Truth
from allocgym.runners.episodes.episode import Episode
from allocgym.runners.episodes.trial_log import TrialLog
from allocgym.runners.trials.effects import effects_of, gappy
from allocgym.simmodels.support import FloatArray

Summary = dict[str, Any]
ENDINGS = ("superiority", "equivalence", "futility", "guarantee", "inconclusive")
_PERIODS = 20
_ALPHA = 0.05
_QUANTILE = 1.959964
_MEANS = (
    *("true_claims", "false_claims", "selected_best", "on_best", "total_outcome"),
    *("bias", "coverage", "analyze_bias", "analyze_coverage", "analyze_rejects"),
)
COLUMNS = [
    "replications",
    *(f"{name}{end}" for name in ("samples", "samples_sd") for end in ("", "_error")),
    *("samples_q25", "samples_median", "samples_q75"),
    *(f"{name}{end}" for name in (*ENDINGS, *_MEANS) for end in ("", "_error")),
]


def summary_of(episode: Episode, truth: Truth | None) -> Summary | None:
    """What a tournament keeps of one trial, as JSON. A figure that cannot be had is left out."""
    if (trial := episode.trial) is None:
        return None
    log = trial.log
    count = len(log.labels)
    certified = episode.guarantee is not None and episode.guarantee.holds
    ending = trial.conclusion.kind if trial.conclusion else ENDINGS[-1 - certified]
    contexts, weights = (
        (truth.points, truth.weights) if truth else trial.task.covariates.representative(256)
    )
    selected = np.bincount(episode.rule.select(contexts), weights, count)
    length = trial.task.budget or (log.looks[-1] if log.looks else None)
    periods = np.arange(len(log.arms)) * _PERIODS // (length or max(len(log.arms), 1))
    cells = periods.clip(max=_PERIODS - 1) * count + log.arms
    found: Summary = {"total_outcome": np.nansum(log.outcomes)}
    if truth is not None:
        means = truth.weights @ truth.means
        right = trial.conclusion.is_true(means) if trial.conclusion else episode.metrics["pgs"]
        if (
            certified
            and not trial.conclusion
            and episode.guarantee
            and episode.score.gaps is not None
        ):
            right = truth.share(truth.is_good(episode.score.gaps, episode.guarantee.delta))
        claims = ending != "inconclusive"
        found |= {"true_claims": claims * right, "false_claims": claims * (1 - right)}
        found["selected_best"] = episode.metrics["pcs"]
        if len(log.arms) and not trial.task.covariates.names:
            found["on_best"] = np.mean(truth.gaps[0, log.arms] == 0)
        elif len(log.arms) and truth.everywhere:
            best = truth.best_and_good_at(trial.contexts)[0]
            found["on_best"] = best[np.arange(len(best)), log.arms].mean()
        means = trial.task.sign * means + trial.drift
        found |= _plain_errors(log, int(selected.argmax()), means)
        found |= _analysis_errors(log, int(selected.argmax()), means)
    return {
        "ending": ending,
        "selected": selected.tolist(),
        "periods": np.bincount(cells, minlength=_PERIODS * count).tolist(),
        "length": length,
        "figures": {name: float(value) for name, value in found.items() if np.isfinite(value)},
    }


def _plain_errors(log: TrialLog, arm: int, means: FloatArray) -> Summary:
    """Of the selected arm's sample mean and its usual interval, which ignore the design."""
    own = log.outcomes[(log.arms == arm) & ~np.isnan(log.outcomes)]
    if len(own) < 2:
        return {}
    error = own.mean() - means[arm]
    return {"bias": error, "coverage": abs(error) <= _QUANTILE * own.std(ddof=1) / len(own) ** 0.5}


def _analysis_errors(log: TrialLog, arm: int, means: FloatArray) -> Summary:
    """Of `analyze` with its defaults. An effect without an interval neither errs nor rejects."""
    chances = log.probabilities
    if chances is None or len(means) < 2 or (log.tailored and gappy(chances)):
        return {}
    if np.isnan(log.outcomes).all() or (chances.max(axis=1) == 1).all():
        return {}
    control = log.labels.index(log.control) if isinstance(log.control, str) else log.control or 0
    _, own, effects = effects_of(log, control, _ALPHA)
    truth = means - means[control]
    return {
        "analyze_bias": own.values[arm] - means[arm],
        "analyze_coverage": not ((effects.lows > truth) | (effects.highs < truth)).any(),
        "analyze_rejects": (effects.p_values < _ALPHA).any(),
    }


class Trials:
    """One agent's trials in one environment, gathered a replication at a time."""

    def __init__(self, arms: Sequence[str]) -> None:
        self._arms = arms
        self._sizes: list[int] = []
        self._endings: list[str] = []
        self._selected: list[list[float]] = []
        self._figures: dict[str, list[float]] = {name: [] for name in _MEANS}
        self._periods = np.zeros((_PERIODS, len(arms)))
        self.length: int | None = None
        """The most subjects that a trial could have, if there is a most."""

    def add(self, summary: Summary, size: int) -> None:
        self._sizes.append(size)
        self._endings.append(summary["ending"])
        self._selected.append(summary["selected"])
        self._periods += np.reshape(summary["periods"], self._periods.shape)
        self.length = summary["length"]
        for name, value in summary["figures"].items():
            self._figures[name].append(value)

    @property
    def count(self) -> int:
        return len(self._sizes)

    def over_time(self) -> tuple[FloatArray, FloatArray]:
        """The edges of some periods, and the share of the trials' subjects on each arm in each."""
        if self.length is None:
            totals = self._periods.sum(axis=1, keepdims=True).clip(min=1)
            return np.linspace(0, 1, _PERIODS + 1), self._periods / totals
        edges = np.ceil(np.arange(_PERIODS + 1) * self.length / _PERIODS)
        return edges, self._periods / (self.count * np.diff(edges).clip(min=1)[:, None])

    def row(self) -> dict[str, float]:
        sizes = np.array(self._sizes, dtype=float)
        endings = np.array(self._endings)
        squares = (sizes - sizes.mean()) ** 2 * self.count / max(self.count - 1, 1)
        variance, its_error = _mean_and_error(squares)
        row = {
            "replications": self.count,
            "samples_sd": variance**0.5,
            "samples_sd_error": its_error / (2 * variance**0.5) if variance else 0.0,
        }
        quartiles = np.quantile(sizes, [0.25, 0.5, 0.75])
        row |= dict(zip(("samples_q25", "samples_median", "samples_q75"), quartiles, strict=True))
        for name, values in self._columns(sizes, endings):
            row[name], row[f"{name}_error"] = _mean_and_error(np.asarray(values, dtype=float))
        return row

    def _columns(self, sizes: FloatArray, endings: np.ndarray) -> Iterator[tuple[str, Any]]:
        yield "samples", sizes
        yield from ((ending, endings == ending) for ending in ENDINGS)
        yield from self._figures.items()
        names = (f"selected {arm}" for arm in self._arms)
        yield from zip(names, np.transpose(self._selected), strict=True)


def _mean_and_error(values: FloatArray) -> tuple[float, float]:
    if len(values) < 2:
        return values.item() if len(values) else np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
