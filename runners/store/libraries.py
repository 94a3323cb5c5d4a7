"""Other libraries' objects, by their public parameters and data."""

import inspect
import os
from contextlib import suppress
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np

from allocgym.runners.store.code import Named, is_installed, release
from allocgym.runners.store.objects import attributes_of, own_attributes
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arguments import defaults_of
from allocgym.simmodels.support.distributions import is_discrete

# Not round, so that no quantile sits on a step of a distribution, or on zero.
_LEVELS = (np.arange(23) + 0.4142) / 23


class Unseen(Named):
    """What a library keeps to itself. It is compared only under the same release of that."""


def library_base(kind: type) -> type | None:
    """The nearest installed class, unless that is a mere marker such as `object` or `ABC`."""
    markers = ("builtins", "abc", "typing", "collections.abc")
    bases = (
        b for b in kind.__mro__ if is_installed(b) and (b is kind or b.__module__ not in markers)
    )
    return next(bases, None)


def library_parts(value: Any, base: type) -> Any:
    kind = type(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ufunc):
        return value.__name__
    if isinstance(value, Enum):
        return Named({"class": kind, "name": value.name, "value": value.value})
    if hasattr(kind, "iloc"):
        return _table(value)
    if hasattr(kind, "__array__"):
        return np.asarray(value.detach().cpu() if hasattr(kind, "detach") else value)
    if (family := family_of(value)) is not None:
        return _distribution(value, family)
    head = {"(library)": release(base), "class": kind}
    if hasattr(kind, "state_dict"):
        return Named(head | _network(value))
    if base.__module__.startswith("scipy.stats") and hasattr(kind, "icdf"):
        # As their own defaults, these match a store that does not hold them.
        finer = _finer_shape(value)
        shape = _shape(value.icdf, value.mean()) | finer | {"(defaults)": Named(finer)}
        return Named(head | _parameters(value) | shape)
    held = attributes_of(value)
    public = own_attributes(value)
    if hasattr(kind, "get_params"):
        given = value.get_params(deep=False)
        defaults = defaults_of(kind)
        changed = {k: v for k, v in given.items() if repr(v) != repr(defaults.get(k, ...))}
        head["(arguments)"] = Named(changed | {"(defaults)": Named(defaults)})
        head["fitted"] = any(name[-1] == "_" != name[0] for name in public)
        public = {name: item for name, item in public.items() if name not in given}
        if not head["fitted"]:
            return Named(head | public)
    elif not held and " at 0x" not in repr(value):
        return repr(value)
    else:
        public = _parameters(value) | public
    unseen = {name: item for name, item in held.items() if name not in public}
    if not held:
        with suppress(TypeError):  # Compiled classes show their data only in this way.
            unseen["state"] = value.__getstate__()
    return Named(head | public | ({"(unseen)": Unseen(unseen)} if unseen else {}))


def family_of(value: Any) -> Any:
    """The family of one of scipy's classic distributions, frozen or not."""
    if not any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__):
        return None
    from scipy import stats

    family = getattr(value, "dist", value)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def parameters_by_name(family: Any, args: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0, "scale": 1} | dict(zip(names, args, strict=False)) | keywords


def _distribution(value: Any, family: Any) -> Named:
    from scipy import stats

    parts = parameters_by_name(family, getattr(value, "args", ()), getattr(value, "kwds", {}))
    if not is_installed(type(family)):
        own = {k: v for k, v in own_attributes(family).items() if k not in vars(stats.norm)}
        own = {k: v for k, v in own.items() if k not in vars(stats.poisson)}
        return Named(parts | own | {"distribution": type(family), "support": [family.a, family.b]})
    if hasattr(family, "xk"):
        return Named(parts | {"distribution": "table", "values": family.xk, "weights": family.pk})
    if isinstance(family, stats.rv_histogram):
        return Named(parts | {"distribution": "histogram"} | _shape(family.ppf, family.mean()))
    return Named(parts | {"distribution": family.name})


def _shape(quantile: Any, mean: Any) -> dict[str, Any]:
    """For a distribution that does not show what it was made from. Rounding error is cut off."""
    quantiles = np.array([quantile(level) for level in _LEVELS], dtype=float)
    centre = np.where(np.abs(mean) < 1e-9 * np.abs(quantiles).max(), 0, mean)
    return {"quantiles": _rounded(quantiles), "mean": _rounded(centre)}


def _finer_shape(distribution: Any) -> dict[str, Any]:
    """What quantiles can miss: a distant bound, and a small change in a discrete distribution."""
    found = {"support": _rounded(distribution.support())}
    if is_discrete(distribution):
        found["masses"] = _rounded([distribution.pmf(distribution.icdf(p)) for p in _LEVELS])
    return found


def _rounded(numbers: Any) -> Any:
    return np.vectorize(lambda number: float(f"{number:.8g}"))(numbers)


def _parameters(value: Any) -> dict[str, Any]:
    """The constructor's arguments that can be read back, be it through a property."""
    found = {}
    with suppress(TypeError, ValueError):  # A compiled class may have no signature.
        for name in checks.keywords(type(value).__init__)[1:]:
            if name[0] != "_" and not inspect.ismethod(item := getattr(value, name, None)):
                found[name] = item
    return {name: item for name, item in found.items() if item is not None}


def _network(network: Any) -> dict[str, Any]:
    """Its layers' plain settings and its weights. The other attributes change with each use."""
    layers = Named()
    for place, layer in getattr(network, "named_modules", tuple)():
        layers[place or "top"] = Named({"(library)": release(type(layer)), "class": type(layer)})
        for name, item in own_attributes(layer).items():
            if name != "training" and (
                isinstance(item, Number | str | tuple) or inspect.isroutine(item)
            ):
                layers[place or "top"][name] = item
    return {"weights": Named(network.state_dict()), "layers": layers}


def _table(table: Any) -> Named:
    if table.ndim == 1:
        return Named(index=_column(table.index), values=_column(table))
    names = list(table.columns)
    columns = {f"{name}": _column(table.iloc[:, place]) for place, name in enumerate(names)}
    if len(columns) < len(names):
        columns = {f"{place}": _column(table.iloc[:, place]) for place in range(len(names))}
    return Named(names=names, index=_column(table.index), columns=Named(columns))


def _column(column: Any) -> Any:
    """The same whichever type a version of pandas gives to text, times and missing values."""
    if hasattr(column.dtype, "categories"):
        categories = column.dtype.categories
        return Named(categories=_column(categories), values=_column(column.astype(object)))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    if column.dtype.kind in "mM":
        return list(map(str, column))
    return column.to_numpy(dtype=object, na_value=None).tolist()
