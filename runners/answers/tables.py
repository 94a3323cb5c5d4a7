"""A selection's two tables: a row for each option, and a row for each call."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from allocgym.envs.messages.factors import Factor
from allocgym.policies import Rule
from allocgym.policies.rules.base import MeanRule
from allocgym.runners.answers.findings import Findings
from allocgym.runners.experiment.options import Options
from allocgym.runners.experiment.standing import Calls, Standing, outcomes_in
from allocgym.runners.text import marked
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import FloatArray, IntArray

Columns = dict[str, Any]
_SUMMED = ("samples", "failures", "chance_best", "share")


class Ranking:
    """The options in `order`, with our `own` columns and the means of the other `outputs`."""

    def __init__(self, options: Options, order: IntArray, own: Columns, outputs: Columns) -> None:
        self._options = options
        self.order = order
        self.own = own
        self._outputs = outputs

    def __len__(self) -> int:
        return len(self.order)

    def head(self, rows: int) -> pd.DataFrame:
        shown = self.order[:rows]
        options = self._options
        first = {"option": [options.labels[place] for place in shown.tolist()]}
        own, outputs = ({k: v[shown] for k, v in c.items()} for c in (self.own, self._outputs))
        return _joined(first, _factors(options, shown), own, outputs)

    def summed_up(self, rows: int) -> pd.DataFrame:
        """The first rows, and then one for all the rest."""
        table = self.head(rows)
        rest = self.order[rows:]
        if not len(rest):
            return table
        last = {name: self.own[name][rest].sum() for name in _SUMMED if name in self.own}
        last["option"] = f"the other {len(rest):,}"
        if "contender" in self.own:
            last["contender"] = self.own["contender"][rest].any()
        exact = {
            k: object for k, kind in table.dtypes.items() if k not in last and kind.kind in "biu"
        }
        return pd.concat([table.astype(exact), pd.DataFrame([last])], ignore_index=True)


def by_option(standing: Standing, options: Options, found: Findings) -> Ranking:
    goal = standing.goal
    log = standing.log()
    sign = goal.signs[0]
    low, high = (sign * found.lows[0], sign * found.highs[0])[::sign]
    own = {
        "samples": found.counts,
        "mean": sign * found.means[0],
        "low": low,
        "high": high,
        "estimate": sign * found.estimates[0],
        "chance_best": found.chances,
        **({"chance_feasible": found.chances_feasible} if goal.limits else {}),
        "contender": found.contenders,
        "failures": standing.failures,
    }
    others = [name for name in _outputs(log) if name != goal.names[0]]
    outputs = {name: _means(log, name, len(found.counts)) for name in others}
    return Ranking(options, found.order, own, outputs)


def by_share(standing: Standing, options: Options, rule: Rule) -> Ranking:
    """With a population: whom the rule gives each option, and its mean if all were given it."""
    count = len(standing.task.arms)
    contexts, weights = standing.task.covariates.representative(4096)
    estimates = np.full(count, np.nan)
    if isinstance(fitted := getattr(rule, "rule", rule), MeanRule):
        estimates[standing.open] = weights @ fitted.means(contexts)
    calls = Calls.joined(list(standing.log()))
    own = {
        "samples": np.bincount(calls.options[calls.good], None, count),
        "share": np.bincount(rule.select(contexts), weights, count),
        "estimate": estimates,
        "failures": standing.failures,
    }
    return Ranking(options, np.argsort(-own["share"], kind="stable"), own, {})


def by_call(log: Iterable[Calls], options: Options, schema: Schema) -> pd.DataFrame:
    calls = Calls.joined(list(log))
    subjects = (
        [schema.named(context) for context in calls.contexts.tolist()] if schema.names else []
    )
    given = _factors(options, calls.options)
    given |= {
        marked(name, "subject", given): [subject[name] for subject in subjects]
        for name in schema.names
    }
    first = {"call": calls.ids, "option": np.array(options.labels, dtype=object)[calls.options]}
    outputs = {name: calls.outputs[name] for name in _outputs([calls])}
    return _joined(first, given, {"seed": calls.seeds, "error": calls.errors.tolist()}, outputs)


def _factors(options: Options, rows: IntArray) -> Columns:
    return {name: _column(factor, rows) for name, factor in (options.factors or {}).items()}


def _column(factor: Factor, rows: IntArray) -> Any:
    return pd.Series(factor.levels).array[factor.places[rows]]


def _joined(first: Columns, factors: Columns, own: Columns, outputs: Columns) -> pd.DataFrame:
    """One of the user's names that is taken already is marked with what it is."""
    columns = dict(first)
    columns |= {marked(name, "factor", first | own): v for name, v in factors.items()}
    columns |= own
    return pd.DataFrame(
        columns | {marked(name, "output", columns): v for name, v in outputs.items()}
    )


def _outputs(log: Iterable[Calls]) -> list[str]:
    """The names of those that have had a number."""
    columns = ((name, v[calls.good]) for calls in log for name, v in calls.outputs.items())
    return list({name: None for name, values in columns if not np.isnan(values).all()})


def _means(log: Iterable[Calls], name: str, count: int) -> FloatArray:
    sums, counts = np.zeros((2, count))
    for options, _, values in outcomes_in(log, name):
        known = ~np.isnan(values)
        np.add.at(sums, options[known], values[known])
        np.add.at(counts, options[known], 1.0)
    return sums / np.where(counts > 0, counts, np.nan)
