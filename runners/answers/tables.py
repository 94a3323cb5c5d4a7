"""A selection's two tables: a row for each option, and a row for each call."""

from typing import Any

import numpy as np
import pandas as pd

from allocgym.envs.messages.factors import Factor
from allocgym.policies import Rule
from allocgym.policies.rules.base import MeanRule
from allocgym.runners.answers.findings import Findings
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.experiment.log import ENDED, GOOD, Log
from allocgym.runners.experiment.options import Options
from allocgym.runners.experiment.seeds import Seeds
from allocgym.runners.text import marked
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import FloatArray, IntArray

Columns = dict[str, Any]
_SUMMED = ("samples", "failures", "chance_best", "share")


class Ranking:
    """The options in `order`, with our `own` columns and the means of the other `outputs`."""

    def __init__(self, options: Options, order: IntArray, own: Columns, outputs: Columns) -> None:
        self.order = order
        self.own = own
        self._options = options
        self._outputs = outputs

    def __len__(self) -> int:
        return len(self.order)

    def head(self, rows: int) -> pd.DataFrame:
        shown = self.order[:rows]
        options = self._options
        first = {"option": [options.labels[place] for place in shown.tolist()]}
        own = {name: column[shown] for name, column in self.own.items()}
        outputs = {name: column[shown] for name, column in self._outputs.items()}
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


def by_option(snapshot: Snapshot, options: Options, found: Findings) -> Ranking:
    goal = snapshot.goal
    log = snapshot.log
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
        "failures": snapshot.failures,
    }
    others = [name for name in log.outputs if name != goal.names[0] and _has_numbers(log, name)]
    outputs = {name: _means(log, name, len(found.counts)) for name in others}
    return Ranking(options, found.order, own, outputs)


def by_share(snapshot: Snapshot, options: Options, rule: Rule) -> Ranking:
    """With a population: whom the rule gives each option, and its mean if all were given it."""
    count = len(snapshot.task.arms)
    contexts, weights = snapshot.task.covariates.representative(4096)
    estimates = np.full(count, np.nan)
    if isinstance(fitted := getattr(rule, "rule", rule), MeanRule):
        estimates[snapshot.open] = weights @ fitted.means(contexts)
    log = snapshot.log
    own = {
        "samples": np.bincount(log.options[log.status == GOOD], None, count),
        "share": np.bincount(rule.select(contexts), weights, count),
        "estimate": estimates,
        "failures": snapshot.failures,
    }
    return Ranking(options, np.argsort(-own["share"], kind="stable"), own, {})


def by_call(log: Log, seeds: Seeds, options: Options, schema: Schema) -> pd.DataFrame:
    calls = np.flatnonzero(log.status > ENDED)
    chosen = log.options[calls]
    first = {"call": calls, "option": np.array(options.labels, dtype=object)[chosen]}
    given = _factors(options, chosen)
    if schema.names:
        subjects = [schema.named(context) for context in log.contexts[calls].tolist()]
        for name in schema.names:
            given[marked(name, "subject", given)] = [subject[name] for subject in subjects]
    own = {"seed": seeds.of(log, calls), "error": list(map(log.errors.get, calls.tolist()))}
    outputs = {name: log.output(name, calls) for name in log.outputs if _has_numbers(log, name)}
    return _joined(first, given, own, outputs)


def _factors(options: Options, rows: IntArray) -> Columns:
    return {name: _column(factor, rows) for name, factor in (options.factors or {}).items()}


def _column(factor: Factor, rows: IntArray) -> Any:
    return pd.Series(factor.levels).array[factor.places[rows]]


def _joined(first: Columns, factors: Columns, own: Columns, outputs: Columns) -> pd.DataFrame:
    columns = dict(first)
    columns |= {marked(name, "factor", first | own): column for name, column in factors.items()}
    columns |= own
    columns |= {marked(name, "output", columns): column for name, column in outputs.items()}
    return pd.DataFrame(columns)


def _has_numbers(log: Log, name: str) -> bool:
    return not all(np.isnan(values).all() for _, _, values in log.outcomes(name))


def _means(log: Log, name: str, count: int) -> FloatArray:
    sums, counts = np.zeros((2, count))
    for options, _, values in log.outcomes(name):
        known = ~np.isnan(values)
        np.add.at(sums, options[known], values[known])
        np.add.at(counts, options[known], 1.0)
    return sums / np.where(counts > 0, counts, np.nan)
