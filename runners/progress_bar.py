"""The progress bar of long runs."""

from importlib.util import find_spec

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def progress_bar(show: bool | None) -> Progress:
    """By default it is shown in a terminal, and in a notebook that has ipywidgets to draw it."""
    console = Console(stderr=True)
    if show is None:
        show = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(*columns, console=console, disable=not show, redirect_stdout=False)
