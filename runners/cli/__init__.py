"""The `allocgym` command. What is slow to import is imported inside the commands."""

from allocgym.runners.cli.commands import main

__all__ = ["main"]
