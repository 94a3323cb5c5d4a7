"""The bundled studies."""

import tomllib
from pathlib import Path

from allocgym.runners.study import Study, read_study
from allocgym.simmodels.support import checks

_FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def titles() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in _FILES.items()}


def find_study(name: str) -> Study:
    """A bundled study by its name, or a TOML file by its path."""
    if name not in _FILES:
        path = Path(name)
        if path.is_file():
            return read_study(path)
        if path.suffix or len(path.parts) > 1:
            raise ValueError(f"there is no study file {name}")
    return read_study(_FILES[checks.one_of("study", name, _FILES)])
