"""Which files came from a store, in a folder with no manifest. Only their contents can tell."""

import base64
import csv
import io
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property
from html import unescape
from pathlib import Path

import pandas as pd

from allocgym.policies import load_rule
from allocgym.runners.analysis.guarantees import FIRST_COLUMNS
from allocgym.runners.analysis.results import Results
from allocgym.runners.report.export import table_text
from allocgym.runners.store import file
from allocgym.runners.studies import find_study, titles
from allocgym.runners.studies.folder.contents import ALSO_AS_LATEX, OF_TRIALS, PAGE, TABLES, extras
from allocgym.runners.studies.folder.names import plain_stem
from allocgym.runners.text import printable
from allocgym.runners.tournaments.store.reading import load_results
from allocgym.simmodels.support.files import head
from allocgym.simmodels.tables.cells import inert

_TABLES = TABLES | OF_TRIALS


def recognised(folder: Path, store: Path) -> Iterator[str]:
    """The paths, within the folder, of what an earlier `run` or `report` made of the store."""
    made = _Made(folder, store)
    tests = {
        PAGE: lambda _: bool(made.page),
        "*.csv": made.table,
        "latex/*.tex": made.latex,
        "rules/*.json": made.rule,
        "*.png": made.picture,
    }
    for pattern, test in tests.items():
        for path in filter(Path.is_file, sorted(folder.glob(pattern))):
            name = path.relative_to(folder).as_posix()
            with suppress(csv.Error, KeyError, UnicodeError):
                if (made.page and name in made.extras) or test(path):
                    yield name


class _Made:
    def __init__(self, folder: Path, store: Path) -> None:
        self._folder = folder
        self._store = store

    @cached_property
    def page(self) -> bytes:
        """The folder's page, if it is of this store."""
        if not head(self._folder / PAGE).startswith(b"<!DOCTYPE html>"):
            return b""
        text = (self._folder / PAGE).read_bytes()
        with closing(file.connect(self._store)) as database, file.explaining(self._store):
            used = {printable(title) for _, _, title, *_ in file.rows(database, "runs")}
        heading = re.search(b"<h1>(.*)</h1>", text)  # Releases differ in how they escape quotes.
        titled = heading and unescape(heading[1].decode(errors="replace")) in used
        seeded = f'<h2>Provenance</h2><p class="about">Seed {self._results.seed}.'.encode() in text
        return text if titled and seeded else b""

    @cached_property
    def extras(self) -> set[str]:
        """What a bundled study of this title writes beyond the usual files."""
        names = [name for name, title in titles().items() if title == self._results.title]
        return {path for name in names for path in extras(find_study(name))}

    def table(self, path: Path) -> bool:
        """It has our columns, and no environment or agent that the store lacks."""
        if path.stem not in _TABLES or not head(path).startswith(b"env,"):
            return False
        ours = _TABLES[path.stem](self._results)
        columns = list(ours)
        contests = self._results.contests
        known = {inert(env): set(map(inert, own.agents)) for env, own in contests.items()}
        text = path.read_bytes().decode()
        if path.stem == "failures":  # A traceback may be longer than `csv` will read.
            return text.splitlines()[0] == ",".join(columns)
        header, *rows = csv.reader(io.StringIO(text, newline=""))
        if path.stem == "results":  # The metrics are those of the agents that were entered.
            fits = header[:4] == columns[:4] and set(header) <= set(columns)
            if fits and "seconds" in header:  # These tell one run from any other.
                times = {row[header.index("seconds")] for row in rows if len(row) == len(header)}
                fits = times <= {"", *map(str, ours["seconds"])}
        else:
            fits = header in map(list, self._layouts(path.stem))
        places = [n for n, column in enumerate(header) if column in ("agent", "first", "second")]
        return fits and all(
            len(row) == len(header)
            and row[0] in known
            and {row[n] for n in places} <= known[row[0]]
            for row in rows
        )

    def latex(self, path: Path) -> bool:
        if path.stem not in ALSO_AS_LATEX or not self.page:
            return False
        heads = (table_text(empty, ".tex").splitlines()[1:4] for empty in self._layouts(path.stem))
        return path.read_bytes().decode().splitlines()[1:4] in heads

    def rule(self, path: Path) -> bool:
        """It is a rule in the store, under the names of its environment and agent."""
        stems = [stem.rstrip("_") for stem in path.stem.split(".")]
        rules = self._results.rules
        held = [rules[key]._to_json() for key in rules if list(map(plain_stem, key)) == stems]
        try:
            return bool(held) and load_rule(path)._to_json() in held
        except ValueError:
            return False

    def picture(self, path: Path) -> bool:
        """It is on the page, or an earlier run drew it: the page is always written last."""
        if not self.page or b"Matplotlib" not in head(path):
            return False
        envs = "|".join(f"{plain_stem(env)}_*" for env in self._results.contests)
        kinds = "leaderboard|wins|curves|allocation|enrolment|times|rules"
        return bool(re.fullmatch(f"profiles|endings|({envs})-({kinds})", path.stem)) and (
            base64.b64encode(path.read_bytes()) in self.page
            or path.stat().st_mtime <= (self._folder / PAGE).stat().st_mtime
        )

    def _layouts(self, name: str) -> Iterator[pd.DataFrame]:
        """A table with no rows, as each release wrote it."""
        yield (empty := _TABLES[name](self._results)[:0])
        if name == "guarantees":
            yield empty[["env", "agent", *FIRST_COLUMNS]]

    @cached_property
    def _results(self) -> Results:
        return load_results(self._store)
