"""Rewrite the parts of the docs that come from the code. A test checks that they are current."""

import inspect
import re
from pathlib import Path

import gymnasium

from allocgym import envs
from allocgym.envs.problems import Problem
from allocgym.runners.catalogue import agent_classes, fits, problems

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)", re.S)
REWARDS = {
    "selection": "minus the opportunity cost of the best sample means",
    "trial": "minus the opportunity cost of the best sample means",
    "restless": "the outcome",
    "metamodel": "minus the IMSE of the nearest sample means",
}
PROBLEMS = {name[len("allocgym/") : -len("-v0")]: entry for name, entry in problems().items()}
ENVS = {name: gymnasium.make(f"allocgym/{name}-v0") for name in PROBLEMS}


def table(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def page_of(name: str) -> str:
    """The page whose own block describes an id."""
    pages = sorted((DOCS / "environments").glob("*.md"))
    blocks = ((page, BLOCK.search(page.read_text("utf-8"))) for page in pages)
    return next(page.name for page, block in blocks if block and name in block[2].split())


def class_of(env: gymnasium.Env) -> str:
    return next(k.__name__ for k in type(env.unwrapped).__mro__ if k.__name__ in envs.__all__)


def ids() -> str:
    rows: list[list[object]] = [
        [f"[`{name}`]({page_of(name)})", f"`{class_of(env)}`", PROBLEMS[name].summary]
        for name, env in ENVS.items()
    ]
    return table(["`allocgym/…-v0`", "class", "problem"], rows)


def arguments(problem: Problem) -> str:
    """The simulator's own, with their defaults where those are short."""
    parts = []
    for name, parameter in inspect.signature(problem.model).parameters.items():
        default = repr(problem.model_defaults.get(name, parameter.default)).replace("'", '"')
        parts.append(f"`{name}={default}`" if len(default) < 30 else f"`{name}`")
    return ", ".join(parts)


def facts(names: list[str]) -> str:
    def column(name: str) -> dict[str, object]:
        env = ENVS[name]
        task, space = env.unwrapped.task, env.action_space
        sizes = " × ".join(f"{size:,}" for size in env.observation_space.shape)
        return {
            "class": f"[`{class_of(env)}`](index.md)",
            "arms": len(task.arms),
            "covariates": ", ".join(f"`{name}`" for name in task.covariates.names) or "none",
            "candidate contexts": len(task.contexts),
            "budget": f"{task.budget:,}",
            "`delta`": f"{task.delta:.4g}",
            "[action](index.md#steps)": f"`{' '.join(str(space).split())}`".replace("[ ", "["),
            "[observation](index.md#observations)": f"`Box` of {sizes}",
            "[reward](index.md#rewards)": REWARDS[task.kind],
            "arguments, beside the class's": arguments(PROBLEMS[name]),
        }

    columns = [column(name) for name in names]
    rows = [[key, *(found[key] for found in columns)] for key in columns[0]]
    return table(["", *(f"`allocgym/{name}-v0`" for name in names)], rows)


def agents() -> str:
    """Ids on which the same agents run share a column, and agents on the same ids a row."""
    classes, groups = agent_classes(), {}
    for name, env in ENVS.items():
        marks = tuple(fits(kind(), env.unwrapped.task) for kind in classes.values())
        groups.setdefault(marks, []).append(f"[{name}](../environments/{page_of(name)})")
    alike: dict[tuple[str, ...], list[str]] = {}
    for place, name in enumerate(classes):
        alike.setdefault(tuple("✓" * marks[place] for marks in groups), []).append(f"`{name}`")
    rows: list[list[object]] = [[", ".join(alike[row]), *row] for row in sorted(alike)[::-1]]
    return table(["agents", *map(", ".join, groups.values())], rows)


def current(text: str) -> str:
    def block(match: re.Match) -> str:
        whole = {"ids": ids, "agents": agents}.get(match[2])
        return f"{match[1]}\n{whole() if whole else facts(match[2].split())}\n{match[3]}"

    return BLOCK.sub(block, text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(current(page.read_text("utf-8")), "utf-8")
