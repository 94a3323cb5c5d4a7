"""Objects that a study file or a command names as `file.py:object`. Loading one runs the file."""

import importlib.util
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from allocgym.simmodels.support import checks


def names_code(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r".+\.py:\w+", value) is not None


class UserCode:
    """Finds files from `folder`, and runs each once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def load(self, reference: str) -> Any:
        file, _, name = reference.rpartition(":")
        path = (self.folder / file).resolve()
        if not path.is_file():
            raise ValueError(f"there is no file {self.folder / file}")
        if path not in self._modules:
            self._modules[path] = _run(path)
        found = vars(self._modules[path])
        public = (other for other in found if other == name or other[0] != "_")
        return found[checks.one_of(f"object in {file}:", name, public)]


def _run(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_study_{path.stem.replace('.', '_')}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # So that it can import the files beside it.
    try:
        # From the source itself: cached bytecode can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path.name}, line {lines[-1]}" if lines else path.name
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error
    cloudpickle.register_pickle_by_value(module)  # Workers then need no copy of the file.
    return module
