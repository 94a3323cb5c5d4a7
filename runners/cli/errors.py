"""How the command line reports bad input."""

from collections.abc import Iterator
from contextlib import contextmanager

import click


@contextmanager
def briefly() -> Iterator[None]:
    """Turn an error in the user's input into one message, with no traceback."""
    try:
        yield
    except (ValueError, OSError) as error:
        message = " ".join([str(error), *getattr(error, "__notes__", ())])
        raise click.ClickException(message) from None
