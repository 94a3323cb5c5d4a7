"""Whose results a folder holds."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from allocgym.runners.store import file
from allocgym.runners.tournaments.store.reading import specs_in
from allocgym.simmodels.support.files import head, same_file

STORE = "store.sqlite"


@dataclass
class Owner:
    """`entrants` lists the agents on each environment.

    `source` is a bundled study's name, a study file, or `None` where only the store is known.
    """

    title: str
    entrants: dict[str, list[str]]
    store: Path
    source: str | Path | None = None

    @classmethod
    def of_store(cls, store: Path) -> Self | None:
        """All that was ever entered there, under the last title. `None` before the first run."""
        if not head(store):
            return None
        with closing(file.connect(store)) as database, file.explaining(store):
            titles = [title for _, _, title, *_ in file.rows(database, "runs")]
            specs = specs_in(database)
        entrants = {name: list(spec["agents"]) for name, spec in specs.items()}
        return cls(titles[-1], entrants, store) if titles else None

    def continues(self, earlier: "Owner") -> bool:
        """Whether this is the `earlier` study, perhaps edited, and not another."""
        retitled = self.title != earlier.title
        lost = self.lacks(earlier)
        other_store = not same_file(self.store, earlier.store)
        if other_store and earlier.store.exists():
            return False
        if other_store or self._has_other_source(earlier):
            return not (retitled or lost)
        return not (retitled and len(lost) == sum(map(len, earlier.entrants.values())))

    def lacks(self, other: "Owner") -> list[tuple[str, str]]:
        """The environments and agents that only the `other` has."""
        pairs = ((env, agent) for env, agents in other.entrants.items() for agent in agents)
        return [(env, agent) for env, agent in pairs if agent not in self.entrants.get(env, ())]

    def _has_other_source(self, earlier: "Owner") -> bool:
        ours = self.source
        theirs = earlier.source
        if isinstance(ours, Path) and isinstance(theirs, Path):
            return theirs.exists() and not same_file(ours, theirs)  # Or else it was moved.
        return None not in (ours, theirs) and ours != theirs
