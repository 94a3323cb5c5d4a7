"""Print every benchmark, or those of the modules named, as a Markdown table of ratios."""

import sys
from importlib import import_module

MODULES = [
    "environments",
    "guarantees",
    "trials",
    "gaussian_processes",
    "restless",
    "tournaments",
    "files",
]


def main(modules: list[str]) -> None:
    print("| work | cost | beside | its cost | ratio |\n|---|--:|---|--:|--:|")
    for module in modules:
        for benchmark in import_module(module).BENCHMARKS:
            for row in benchmark():
                ours, theirs = (
                    f"{float(f'{x:.3g}'):,g} {row.unit}" for x in (row.ours, row.theirs)
                )
                ratio = row.ours / row.theirs
                shown = f"{ratio:.2f}" if ratio > 0.1 else f"1/{1 / ratio:.0f}"
                print(f"| {row.what} | {ours} | {row.beside} | {theirs} | {shown} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or MODULES)
