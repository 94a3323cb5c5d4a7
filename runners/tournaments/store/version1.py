"""Checking today's objects against the descriptions in a store of format 1.

Those list the attributes that objects had in that release. Each is restated here from an object's
arguments and public attributes. What cannot be is `Incomparable`. `version1.json` has the arguments
that each class and id took then, with the description of a default that was kept under its name.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping, Set
from functools import cache
from importlib.resources import files
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from allocgym.policies import Agent
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.store import code, libraries
from allocgym.runners.store.code import LONGEST_LIST, Named, digest, is_installed
from allocgym.runners.store.comparison import UNSET, VARIES, Incomparable, compare, differences
from allocgym.runners.store.description import DEEPEST, NO_SETTINGS, describe, parts_of
from allocgym.runners.store.objects import (
    arguments_of,
    attributes_of,
    constructed,
    is_recorded,
    making_of,
    set_by_user,
)
from allocgym.runners.tournaments.store.settings import agent_parts, terms_of, wrappers_of
from allocgym.runners.tournaments.store.version1_attributes import (
    ROUNDED,
    SKIP,
    former_arms,
    former_attributes,
)
from allocgym.simmodels import ResampledExperiment
from allocgym.simmodels.support.arguments import is_ours
from allocgym.simmodels.tables.kinds import SPELLINGS

_ELSEWHERE = "(elsewhere)"  # An argument that was not kept under its name.
_BASES = ("Agent", "Covariates", "Discrete", "Simulator")
_UNKNOWN = Incomparable()


def compare_former(
    old: Any, contest: Contest, agent: str | None, versions: Mapping[str, bool]
) -> Iterator[str]:
    """`versions` says, by package, whether every run had the one that is in use."""
    restater = _Restater(versions["Python"], versions["numpy"] and versions["scipy"])
    if agent is None:
        old = {key: old[key] for key in sorted(old, key="contexts".__eq__)}  # Causes come first.
        return compare(old, restater.env(contest, old))
    held = agent_parts(contest, agent)
    new = restater.recorded(contest.agents[agent], old["agent"], held)
    return compare(old, {"agent": new} | terms_of(contest, agent))


@cache
def _former_arguments() -> dict[str, dict[str, Any]]:
    return json.loads(files(__package__).joinpath("version1.json").read_text("utf-8"))


class _Restater:
    """Each method gives `old` back if the value says the same, and else the value in old terms."""

    def __init__(self, same_python: bool, same_numerics: bool) -> None:
        self.same_python = same_python
        self.same_numerics = same_numerics
        self.within: list[int] = []

    def env(self, contest: Contest, old: dict[str, Any]) -> dict[str, Any]:
        core = unwrap(contest.env)
        wrappers = wrappers_of(contest.env)
        own = {} if is_ours(type(core)) else arguments_of(core) | constructed(core)
        live = {"class": type(core)} | own | core.settings()
        if isinstance(simulator := live.get("simulator"), ResampledExperiment):
            live["arms"] = former_arms(simulator)
        live["checkpoints"] = sorted(set(contest.checkpoints))
        live["wrappers"] = [
            [kind, Named(given | ({"(library)": ""} if is_installed(kind) else {}))]
            for kind, given in wrappers
        ]
        new = {k: self.restate(live[k], old[k]) if k in live else _UNKNOWN for k in old}
        if making_of(core).given.get("contexts") is None:
            new["contexts"] = self.computed(new["contexts"], old["contexts"])
        return new | self.later_arguments(core)

    def restate(self, value: Any, old: Any) -> Any:
        if old in (VARIES, "...") or value is SKIP:
            return old
        if isinstance(value, np.ndarray | np.generic) and value.size <= LONGEST_LIST:
            value = value.tolist()
        if isinstance(value, Incomparable) or value is None or isinstance(value, int | float | str):
            return describe(value)
        if id(value) in self.within or len(self.within) > DEEPEST:
            return "..."
        self.within.append(id(value))
        try:
            return self.compound(value, old)
        finally:
            self.within.pop()

    def compound(self, value: Any, old: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            return f"shape {value.shape}, {digest(value.tobytes())}"
        if isinstance(value, CodeType):
            return code.bytecode_digest(value) if self.same_python else _UNKNOWN
        if isinstance(value, FunctionType) and is_installed(value):
            name = _dict(old).get("name", "")
            if name.split(".")[-1] == value.__name__ or (is_ours(value) and name[:1] == "_"):
                return self.mapping(parts_of(value) | {"name": name}, old)
        if isinstance(value, type) and is_ours(value):
            # An internal class may have been renamed, or have merged into its base.
            internal = isinstance(old, str) and old not in _former_arguments()
            heir = value.__name__ not in _former_arguments() or value.__name__ in _BASES
            return old if internal and heir else code.public_name(value)
        if is_recorded(value):
            return self.recorded(value, old, None)
        parts = value.tolist() if isinstance(value, np.ndarray) else parts_of(value)
        if isinstance(value, type) and isinstance(parts, dict):  # Python's own members were listed.
            parts = {k: SKIP for k in _dict(old) if k in vars(value) or k[:2] == "__"} | parts
        elif isinstance(parts, dict) and parts.keys() == {"function"}:
            parts = parts | {"class": SKIP}
        elif not isinstance(value, (type, FunctionType, Mapping, *NO_SETTINGS)):
            parts = self.foreign(value, parts, old)
        if isinstance(parts, Mapping):
            return self.mapping(parts, old)
        if isinstance(parts, Set):
            return sorted((self.restate(item, None) for item in parts), key=json.dumps)
        return (
            self.items(parts, old) if isinstance(parts, list | tuple) else self.restate(parts, old)
        )

    def mapping(self, parts: Mapping[Any, Any], old: Any) -> Any:
        named = {k if isinstance(k, str) else json.dumps(describe(k)): v for k, v in parts.items()}
        if "(library)" in named and isinstance(old, dict):  # Parts come and go with releases.
            named = {key: named.get(key, SKIP) for key in old}
        return {key: self.restate(item, _dict(old).get(key)) for key, item in named.items()}

    def items(self, items: Any, old: Any) -> Any:
        guides = old if isinstance(old, list) and len(old) == len(items) else [None] * len(items)
        new = list(map(self.restate, items, guides))
        if len(new) <= LONGEST_LIST:
            return new
        text = f"{len(new)} items, {digest(new)}"
        alike = str(old).startswith(f"{len(new)} items") and text != old
        return _UNKNOWN if alike and _has_doubt(new) else text

    def foreign(self, value: Any, parts: Any, old: Any) -> Any:
        """The parts by which format 1 knew a library's object."""
        kind = type(value)
        then = _dict(old)
        if hasattr(kind, "state_dict"):
            return {"class": kind, "weights": value.state_dict()}
        if hasattr(kind, "__array__") and not isinstance(value, np.ndarray):
            numbers = value.detach().cpu() if hasattr(kind, "detach") else value
            if spellings := getattr(value, "attrs", {}).get(SPELLINGS):  # TRUE was text then.
                typed = {
                    name: value[name].map(spellings[name]) for name in value if name in spellings
                }
                numbers = value.assign(**typed)
            axes = [np.asarray(axis) for axis in getattr(value, "axes", ())]
            return {"labels": axes, "values": np.asarray(numbers)}
        if (family := libraries.family_of(value)) is not None:
            return self.distribution(value, family, then)
        if isinstance(value, os.PathLike) and then:
            listed = then.get("_parts")
            return _UNKNOWN if not listed else SKIP if os.path.join(*listed) == parts else parts
        if isinstance(value, np.ufunc) and then:
            return SKIP if then.get("__qualname__", parts) == parts else parts
        if isinstance(value, np.ufunc) or (parts == code.INTERNAL and is_ours(kind)):
            return repr(value) if isinstance(value, np.ufunc) else _UNKNOWN
        if not isinstance(parts, dict) or "class" not in parts or not libraries.library_base(kind):
            return parts
        if not then:
            return _UNKNOWN if old in (None, kind.__name__) else kind.__name__
        # A library's private attributes are taken on trust if they are the same, and else doubted.
        held = attributes_of(value) | parts
        found = {}
        for key, item in then.items():
            if key[0] != "_" or key in parts:
                found[key] = held.get(key, _UNKNOWN)
            elif key == "_original_parameters":  # Those of scipy's newer distributions.
                found[key] = Named({k: parts.get(k, SKIP) for k in item})
            else:
                same = key in held and not any(compare(item, self.restate(held[key], item)))
                found[key] = SKIP if same else _UNKNOWN
        if parts.get("fitted") and not any(key[-1] == "_" for key in then):
            found["fitted"] = True
        return found

    def distribution(self, value: Any, family: Any, then: dict[str, Any]) -> Any:
        if value is family:  # All its attributes were listed, and these are the user's.
            names = then.keys() & {"name", "xk", "pk", "_histogram"}
            listed = {name: getattr(family, name, _UNKNOWN) for name in names}
            return dict.fromkeys(then, SKIP) | listed | {"class": type(family)}
        table = [
            getattr(family, name) for name in ("xk", "pk", "_histogram") if hasattr(family, name)
        ]
        now = libraries.parameters_by_name(family, value.args, value.kwds)
        named = {k: v for k, v in then.items() if k not in ("distribution", "args", "table")}
        said = libraries.parameters_by_name(family, then.get("args", ()), named)
        head = {"distribution": type(family), "table": table}
        if not then or any(differences(said, self.mapping(now, said))):
            return head | {"args": value.args} | value.kwds
        return dict.fromkeys(then, SKIP) | head

    def recorded(self, value: Any, old: Any, top: Named | None) -> Any:
        """`top` has the parts of an agent that is not within another, after a reset."""
        kind = type(value)
        call = making_of(value)
        edits = set_by_user(value)
        base = _our_class(value)
        head = {"class": self.restate(kind, _dict(old).get("class"))}
        if not isinstance(old, dict):
            fields = {k: self.restate(v, None) for k, v in call.given.items()}
            return head | (fields if base == "ArmaArm" else {"arguments": _UNKNOWN})
        if is_ours(kind) and head["class"] != old.get("class"):
            return old | head
        former = _former_arguments().get(base, {}) if is_ours(kind) else {}
        kept = {name: default for name, default in former.items() if default != _ELSEWHERE}
        arguments = call.defaults | call.given
        left_out = {k for k, v in arguments.items() if v is call.defaults.get(k, UNSET) is None}
        said = (call.given.keys() - left_out) | edits.keys()
        public = {k: v for k, v in attributes_of(value).items() if k[0] != "_"}
        live = arguments | public | {f"_{k}": v for k, v in arguments.items()} | edits
        if not is_ours(kind):
            live |= arguments_of(value) | (top or {})
        live |= former_attributes(value, base, old, arguments)
        # A default is the same whatever it is made of by now, unless another argument shapes it.
        defaults = {k: kept[k] for k in kept.keys() - said} if said <= kept.keys() else {}
        new = old | head
        for key in old:
            if key != "class" and old[key] != defaults.get(key, UNSET):
                found = self.restate(live[key] if key in live else _missing(value, key), old[key])
                new[key] = self.computed(found, old[key]) if key in ROUNDED else found
        listed_all = not kept and (top is not None or not isinstance(value, Agent))
        if listed_all and public.get("noise_sd") is not None:  # It was set only by `known_sd`.
            edits = edits | {"noise_sd": public["noise_sd"]}
        for key in sorted((said | edits.keys()) - old.keys()):
            if key in kept:  # It was left out for being the default.
                if any(differences(kept[key], found := self.restate(live[key], kept[key]))):
                    new[key] = found
            elif key in edits and "." not in key and live[key] is not VARIES:
                new[key] = describe(live[key]) if listed_all else _UNKNOWN
        return new | self.later_arguments(value)

    def later_arguments(self, value: Any) -> dict[str, Any]:
        """Arguments that did not exist then are a change, unless they have their defaults."""
        call = making_of(value)
        former = _former_arguments().get(call.maker or _our_class(value))
        later = {k: describe(v) for k, v in call.given.items() if former and k not in former}
        return {k: v for k, v in later.items() if v != describe(call.defaults.get(k, UNSET))}

    def computed(self, new: Any, old: Any) -> Any:
        """Numbers that numpy and scipy worked out, whose last digits depend on their versions."""
        if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
            return list(map(self.computed, new, old))
        if isinstance(new, float) and isinstance(old, float):
            return old if math.isclose(new, old, rel_tol=1e-11, abs_tol=1e-14) else new
        if isinstance(new, str) and isinstance(old, str) and new != old and not self.same_numerics:
            return _UNKNOWN if new.split("digest")[0] == old.split("digest")[0] else new
        return new


def _our_class(value: Any) -> str:
    return code.public_name(next(base for base in type(value).__mro__ if is_ours(base)))


def _missing(value: Any, key: str) -> Any:
    """For an attribute of then that is neither an argument nor held by the object now."""
    if key[0] == "_":
        return SKIP  # Ours, and worked out from the others. A user's own is in their class's code.
    return getattr(value, key, _UNKNOWN)


def _has_doubt(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_doubt, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Incomparable)


def _dict(old: Any) -> dict[str, Any]:
    return old if isinstance(old, dict) else {}
