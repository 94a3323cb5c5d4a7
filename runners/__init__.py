"""Episodes, tournaments, studies and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from allocgym.runners.episode import Episode, GuaranteeWarning, run_episode
    from allocgym.runners.play import tournament
    from allocgym.runners.results import Results

__all__ = ["Episode", "GuaranteeWarning", "Results", "run_episode", "tournament"]

# Imported on first use, so that `allocgym --help` does not wait for pandas and scipy.
_MODULES = {
    "Episode": "episode",
    "GuaranteeWarning": "episode",
    "Results": "results",
    "run_episode": "episode",
    "tournament": "play",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
