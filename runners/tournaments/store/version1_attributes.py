"""The attributes that a store of format 1 lists for an object, from what its user gave it."""

import copy
from typing import Any

import numpy as np

from allocgym.runners.store.code import Named
from allocgym.simmodels import Categorical, Covariates, ResampledExperiment, Simulator
from allocgym.simmodels.covariates.columns import Observed
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arguments import call_of
from allocgym.simmodels.tables.cells import text_of
from allocgym.simmodels.tables.frames import column_of, outcomes_of

SKIP: Any = object()
"""Stands for a part that says nothing which the others do not."""
ROUNDED = ("outcome_scale", "scale", "shares", "_root")
"""Attributes that were worked out, and may differ in their last digits."""

_DRUG = ("complication", "survival", "disability")
_DISEASE = (
    *("surgery_intercept", "surgery_slope", "surgery_remission", "surgery_death"),
    *("incurable_death", "cancer_quality", "remission_quality", "disabled_quality"),
)


def former_attributes(
    value: Any, kind: str, old: dict[str, Any], arguments: dict[str, Any]
) -> dict[str, Any]:
    """`kind` is the name of the nearest of our classes."""
    found: dict[str, Any] = {}
    if kind == "Covariates":
        found = _population(value, old, arguments)
    elif kind == "ResampledExperiment":
        found = {"arms": former_arms(value), "_subjects": _subjects(value, arguments)}
    elif kind == "MM1Queue":
        found["_fixed_rate"] = arguments.get("arrival_rate")
    elif kind == "LinearOutcomes" and "covariance" in arguments:
        matrix = arguments["covariance"]
        size = np.size(arguments["coefficients"])
        found["_root"] = None if matrix is None else checks.covariance_root("", matrix, size)
    elif kind == "BarrettsEsophagus" and not hasattr(value, "drugs"):
        drugs = [[arguments[f"{drug}_{part}"] for part in _DRUG] for drug in ("aspirin", "statin")]
        found = {"drugs": [[0, 1, 0], *drugs], "disease": [arguments[name] for name in _DISEASE]}
    if old.get("_function") == {"name": old.get("_function", {}).get("name")} and "_first" in old:
        found["_function"] = SKIP  # A test function, which its scale and contexts tell.
    return found


def former_arms(simulator: Simulator) -> tuple[str, ...]:
    """A resampled experiment listed its arms as text, but for whole numbers."""
    if not isinstance(simulator, ResampledExperiment):
        return simulator.arms
    return tuple(sorted(simulator.arms, key=lambda label: (len(label) * label.isdigit(), label)))


def _population(covariates: Any, old: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    maker = call_of(covariates).maker
    found = {}
    given = list((arguments.get("columns") or {}).values()) or covariates.columns
    then = old.get("columns") if isinstance(old.get("columns"), list) else []
    columns = list(_as_then(covariates).columns)
    for place, (said, column) in enumerate(zip(given, then or (), strict=False)):
        if _spelled_otherwise(column.get("labels"), columns[place].labels):
            columns[place] = copy.copy(columns[place])
            columns[place].labels = tuple(column["labels"])
        if "distribution" in column and hasattr(said, "ppf"):
            columns[place] = Named({"class": SKIP, "distribution": said})
        elif maker == "Covariates.from_sampler":  # Their levels are draws from the sampler.
            shown = {
                k: getattr(columns[place], k) for k in ("labels", "lower", "upper") if k in column
            }
            columns[place] = Named(dict.fromkeys(column, SKIP) | shown)
    if not then and all(column.levels is None for column in columns):  # Too many to be listed.
        columns = [Named({"class": "Distribution", "distribution": said}) for said in given]
    if maker == "Covariates.from_table":
        found["_rows"] = covariates.representative(covariates.size)[0]
        shares = _row_shares(arguments["table"], arguments["weights"])
        found["_row"] = Named(dict.fromkeys(old.get("_row", ()), SKIP) | {"shares": shares})
    elif "_rows" in old:
        found["_rows"] = None
    if "_sampler" in old and maker != "Covariates.from_sampler":
        found["_sampler"] = None
    if maker and "_rows" not in old and "_sampler" not in old:
        columns = [maker]
    return found | {"columns": columns}


def _as_then(covariates: Any) -> Any:
    """A table's columns with their shares added up row by row, which gave other last digits."""
    if (call := call_of(covariates)).maker != "Covariates.from_table":
        return covariates
    table = call.given["table"]
    columns = dict[str, Any]()
    shares = checks.shares("weights", call.given["weights"], len(table))
    for field, (_, own) in zip(covariates.schema.fields, table.items(), strict=True):
        read = field.read(own, str)
        if field.labels:
            totals = np.bincount(read.astype(np.int64), shares, len(field.labels))
            columns[field.name] = Categorical(field.labels, totals)
        else:
            columns[field.name] = Observed(read, shares)
    return Covariates(columns)


def _row_shares(table: Any, weights: Any) -> Any:
    """Each distinct row's share, added up in the order that gives the same last digits."""
    shares = checks.shares("weights", weights, len(table))
    kept = table[shares > 0].set_axis(range(table.shape[1]), axis=1)
    groups = kept.groupby(list(kept), sort=False, observed=True).ngroup()
    sums = np.bincount(groups, shares[shares > 0])
    return sums / sums.sum()


def _spelled_otherwise(old: Any, labels: tuple[str, ...] | None) -> bool:
    """A table's labels were as typed, such as TRUE, and a day had its midnight."""
    if not isinstance(old, list) or labels is None:
        return False
    tidy = [
        text.title() if text.lower() in ("true", "false") else text for text in map(text_of, old)
    ]
    return old != tidy == list(labels)


def _subjects(experiment: Any, arguments: dict[str, Any]) -> list[Any]:
    """For each arm, its subjects' encoded contexts and their outcomes."""
    frame = arguments["data"]
    schema = _as_then(experiment.covariates).schema
    arms = column_of(frame, arguments["arm"], former_arms(experiment))
    values = outcomes_of(frame, arguments["outcome"], arguments.get("success"))
    contexts = np.array([column_of(frame, field.name, field.labels) for field in schema.fields])
    encoded = schema.encode(contexts.reshape(len(schema.fields), len(frame)).T)
    return [(encoded[arms == arm], values[arms == arm]) for arm in range(len(experiment.arms))]
