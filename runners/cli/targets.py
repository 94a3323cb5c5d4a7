"""The user's objects that `allocgym check` and `allocgym certify` are pointed at."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from allocgym.runners.catalogue import problems
from allocgym.runners.checking import check_agent, check_simulator
from allocgym.runners.config.user_code import UserCode, names_code
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.studies import find_study
from allocgym.simmodels import Simulator
from allocgym.simmodels.support import checks


def checks_of(target: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """A name and a check for `file.py:object`, or for each simulator and agent of a study."""
    if not names_object(target):
        for contest in find_study(target).contests:
            if (simulator := getattr(unwrap(contest.env), "simulator", None)) is not None:
                yield contest.name, partial(check_simulator, simulator)
            for name, agent in contest.agents.items():
                yield (
                    f"{name} on {contest.name}",
                    partial(check_agent, agent, contest.env, contest.budgets.get(name)),
                )
        return
    found = load(target)
    if isinstance(found, gymnasium.Env):
        found = getattr(unwrap(found), "simulator", found)
    if isinstance(found, Simulator):
        yield target, partial(check_simulator, found)
    elif hasattr(found, "act"):
        yield target, partial(check_agent, found)
    else:
        raise ValueError(
            f"{target} is {checks.show(found)}, not a simulator or an agent: wrap a function in "
            "FunctionSimulator or PolicyAgent"
        )


def problem_of(target: str, env: str | None) -> Any:
    """What `file.py:object` or an id names, or the environment `env` of a study."""
    is_id = target.endswith("-v0") or target.startswith("allocgym/")
    if names_object(target) or (is_id and not Path(target).is_file()):
        if env is not None:
            raise ValueError(f"--env is for a study, and {target} is not one: leave it out")
        if names_object(target):
            return load(target)
        return gymnasium.make(checks.one_of("environment id", target, problems()))
    envs = {contest.name: contest.env for contest in find_study(target).contests}
    if env is None and len(envs) > 1:
        raise ValueError(f"{target} has several environments: add --env and one of {list(envs)}")
    return envs[checks.one_of("env", env, envs)] if env else envs.popitem()[1]


def names_object(target: str) -> bool:
    if target.endswith(".py"):
        raise ValueError(f"name the object in that file too, as in {target}:simulator")
    return names_code(target)


def load(target: str) -> Any:
    found = UserCode(Path()).load(target)
    try:
        return found() if isinstance(found, type) else found
    except TypeError as error:
        raise ValueError(f"{target} needs arguments ({error}): name an instance of it") from None
