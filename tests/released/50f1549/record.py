"""What `surface.json`, `rules/` and `study.csv` were made by, with commit 50f1549 installed.

They say what that release offered, so they must not be recorded again with a later one.
`tests/test_released.py` describes today's code with the same functions.
"""

import dataclasses
import inspect
import json
import pkgutil
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
from click.testing import CliRunner
from scipy import stats

from allocgym.runners.cli import main

HERE = Path(__file__).parent
PACKAGES = ("simmodels", "envs", "policies", "runners", "runners.plots")
IN_USE = ("envs.problems.Problem", "policies.agent.BeliefAgent")
IN_USE += ("simmodels.engines.TwoEngineSimulator",)


def find(name):
    return pkgutil.resolve_name(f"allocgym.{name}")


def signature(function):
    """As Python writes it, but with no annotations, and with 0 for every default."""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else 0)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))


def describe_name(thing):
    """The signature of each public member, or `None` for a value. "()" is the thing's own."""
    if not inspect.isclass(thing):
        return {"()": signature(thing)} if callable(thing) else {}
    found = {}
    for base in reversed(thing.__mro__):
        if base.__module__.startswith("allocgym."):
            for name in vars(base):
                if not name.startswith("_") or name in ("__call__", "__iter__", "__len__"):
                    member = getattr(thing, name)
                    found[name] = signature(member) if callable(member) else None
    if dataclasses.is_dataclass(thing):
        found |= {field.name: None for field in dataclasses.fields(thing)}
    if not issubclass(thing, BaseException):
        found["()"] = signature(thing)
        try:
            attributes = vars(thing())
        except (TypeError, ValueError):  # It needs arguments.
            attributes = {}
        found |= {name: None for name in attributes if not name.startswith("_")}
    return found


def describe_commands(command=main, words="allocgym"):
    """For each command, its arguments in order, and whether each flag takes a value."""
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    found = {
        words: {
            "arguments": [p.nargs for p in arguments],
            "flags": {flag: not p.is_flag for p in options for flag in p.opts + p.secondary_opts},
            "required": [f"argument {n}" for n, p in enumerate(arguments) if p.required]
            + [p.opts[0] for p in options if p.required],
        }
    }
    for name, below in getattr(command, "commands", {}).items():
        found |= describe_commands(below, f"{words} {name}")
    return found


def describe_space(space):
    names = [name for name in ("n", "nvec", "low", "high") if hasattr(space, name)]
    limits = {name: np.ravel(getattr(space, name)).tolist() for name in names}
    limits = {name: v[:1] if len(set(v)) == 1 else v for name, v in limits.items()}
    return f"{type(space).__name__} {space.shape} {space.dtype} {limits}"


def describe_id(name):
    env, entry_point = gymnasium.make(name), gymnasium.spec(name).entry_point
    return {
        "entry_point": entry_point,
        "keywords": pkgutil.resolve_name(entry_point).keywords,
        "action": describe_space(env.action_space),
        "observation": describe_space(env.observation_space),
    }


def run_study(folder):
    arguments = ["run", str(HERE / "study.toml"), "--workers", "1", "--out", str(folder)]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    return pd.read_csv(Path(folder, "results.csv")).drop(columns="seconds")


def record_surface():
    names = [f"{package}.{name}" for package in PACKAGES for name in find(package).__all__]
    ids = [name for name in gymnasium.registry if name.startswith("allocgym/")]
    surface = {
        "names": {name: describe_name(find(name)) for name in [*names, *IN_USE]},
        "commands": describe_commands(),
        "ids": {name: describe_id(name) for name in ids},
    }
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f' "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n}"
        for part, entries in surface.items()
    ]
    (HERE / "surface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")


def record_rules():
    """Save a rule of each kind, and the arms that it selects for some subjects."""
    from allocgym.envs import SelectionEnv, Task
    from allocgym.policies import EqualAllocation, FixedRule, TwoStage
    from allocgym.runners import run_episode
    from allocgym.simmodels import FunctionSimulator

    def cost(arm, context, rng):
        age, rural = context
        return arm * (age - 50) / 10 + (arm == 1) * (rural - 1) + rng.normal(0, 0.2)

    covariates = {"age": stats.uniform(30, 40), "site": ["urban", "rural"]}
    simulator = FunctionSimulator(cost, ["a", "b", "c"], covariates, minimize=True)

    def learn(agent, budget):
        contexts = [[35, 0], [45, 1], [55, 0], [65, 1]]
        env = SelectionEnv(simulator, budget, contexts, scoring=False)
        return run_episode(env, agent, 0).rule

    rules = {
        "fixed": FixedRule(Task(simulator.arms, covariates), 1),
        "nearest": learn(EqualAllocation(), 48),
        "linear": learn(TwoStage(delta=1.0), None),
        "kriging": learn(EqualAllocation(model="kriging"), 48),
    }
    choices = pd.DataFrame({"age": np.arange(31, 70, 2), "site": ["urban", "rural"] * 10})
    (HERE / "rules").mkdir(exist_ok=True)
    for kind, rule in rules.items():
        assert rule.kind == kind
        rule.save(HERE / "rules" / f"{kind}.json")
        choices[kind] = [rule.arms[arm] for arm in rule.select(choices[["age", "site"]])]
    choices.to_csv(HERE / "rules" / "choices.csv", index=False)


if __name__ == "__main__":
    record_surface()
    record_rules()
    with tempfile.TemporaryDirectory() as folder:
        run_study(folder).to_csv(HERE / "study.csv", index=False)
