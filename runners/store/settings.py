"""The settings of an environment or an agent, and how two lots of them differ."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium

from allocgym.runners.contest import Contest
from allocgym.runners.episode import unwrap
from allocgym.runners.store.description import (
    Named,
    arguments_of,
    attributes_of,
    constructed,
    describe,
    is_ours,
)
from allocgym.simmodels.support import checks

VARIES = "(varies)"
"""Stands for what a run itself changes, such as a counter. It matches anything."""
_UNSET = "(not set)"
_ADDED_BY_MAKE = (gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker)


def env_settings(contest: Contest) -> Any:
    core, wrappers, layer = unwrap(contest.env), [], contest.env
    while isinstance(layer, gymnasium.Wrapper):
        if not isinstance(layer, _ADDED_BY_MAKE):
            recorded = getattr(layer, "_saved_kwargs", None) or constructed(layer)
            wrappers.append([type(layer), Named({k: v for k, v in recorded.items() if k != "env"})])
        layer = layer.env
    extra = {"checkpoints": sorted(set(contest.checkpoints)), "wrappers": wrappers}
    own = {} if is_ours(type(core)) else constructed(core)
    return describe(Named({"class": type(core)} | own | core.settings() | extra))


def agent_settings(contest: Contest, name: str) -> Any:
    agent, budget = contest.agents[name], {"budget": contest.budgets.get(name)}
    if is_ours(type(agent)):
        return {"agent": describe(agent)} | budget
    # What `reset` alone sets is state and not a setting, so a used agent is the same as a new one.
    used = copy.deepcopy(agent)
    before = attributes_of(used)
    used.reset(contest.task(name), 0)
    held = {k: v if before.get(k, _UNSET) is v else VARIES for k, v in attributes_of(used).items()}
    parts = {"class": type(agent)} | held | constructed(used) | arguments_of(agent)
    return {"agent": describe(Named(parts))} | budget


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """In words, each place in which two descriptions differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inside = f"{place}.{key}" if place else key
            yield from differences(old.get(key, _UNSET), new.get(key, _UNSET), inside)
    elif _alike_lists(old, new) and any(isinstance(item, dict | list | str) for item in old + new):
        for index, items in enumerate(zip(old, new, strict=True)):
            yield from differences(items[0], items[1], f"{place}[{index}]")
    elif VARIES not in (old, new) and old != new:
        if place.endswith("code"):
            yield f"{place} has changed"
        else:
            yield f"{place} was {checks.show(old)} and is now {checks.show(new)}"


def without_varying(before: Any, after: Any) -> Any:
    """A description, with VARIES wherever a later one differs."""
    if isinstance(before, dict) and isinstance(after, dict):
        keys = before | after
        return {k: without_varying(before.get(k, _UNSET), after.get(k, _UNSET)) for k in keys}
    if _alike_lists(before, after):
        return list(map(without_varying, before, after))
    return before if before == after else VARIES


def _alike_lists(first: Any, second: Any) -> bool:
    return isinstance(first, list) and isinstance(second, list) and len(first) == len(second)
