"""The progress bar of long runs."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def progress_bar(show: bool | None) -> Progress:
    """By default it is shown in a terminal or a notebook."""
    console = Console(stderr=True)
    show = console.is_terminal or console.is_jupyter if show is None else show
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(*columns, console=console, disable=not show, redirect_stdout=False)
