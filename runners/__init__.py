"""Episodes, tournaments, studies and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from allocgym.runners.analysis.results import Results
    from allocgym.runners.certifying.certificate import Certificate, certify
    from allocgym.runners.checking import CheckFailed, check_agent, check_simulator
    from allocgym.runners.episodes.episode import Episode, GuaranteeWarning, run_episode
    from allocgym.runners.episodes.trained import FixedTruthWarning
    from allocgym.runners.experiment.options import grid
    from allocgym.runners.live.experiment import LiveExperiment
    from allocgym.runners.live.history import Decision
    from allocgym.runners.report.export import write_table
    from allocgym.runners.report.page import write_report
    from allocgym.runners.selecting.entry import select
    from allocgym.runners.selecting.result import Selection
    from allocgym.runners.store.file import StoreError
    from allocgym.runners.tournaments.calibration import calibrate
    from allocgym.runners.tournaments.store.reading import load_results
    from allocgym.runners.tournaments.tournament import FaultWarning, tournament
    from allocgym.runners.trials.analysis import analyze

__all__ = [
    "Certificate",
    "CheckFailed",
    "Decision",
    "Episode",
    "FaultWarning",
    "FixedTruthWarning",
    "GuaranteeWarning",
    "LiveExperiment",
    "Results",
    "Selection",
    "StoreError",
    "analyze",
    "calibrate",
    "certify",
    "check_agent",
    "check_simulator",
    "grid",
    "load_results",
    "run_episode",
    "select",
    "tournament",
    "write_report",
    "write_table",
]

# Imported on first use, so that `allocgym --help` does not wait for pandas and scipy.
_EXPORTS = {
    "analysis.results": ["Results"],
    "checking": ["CheckFailed", "check_agent", "check_simulator"],
    "certifying.certificate": ["Certificate", "certify"],
    "live.experiment": ["LiveExperiment"],
    "live.history": ["Decision"],
    "selecting.entry": ["select"],
    "experiment.options": ["grid"],
    "selecting.result": ["Selection"],
    "episodes.episode": ["Episode", "GuaranteeWarning", "run_episode"],
    "report.export": ["write_table"],
    "report.page": ["write_report"],
    "store.file": ["StoreError"],
    "tournaments.store.reading": ["load_results"],
    "tournaments.tournament": ["FaultWarning", "tournament"],
    "episodes.trained": ["FixedTruthWarning"],
    "trials.analysis": ["analyze"],
    "tournaments.calibration": ["calibrate"],
}


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
