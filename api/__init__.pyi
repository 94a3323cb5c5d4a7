# The types of the names that `__init__.py` hands out lazily.
from allocgym.runners.certifying.certificate import certify
from allocgym.runners.experiment.options import grid
from allocgym.runners.selecting.entry import select

__all__ = ["__version__", "certify", "grid", "select"]
__version__: str
