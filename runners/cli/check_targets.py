"""What `allocgym check` is asked to look at."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium

from allocgym.runners.checking import check_agent, check_simulator
from allocgym.runners.config.user_code import UserCode, names_code
from allocgym.runners.episode import unwrap
from allocgym.runners.studies import find_study
from allocgym.simmodels import Simulator
from allocgym.simmodels.support import checks


def checks_of(target: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """A name and a check for `file.py:object`, or for each simulator and agent of a study."""
    if target.endswith(".py"):
        raise ValueError(f"name the object in that file too, as in {target}:simulator")
    if not names_code(target):
        for contest in find_study(target).contests:
            if (simulator := getattr(unwrap(contest.env), "simulator", None)) is not None:
                yield contest.name, partial(check_simulator, simulator)
            for name, agent in contest.agents.items():
                yield (
                    f"{name} on {contest.name}",
                    partial(check_agent, agent, contest.env, contest.budgets.get(name)),
                )
        return
    found = UserCode(Path()).load(target)
    try:
        found = found() if isinstance(found, type) else found
    except TypeError as error:
        raise ValueError(f"{target} needs arguments ({error}): name an instance of it") from None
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
