"""Print every benchmark, or those of the modules named, as Markdown tables."""

import sys
from collections.abc import Iterator
from importlib import import_module
from itertools import chain

from measure import Ratio

from allocgym.simmodels.support.checks import figure

# The targets come first, and those with `TABLES` of their own last.
MODULES = [
    "peers",
    "environments",
    "guarantees",
    "trials",
    "gaussian_processes",
    "restless",
    "training",
    "tournaments",
    "selecting",
    "files",
    "scaling",
    "decisions",
    "answers",
    "heuristics",
    "million",
    "learned",
]
TABLES = ["scaling", "decisions", "answers", "heuristics", "million", "learned"]


def cells(row: Ratio) -> str:
    ours, theirs = (f"{figure(x)} {row.unit}" for x in (row.ours, row.theirs))
    return f"{row.what} | {ours} | {row.beside} | {theirs}"


def targets() -> Iterator[str]:
    yield "| work | cost | beside | its cost | speed | target | peak MB | its peak MB |"
    yield "|---|--:|---|--:|--:|--:|--:|--:|"
    for race in import_module("peers").RACES:
        row, target, megabytes = race()
        speed = row.theirs / row.ours
        verdict = f"{speed:.3g} × | {target:g} ×"
        if speed < target:
            verdict += ", MISSED"
        yield f"| {cells(row)} | {verdict} | {megabytes[0]:.2f} | {megabytes[1]:.2f} |"


def ratios(modules: list[str]) -> Iterator[str]:
    yield "| work | cost | beside | its cost | ratio |\n|---|--:|---|--:|--:|"
    for module in modules:
        for benchmark in import_module(module).BENCHMARKS:
            for row in benchmark():
                ratio = row.ours / row.theirs
                shown = f"{ratio:.2f}" if ratio > 0.1 else f"1/{1 / ratio:.0f}"
                yield f"| {cells(row)} | {shown} |"


def own_table(module: str) -> Iterator[str]:
    """A generator, so that the module's peers are imported only if it is wanted."""
    yield from import_module(module).table()


def main(modules: list[str]) -> None:
    if unknown := set(modules) - set(MODULES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}: choose from {', '.join(MODULES)}")
    plain = [module for module in modules if module not in ("peers", *TABLES)]
    for wanted, table in (
        ("peers" in modules, targets()),
        (plain, ratios(plain)),
        *((module in modules, own_table(module)) for module in TABLES),
    ):
        if wanted:
            for line in chain(table, [""]):
                print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or MODULES)
