"""The files that `allocgym select` leaves in its folder."""

from pathlib import Path

from allocgym.runners.report.export import write_table
from allocgym.runners.selecting.result import Selection
from allocgym.simmodels.support.checks import MOST_ARMS

_STORE = "calls.sqlite"
_PAGE = "report.html"
_RANKING = "ranking.csv"
_CALLS = "calls.csv"


def prepare(folder: Path) -> Path:
    """Make the folder, and give its store. Without one, no file there is ours to replace."""
    store = folder / _STORE
    for path in (folder / name for name in (_PAGE, _RANKING, _CALLS)):
        if path.exists() and not store.exists():
            raise ValueError(f"{path} is not from allocgym select: move it, or give another --out")
    folder.mkdir(parents=True, exist_ok=True)
    return store


def write(result: Selection, folder: Path) -> list[Path]:
    write_table(result.table(rows=MOST_ARMS), folder / _RANKING)
    write_table(result.log(), folder / _CALLS)
    result.report(folder / _PAGE)
    return [folder / name for name in (_PAGE, _RANKING, _CALLS, _STORE)]
