"""Decide where the next costly sample should go. Importing registers the Gymnasium ids."""

import typing as _typing
from importlib import import_module as _import_module

from gymnasium import register as _register

__all__ = ["__version__", "certify", "grid", "select"]
__version__ = "0.2.0"

for _name, _factory in {
    "Cancer": "cancer",
    "Inventory": "inventory",
    "Queue": "queue",
    "FlowLine": "flow_line",
    "Slippage": "slippage",
    "Lottery": "lottery",
    "Staffing": "staffing",
    "Linear": "linear",
    "NearlyLinear": "nearly_linear",
    "Branin": "branin",
    "Griewank": "griewank",
    "Hartmann": "hartmann",
    "Cosine8": "cosine8",
    "Trial": "trial",
    "RestlessBandit": "restless_bandit",
    "QueueMetamodel": "queue_metamodel",
    "NoisyQueue": "noisy_queue",
    "Bump": "bump",
}.items():
    _register(f"allocgym/{_name}-v0", entry_point=f"allocgym.envs.problems:{_factory}")

for _name in ("Selection", "Contextual", "Trial", "Restless"):
    _factory = f"allocgym.envs.training.problems:{_name.lower()}"
    _register(f"allocgym/Train{_name}-v0", _factory, vector_entry_point=f"{_factory}_vector")


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module("allocgym.runners"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
