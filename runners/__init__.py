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
_MODULES = {
    "Certificate": "certifying.certificate",
    "CheckFailed": "checking",
    "Decision": "live.history",
    "Episode": "episodes.episode",
    "FaultWarning": "tournaments.tournament",
    "FixedTruthWarning": "episodes.trained",
    "GuaranteeWarning": "episodes.episode",
    "LiveExperiment": "live.experiment",
    "Results": "analysis.results",
    "Selection": "selecting.result",
    "StoreError": "store.file",
    "analyze": "trials.analysis",
    "calibrate": "tournaments.calibration",
    "certify": "certifying.certificate",
    "check_agent": "checking",
    "check_simulator": "checking",
    "grid": "experiment.options",
    "load_results": "tournaments.store.reading",
    "run_episode": "episodes.episode",
    "select": "selecting.entry",
    "tournament": "tournaments.tournament",
    "write_report": "report.page",
    "write_table": "report.export",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
