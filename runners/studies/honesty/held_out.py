"""Problems that were written after the procedures, which were not changed to suit them."""

from allocgym.runners.studies.honesty.problems import Problems


def messy() -> Problems:
    yield from ()
