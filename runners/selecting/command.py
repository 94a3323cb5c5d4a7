"""Any program as a model: a command with the option and the seed in it, whose output is read."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from allocgym.runners.execution.trees import Guard, end_trees
from allocgym.runners.store.code import digest
from allocgym.simmodels import SimulatorError
from allocgym.simmodels.support import checks

_PLACE = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
_SHELL = {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"}


class Command:
    """Runs `words` with each `{name}` filled in. No shell is used, so a value stays one argument.

    `identity` has a digest of each script that it names, so that a store can tell when one changes.
    """

    def __init__(self, words: Sequence[str], names: Sequence[str], seconds: float | None) -> None:
        one_line = len(words) == 1 and not os.path.isfile(words[0])
        self.words = _split(words[0]) if one_line else list(words)
        self._seconds = seconds
        if "seed" in names:
            raise ValueError("{seed} is the call's own seed: give the factor 'seed' another name")
        if found := _SHELL.intersection(self.words):
            raise ValueError(
                f"the command is run without a shell, so {found.pop()} has no effect: use a script"
            )
        used = {match[1] for word in self.words for match in _PLACE.finditer(word) if match[1]}
        for name in sorted(used):
            checks.one_of("name in the command:", name, [*names, "seed"])
        if not used - {"seed"}:
            raise ValueError(
                f"the command names no factor, so all options are alike: put {{{names[0]}}} in it"
            )
        self.used = sorted(used)
        if "{" not in self.words[0] and not shutil.which(self.words[0]):
            raise ValueError(
                f"cannot run {self.words[0]!r}: name a program, as in 'python model.py {{seed}}'"
            )
        small = [word for word in self.words if _is_script(word)]
        files = {word: digest(Path(word).read_bytes()) for word in small}
        self.identity = {"command": self.words, "files": files}

    def __call__(self, option: Mapping[str, Any], seed: int) -> Any:
        values = {**option, "seed": seed}
        words = [
            _PLACE.sub(lambda m: str(values[m[1]]) if m[1] else m[0][0], w) for w in self.words
        ]
        shown = shlex.join(words)
        try:
            status, output, errors = _run(words, self._seconds)
        except subprocess.TimeoutExpired:
            raise SimulatorError(
                f"`{shown}` passed the time limit of {self._seconds:g} s"
            ) from None
        if status:
            message = f"`{shown}` ended with the status {status}"
            if said := errors.strip()[-500:]:
                message += f": {said}"
            raise SimulatorError(message)
        return _read(output, shown)


def _run(words: list[str], seconds: float | None) -> tuple[int, str, str]:
    """A program's status, output and errors. If we stop waiting or die, its whole tree is ended."""
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8-sig",
        errors="replace",
        start_new_session=True,
    ) as program:
        guard = None
        try:
            guard = Guard(program.pid)
            output, errors = program.communicate(timeout=seconds)
        except BaseException:
            end_trees([program.pid])
            raise
        finally:
            if guard:
                guard.dismiss()
    return program.returncode, output, errors


def _split(line: str) -> list[str]:
    """The words of a command. On Windows a backslash parts folders, and escapes nothing."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split = True
    words.commenters = ""
    if sys.platform == "win32":
        words.escape = ""
    return list(words)


def _is_script(word: str) -> bool:
    """A small file, but not one of the system's programs, which an upgrade would change."""
    try:
        installed = shutil.which(Path(word).name) is not None
        return not installed and Path(word).is_file() and Path(word).stat().st_size < 1 << 24
    except OSError:
        return False


def _read(output: str, shown: str) -> Any:
    """All of the output as JSON, or else its last line, or an object that ends it."""
    text = output.strip()
    last = text.rpartition("\n")[2].strip()
    for part in (text, last, text[text.rfind("\n{") + 1 :]):
        for parse in (json.loads, float, lambda word: {"true": True, "false": False}[word.lower()]):
            try:
                return parse(part)
            except (ValueError, KeyError):
                continue
    raise SimulatorError(
        f"`{shown}` ended its output with {checks.show(last)}: print a number or a JSON object last"
    )
