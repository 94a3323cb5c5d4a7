"""Writing results into a folder, over nothing but what the same study wrote there before."""

import dataclasses
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from allocgym.runners.analysis.results import Results
from allocgym.runners.studies.folder.contents import contents, planned
from allocgym.runners.studies.folder.inputs import InputFiles
from allocgym.runners.studies.folder.manifest import Manifest, digest
from allocgym.runners.studies.folder.names import Names
from allocgym.runners.studies.folder.owner import STORE, Owner
from allocgym.runners.studies.folder.recognising import recognised
from allocgym.runners.studies.study import Study
from allocgym.simmodels.support.files import irreplaceable, write_bytes

_MOST_NAMED = 8


class Folder:
    """Refuses a folder that is another study's, or that cannot be written to.

    With `overwrite`, anything in the way is replaced but `inputs`, stores and live experiments.
    """

    def __init__(self, path: Path, owner: Owner, inputs: InputFiles, overwrite: bool) -> None:
        self._path = path
        self._owner = owner
        self._inputs = inputs
        self._overwrite = overwrite
        _make_writable(path)
        self._take(Manifest.read(path) or self._inferred())

    def prepare(self, study: Study) -> None:
        """Find out before the run, not after it, that something is in the way of its files."""
        self._check(planned(study, self._held.names))

    def write(self, results: Results, study: Study | None) -> tuple[list[Path], list[str]]:
        """Write the files, and remove those out of date. Returns what to look at, and remarks."""
        self._take(Manifest.read(self._path) or self._held)  # A report may have come meanwhile.
        files = contents(results, study, self._held.names)
        self._check(files)
        before = self._held.files
        now = {name: [digest(files[name])] for name in files}
        others = [name for name in before if name not in now and (self._path / name).exists()]
        if self._owner.source is None and now["results.csv"] == before.get("results.csv"):
            # A report cannot make a paper's own tables and figures, and they still hold.
            now = now | {name: before[name] for name in others}
            others = []
        stale = [n for n in others if self._is_ours(n) and self._path / n not in self._inputs]
        # Whenever this is stopped, the manifest knows every file for ours.
        self._record(before | {name: [*before.get(name, ()), *now[name]] for name in now})
        for name in stale:
            (self._path / name).unlink()
        for name, content in reversed(files.items()):
            path = self._path / name
            path.parent.mkdir(exist_ok=True)
            if path.is_symlink() and path.exists() and not self._is_ours(name):
                path.unlink()  # The link is in the way, and not the file that it leads to.
            write_bytes(path, content)
        self._record(now)
        shown = dict.fromkeys(name.split("/")[0] for name in files if not _is_empty(name, files))
        left = [name for name in others if name not in stale]
        return [self._path / name for name in shown], list(self._remarks(stale, left))

    def _inferred(self) -> Manifest:
        """What a manifest would say, going by the folder's store, or else the one reported."""
        names = Names()
        owner = Owner.of_store(self._path / STORE) or Owner.of_store(self._owner.store)
        if owner is None:
            return Manifest(self._owner, names, {})
        names.add(owner.entrants)
        files = recognised(self._path, owner.store)
        return Manifest(owner, names, {n: [digest((self._path / n).read_bytes())] for n in files})

    def _take(self, held: Manifest) -> None:
        earlier = held.owner
        if self._owner.continues(earlier):
            self._source = self._owner.source or earlier.source
        elif self._overwrite:
            self._source = self._owner.source
        else:
            source = earlier.source or earlier.store
            raise ValueError(
                f"{self._path} holds the results of another study, {earlier.title!r}, from "
                f"{os.path.normpath(source)}: choose another folder with --out, or add "
                "--overwrite to replace its page, tables, plots and rules"
            )
        held.names.add(self._owner.entrants)
        self._held = held

    def _check(self, names: Iterable[str]) -> None:
        foreign = []
        for name in names:
            path = self._path / name
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                path = path.parent
                kind = "a file where a folder is needed"
            elif path in self._inputs:
                kind = "an input of the study"
            else:
                kind = irreplaceable(path) or ""
            if kind:
                raise ValueError(
                    f"the results would replace {path}, which is {kind}: rename it, or choose "
                    "another folder with --out"
                )
            if path.exists() and not (self._overwrite or self._is_ours(name)):
                foreign.append(str(path))
        if foreign:
            raise ValueError(
                f"the results would replace {_some(foreign)}, which this study did not write, or "
                "which changed since: move what you need, choose another folder with --out, or "
                "add --overwrite"
            )

    def _is_ours(self, name: str) -> bool:
        path = self._path / name
        digests = self._held.files.get(name)
        return bool(digests and path.is_file() and digest(path.read_bytes()) in digests)

    def _record(self, files: dict[str, list[str]]) -> None:
        owner = dataclasses.replace(self._owner, source=self._source)
        Manifest(owner, self._held.names, files, self._inputs.at_risk()).write(self._path)

    def _remarks(self, removed: Sequence[str], left: Sequence[str]) -> Iterator[str]:
        if removed:
            yield f"Removed, as out of date: {_some(removed)}."
        if left:
            yield f"Out of date, but kept, as changed or read by the study: {_some(left)}."
        stored = Owner.of_store(self._owner.store)
        if stored and (lacking := self._owner.lacks(stored)):
            entrants = [f"{agent!r} on {env!r}" for env, agent in lacking]
            yield (
                f"Left out, but still in the store: {_some(entrants)}. "
                f"`allocgym report {self._owner.store} --out DIR` shows all that it holds."
            )


def _make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"cannot write to the folder {folder} ({error.strerror}): choose another with --out"
        ) from None


def _is_empty(name: str, files: dict[str, bytes]) -> bool:
    return name.endswith(".csv") and files[name].count(b"\n") < 2


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    named = ", ".join(names[:_MOST_NAMED])
    return f"{named} and {more:,} more" if more > 0 else named
