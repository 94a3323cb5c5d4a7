"""What the stores of `select` and `calls.json` here were made by, with commit a02dab1 installed.

They say what that release stored, so they must not be recorded again with a later one.
"""

import json
import warnings
from pathlib import Path

from scipy import stats

import allocgym
from allocgym.runners import FaultWarning

HERE = Path(__file__).parent


def shop(option, rng):
    cost = rng.normal(abs(option["x"] - 3) + option["y"])
    return {"cost": cost, "wait": rng.exponential(4 / option["y"])}


def brittle(option, rng):
    """Option 2 never works, and any other fails one time in ten."""
    if option == 2 or rng.random() < 0.1:
        raise RuntimeError("no solution")
    return rng.normal(option % 7)


def dose(option, subject, rng):
    return rng.normal(option * (subject["age"] - 60) / 20)


CHEAPEST = {"objective": "cost", "minimize": True}
# By name: the model, the options, the budget that the store was made with, and other settings.
RUNS = {
    "small": (shop, allocgym.grid(x=range(6), y=[1, 2]), 120, CHEAPEST),
    "small-workers": (shop, allocgym.grid(x=range(6), y=[1, 2]), 80, CHEAPEST | {"workers": 2}),
    "small-failures": (brittle, range(6), 90, {"on_error": "skip"}),
    "small-population": (dose, [0, 1], 60, {"population": {"age": stats.uniform(40, 40)}}),
    "large": (shop, allocgym.grid(x=range(600), y=[1, 2]), 500, CHEAPEST),
    "large-failures": (brittle, range(1100), 400, {"on_error": "skip"}),
}


def run(name, folder, times=1):
    """The run of that name, with its store in `folder` and so many `times` its budget."""
    model, options, budget, settings = RUNS[name]
    store = folder / f"{name}.sqlite"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FaultWarning)
        return allocgym.select(model, options, budget=times * budget, store=store, **settings)


def calls_of(result):
    """Each call's number, option, seed and error, and its last output."""
    log = result.log()
    columns = log[["call", "option", "seed", "error", log.columns[-1]]]
    return json.loads(columns.to_json(orient="values"))


if __name__ == "__main__":
    calls = {name: calls_of(run(name, HERE)) for name in RUNS}
    (HERE / "calls.json").write_text(json.dumps(calls) + "\n")
