"""The settings of an environment or an agent, which a later run is checked against."""

import copy
from typing import Any

import gymnasium

from allocgym.envs import AllocationEnv
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import layers, unwrap
from allocgym.runners.store.code import Named, is_installed
from allocgym.runners.store.comparison import UNSET, VARIES
from allocgym.runners.store.description import describe
from allocgym.runners.store.objects import (
    arguments_of,
    attributes_of,
    constructed,
    recorded_parts,
    set_by_user,
)
from allocgym.simmodels.support.arguments import defaults_of, is_ours


def env_settings(contest: Contest) -> Any:
    core = unwrap(contest.env)
    wrappers = [
        [kind, Named(given | {"(defaults)": Named(defaults_of(kind))})]
        for kind, given in wrappers_of(contest.env)
    ]
    extra = {"checkpoints": sorted(set(contest.checkpoints)), "wrappers": wrappers}
    return describe(Named(recorded_parts(core) | _added_settings(core) | extra))


def agent_settings(contest: Contest, name: str) -> Any:
    return describe(Named({"agent": agent_parts(contest, name)} | terms_of(contest, name)))


def terms_of(contest: Contest, name: str) -> dict[str, Any]:
    """How an agent's task differs from the environment's. Stores name `paired` only if it does."""
    paired = {"paired": True} if name in contest.paired else {}
    return {"budget": contest.budgets.get(name)} | paired


def agent_parts(contest: Contest, name: str) -> Named:
    """What `reset` alone sets is state and not a setting, so a used agent is as a new one."""
    agent = contest.agents[name]
    task = contest.task(name)
    if is_ours(type(agent)):
        return recorded_parts(agent)
    used = copy.deepcopy(agent)
    before = attributes_of(used)
    used.reset(task, 0)
    parts = recorded_parts(used)
    made = constructed(used)
    after = attributes_of(used)
    kept = {k: v for k, v in set_by_user(agent).items() if k in _keywords(agent)}
    for key in parts.keys() & after.keys():
        if before.get(key, UNSET) is not after[key]:
            shared = [task, task.contexts, task.covariates]
            if key not in made or any(after[key] is part for part in shared):
                parts[key] = VARIES
    return Named(parts | kept)


def wrappers_of(env: gymnasium.Env) -> list[tuple[type, dict[str, Any]]]:
    """Each wrapper's class and arguments, from the outside in."""
    found = []
    for layer in layers(env):
        # Gymnasium's own record of the call. Its public copy is only in a registered spec.
        given = getattr(layer, "_saved_kwargs", None) or arguments_of(layer)
        if not is_installed(type(layer)):
            given = given | arguments_of(layer) | constructed(layer)
        found.append((type(layer), {k: v for k, v in given.items() if k != "env"}))
    return found


def _added_settings(env: AllocationEnv) -> dict[str, Any]:
    """What a user's subclass adds to `settings()`."""
    base: Any = next(kind for kind in type(env).__mro__ if is_ours(kind))
    if type(env).settings is base.settings:
        return {}
    ours = base.settings(env)
    return {k: v for k, v in env.settings().items() if k not in ours or _changed(ours[k], v)}


def _changed(ours: Any, theirs: Any) -> bool:
    return ours is not theirs and describe(ours) != describe(theirs)


def _keywords(agent: Any) -> set[str]:
    names = arguments_of(agent).keys()
    return {*names, *(f"_{name}" for name in names)}
