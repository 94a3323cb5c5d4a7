"""File names for environments and agents."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

# Windows takes a file whose name begins like `aux.` for a device.
_UNUSABLE = re.compile(r"|aux|con|nul|prn|(com|lpt)\d")


@dataclass
class Names:
    """The stem of each environment, and of each agent on it. None is ever changed or reused."""

    envs: dict[str, str] = field(default_factory=dict)
    agents: dict[str, dict[str, str]] = field(default_factory=dict)

    def add(self, entrants: Mapping[str, Iterable[str]]) -> None:
        _add(self.envs, entrants)
        for env, agents in entrants.items():
            _add(self.agents.setdefault(env, {}), agents)

    def rule(self, env: str, agent: str) -> str:
        return f"rules/{self.envs[env]}.{self.agents[env][agent]}.json"

    def picture(self, env: str | None, kind: str) -> str:
        return f"{kind}.png" if env is None else f"{self.envs[env]}-{kind}.png"


def plain_stem(name: str) -> str:
    """What is safe of a name on any file system, which may be nothing."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower().replace("+", "-plus")).strip("-")[:60]


def _add(stems: dict[str, str], names: Iterable[str]) -> None:
    """A new name that shares its plain stem gets a digest too, so that order plays no part."""
    new = [name for name in names if name not in stems]
    uses = Counter(map(plain_stem, [*stems, *new]))
    for name in new:
        stem = plain_stem(name)
        digest = hashlib.sha256(name.encode()).hexdigest()[:8]
        if uses[stem] > 1:
            stems[name] = f"{stem}_{digest}"
        else:
            stems[name] = f"{stem}_" if _UNUSABLE.fullmatch(stem) else stem
