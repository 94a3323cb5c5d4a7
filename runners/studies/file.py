"""Studies written as TOML files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium

from allocgym.envs import MetamodelEnv, SelectionEnv, TrialEnv
from allocgym.runners.catalogue import agent_classes, problems
from allocgym.runners.config.objects import (
    Table,
    build,
    known_keys,
    read_document,
    read_settings,
    read_value,
    required,
    within,
)
from allocgym.runners.config.user_code import UserCode
from allocgym.runners.contests.contest import Contest
from allocgym.runners.contests.view import View
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.studies.study import Study
from allocgym.runners.tournaments.calibration import calibrate
from allocgym.simmodels.support import checks, logger

VERSION = 1
_STUDY_KEYS = (
    "version",
    "title",
    "replications",
    "seed",
    "time_limit",
    "checkpoints",
    "envs",
    "agents",
)
_CONTEST_KEYS = ("id", "agents", "replications", "checkpoints", "metric", "view")
_ENVIRONMENTS = {kind.__name__: kind for kind in (SelectionEnv, TrialEnv, MetamodelEnv)}


def read_study(path: Path) -> Study:
    """Build the study that a TOML file describes, refusing any key that it does not know."""
    document = read_document(path, VERSION, _STUDY_KEYS)
    code = UserCode(path.parent)
    with within(str(path)):
        agents = {}
        budgets = {}
        for name, table in _tables(document, "agents").items():
            with within(f"[agents.{name}]"):
                agents[name] = build(table, agent_classes(), code, ("budget", "calibrate"))
                if "budget" in table:
                    budgets[name] = checks.whole("budget", table["budget"], 1)
        for name, table in _tables(document, "agents").items():
            if "calibrate" in table:
                with within(f"[agents.{name}.calibrate]"):
                    agents[name] = _calibrated(agents[name], table["calibrate"], document, code)
        contests = []
        shared = {key: document[key] for key in ("replications", "checkpoints") if key in document}
        for name, table in _tables(document, "envs").items():
            with within(f"[envs.{name}]"):
                contests.append(_contest(name, shared | table, agents, budgets, code))
        limit = read_value(document.get("time_limit"), code)
        return Study(
            str(document.get("title", path.stem)),
            contests,
            checks.whole("seed", document.get("seed", Study.seed)),
            time_limit=None if limit is None else checks.number("time_limit", limit, above=0),
        )


def _calibrated(agent: Any, given: Any, document: Table, code: UserCode) -> Any:
    """The search is seeded, so a study that is resumed gets the same thresholds."""
    checks.instance("it", given, dict, 'a table such as { null = "NAME" }')
    known_keys(given, ("null", "alpha", "replications"))
    envs = _tables(document, "envs")
    null = envs[checks.one_of("environment", required(given, "null", next(iter(envs))), envs)]
    settings = {key: value for key, value in given.items() if key != "null"}
    agent = calibrate(agent, _environment(null, code), seed=document.get("seed", 0), **settings)
    logger.warning(
        "Calibrated to superiority = %s and inferiority = %s. %s",
        *(agent.superiority, agent.inferiority, agent.calibration),
    )
    return agent


def _environment(table: Table, code: UserCode) -> gymnasium.Env:
    if "id" not in table and table.keys() & {"simulator", "class"}:
        return build({"class": "SelectionEnv"} | table, _ENVIRONMENTS, code, _CONTEST_KEYS)
    known = problems()
    identifier = checks.one_of("environment id", required(table, "id", next(iter(known))), known)
    known_keys(table, (*_CONTEST_KEYS, *known[identifier].keywords))
    return gymnasium.make(identifier, **read_settings(table, _CONTEST_KEYS, code))


def _contest(
    name: str, table: Table, agents: Table, budgets: Mapping[str, int], code: UserCode
) -> Contest:
    paired = []
    if isinstance(table.get("paired"), list):  # It names agents, and the others get the default.
        table = dict(table)
        paired = table.pop("paired")
    env = _environment(table, code)
    entrants = [checks.one_of("agent", a, agents) for a in _list(table, "agents", list(agents))]
    if not entrants:
        raise ValueError("agents is empty: name some, or leave the key out to enter them all")
    view = table.get("view", {})
    checks.instance("view", view, dict, "a table with x, y and at")
    known_keys(view, ("x", "y", "at"))
    View.of(unwrap(env).task.covariates, **view)
    return Contest(
        name,
        env,
        {agent: agents[agent] for agent in entrants},
        table.get("replications", 100),
        {agent: budget for agent, budget in budgets.items() if agent in entrants},
        _list(table, "checkpoints", []),
        table.get("metric", ""),
        view,
        paired,
    )


def _list(table: Table, key: str, default: list[Any]) -> list[Any]:
    value = table.get(key, default)
    checks.instance(key, value, list, "a list in square brackets")
    return value


def _tables(document: Table, key: str) -> dict[str, Table]:
    tables = document.get(key)
    if not tables or not isinstance(tables, dict):
        raise ValueError(f"a study needs at least one table [{key}.NAME]")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(f"{key}.{name} must be a table: put settings under [{key}.NAME]")
    return tables
