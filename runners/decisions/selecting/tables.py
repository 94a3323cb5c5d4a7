"""A selection's two tables: a row for each option, and a row for each call."""

from typing import Any

import numpy as np
import pandas as pd

from allocgym.policies import Rule
from allocgym.policies.rules.base import MeanRule
from allocgym.runners.decisions.selecting.findings import Findings, series_of
from allocgym.runners.decisions.selecting.options import Options
from allocgym.runners.decisions.selecting.progress import Progress
from allocgym.simmodels.support import FloatArray

Columns = dict[str, Any]


def by_option(progress: Progress, options: Options, found: Findings) -> pd.DataFrame:
    sign = progress.goal.signs[0]
    low, high = (sign * found.lows[0], sign * found.highs[0])[::sign]
    own = {
        "samples": found.counts,
        "mean": sign * found.means[0],
        "low": low,
        "high": high,
        "estimate": sign * found.estimates[0],
        "chance_best": found.chances,
        **({"chance_feasible": found.chances_feasible} if progress.goal.limits else {}),
        "contender": found.contenders,
        "failures": _failures(progress),
    }
    outputs = {
        name: list(map(_mean, series_of(progress, name)))
        for name in _outputs(progress)
        if name != progress.goal.names[0]
    }
    return (
        _joined({"option": options.labels}, options.factors or {}, own, outputs)
        .iloc[found.order]
        .reset_index(drop=True)
    )


def by_share(progress: Progress, options: Options, rule: Rule) -> pd.DataFrame:
    """With a population: whom the rule gives each option, and its mean if all were given it."""
    task = progress.history.task
    contexts, weights = task.covariates.representative(4096)
    estimates = np.full(len(task.arms), np.nan)
    if isinstance(fitted := getattr(rule, "rule", rule), MeanRule):
        estimates[progress.replay.open] = weights @ fitted.means(contexts)
    own = {
        "samples": np.bincount(
            [call.option for call in progress.good.values()], None, len(task.arms)
        ),
        "share": np.bincount(rule.select(contexts), weights, len(task.arms)),
        "estimate": estimates,
        "failures": _failures(progress),
    }
    table = _joined({"option": options.labels}, options.factors or {}, own, {})
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def by_call(progress: Progress, options: Options) -> pd.DataFrame:
    calls = [(call, call.reply) for call in progress.calls if call.reply]
    schema = progress.history.task.covariates.schema
    subjects = [schema.named(call.context) for call, _ in calls]
    given = {
        name: [values[c.option] for c, _ in calls]
        for name, values in (options.factors or {}).items()
    }
    given |= {
        name + " (subject)" * (name in given): [subject[name] for subject in subjects]
        for name in schema.names
    }
    own = {
        "seed": [call.seed for call, _ in calls],
        "error": [progress.failed.get(call.id) for call, _ in calls],
    }
    outputs = {name: [r.outputs.get(name, np.nan) for _, r in calls] for name in _outputs(progress)}
    first = {
        "call": [c.id for c, _ in calls],
        "option": [options.labels[c.option] for c, _ in calls],
    }
    return _joined(first, given, own, outputs)


def _joined(first: Columns, factors: Columns, own: Columns, outputs: Columns) -> pd.DataFrame:
    """One of the user's names that is taken already is marked with what it is."""
    columns = dict(first)
    columns |= {name + " (factor)" * (name in first | own): list(v) for name, v in factors.items()}
    columns |= own
    return pd.DataFrame(
        columns | {name + " (output)" * (name in columns): v for name, v in outputs.items()}
    )


def _outputs(progress: Progress) -> list[str]:
    """The names of those that have had a number."""
    replies = (call.reply for call in progress.good.values() if call.reply)
    return list({name: None for reply in replies for name, v in reply.outputs.items() if v == v})


def _mean(values: FloatArray) -> float:
    known = values[~np.isnan(values)]
    return known.mean() if len(known) else np.nan


def _failures(progress: Progress) -> Any:
    options = [progress.calls[number].option for number in progress.failed]
    return np.bincount(np.array(options, dtype=np.int64), minlength=len(progress.history.task.arms))
