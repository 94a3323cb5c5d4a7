"""The versions of the packages that results depend on."""

import platform
from importlib import metadata

from allocgym import __version__

_PACKAGES = ("gymnasium", "numba", "numpy", "pandas", "scipy", "simpy")


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in _PACKAGES}
    return {"allocgym": __version__, "Python": platform.python_version()} | found
