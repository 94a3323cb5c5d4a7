"""The note in a folder of whose it is, and of what was written there."""

import hashlib
import json
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from allocgym.runners.studies.folder.names import Names
from allocgym.runners.studies.folder.owner import Owner
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.files import replacing

FORMAT = "allocgym folder"
VERSION = 1
MANIFEST = ".allocgym.json"
_STEM = r"[a-z0-9_-]+"
_FILE = rf"(latex/|rules/)?{_STEM}(\.{_STEM})+"


@dataclass
class Manifest:
    """`files` gives the digests that each file of ours may have: two, while it is replaced."""

    owner: Owner
    names: Names
    files: dict[str, list[str]]
    inputs: list[Path] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        path = folder / MANIFEST
        if not path.exists():
            return None
        try:
            return cls._from_json(json.loads(path.read_bytes()), folder)
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise ValueError(
                f"cannot read {path}, the list of what allocgym wrote there ({error}). To do "
                "without it, move it away"
            ) from None

    def write(self, folder: Path) -> None:
        owner = self.owner
        source = owner.source
        document = {
            "format": FORMAT,
            "version": VERSION,
            "title": owner.title,
            "entrants": owner.entrants,
            "store": _relative(owner.store, folder),
            "study_file": _relative(source, folder) if isinstance(source, Path) else None,
            "bundled_study": source if isinstance(source, str) else None,
            "inputs": [_relative(path, folder) for path in self.inputs],
            "stems": asdict(self.names),
            "files": self.files,
        }
        with replacing(folder / MANIFEST) as file:
            file.write(json.dumps(document, indent=1) + "\n")

    @classmethod
    def _from_json(cls, document: Any, folder: Path) -> Self:
        checks.one_of("format", document["format"], [FORMAT])
        checks.format_version(document["version"], VERSION)
        names = Names(**document["stems"])
        files = {name: list(digests) for name, digests in document["files"].items()}
        stems = [stem for own in (names.envs, *names.agents.values()) for stem in own.values()]
        for pattern, texts in ((_STEM, stems), (_FILE, list(files))):
            if odd := [text for text in texts if not re.fullmatch(pattern, text)]:
                raise ValueError(f"{odd[0]!r} is not a name that it gives")
        entrants = {env: list(agents) for env, agents in document["entrants"].items()}
        study_file = document["study_file"]
        source = folder / study_file if study_file else document["bundled_study"]
        owner = Owner(document["title"], entrants, folder / document["store"], source)
        return cls(owner, names, files, [folder / path for path in document["inputs"]])


def digest(content: bytes) -> str:
    """Line ends do not count, since version control may change them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _relative(path: Path, folder: Path) -> str:
    """From the folder, so that a project can be moved whole."""
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return str(path)
