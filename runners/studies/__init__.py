"""The bundled studies: TOML files, and modules with a `study(paper_size)`."""

import tomllib
from importlib import import_module
from pathlib import Path
from types import ModuleType

from allocgym.runners.studies.file import read_study
from allocgym.runners.studies.study import Study
from allocgym.simmodels.support import checks

_FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
_PAPERS = (
    "shen2021",
    "shen2021-nonnormal",
    "keslin2022",
    "alban2024",
    "cakmak2024",
    "sun2019-spectral",
    "sun2019-utility",
    "sun2019-restless",
    "sun2019-kriging",
    "sun2019-bumps",
)
_MODULES = {
    "league": "league.version2",
    "league-1": "league.version1",
    "honesty": "honesty.study",
    "defaults": "defaults.study",
    "flowline": "flowline",
    "adaptr": "adaptr",
    "analysis": "analysis",
} | {name: f"papers.{name.replace('-', '_')}" for name in _PAPERS}


def titles() -> dict[str, str]:
    found = {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in _FILES.items()}
    return found | {name: _module(name).TITLE for name in _MODULES}


def find_study(name: str, paper_size: bool = False) -> Study:
    """A bundled study by its name, or a TOML file by its path."""
    if name in _MODULES:
        return _module(name).study(paper_size)
    path = _FILES.get(name, Path(name))
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise ValueError(f"there is no study file {name}")
        checks.one_of("study", name, (*_FILES, *_MODULES))
    if paper_size:
        raise ValueError(f"{name} has only one size: use --replications in place of --size")
    return read_study(path)


def source_of(name: str) -> str | Path:
    """What `find_study` takes the name for: a bundled study's name, or a file."""
    return name if name in (*_MODULES, *_FILES) else Path(name)


def _module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{_MODULES[name]}")
