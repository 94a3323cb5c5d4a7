# The types of the names that `__init__.py` hands out lazily.
from allocgym.runners.decisions.certifying.certificate import certify
from allocgym.runners.decisions.selecting.entry import select
from allocgym.runners.decisions.selecting.options import grid

__all__ = ["__version__", "certify", "grid", "select"]
__version__: str
