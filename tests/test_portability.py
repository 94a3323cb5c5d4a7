"""What differs on Windows, with its rules imitated, since the suite itself is run on Linux."""

import ast
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest

from allocgym.envs import Task
from allocgym.policies import FixedRule
from allocgym.runners.applying.entry import apply_rule
from allocgym.runners.execution import trees
from allocgym.runners.selecting import command
from allocgym.runners.studies.folder.names import Names
from toolkit import ROOT

WINDOWS = SimpleNamespace(platform="win32", executable=sys.executable)


def test_on_windows_a_tree_is_ended_by_taskkill(monkeypatch):
    monkeypatch.setattr(trees, "sys", WINDOWS)
    monkeypatch.setattr(trees, "subprocess", Mock())
    trees.end_trees([1234])
    assert trees.subprocess.run.call_args.args == (["taskkill", "/F", "/T", "/PID", "1234"],)


@pytest.mark.parametrize("dismissed", [False, True])
def test_on_windows_a_guard_needs_no_shell(monkeypatch, dismissed):
    monkeypatch.setattr(trees, "sys", WINDOWS)
    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as root:
        guard = trees.Guard(root.pid)
        assert guard._process.args[0] == sys.executable
        if dismissed:
            guard.dismiss()
        else:
            guard._process.communicate()  # Its pipe closes, as if this process had died.
        root.communicate(b"\n")
    assert (root.returncode == 0) == dismissed


@pytest.mark.parametrize(
    ("platform", "line", "script"),
    [
        ("win32", r"{program} C:\models\new.py #{beds}", r"C:\models\new.py"),
        ("win32", r'{program} "C:\my models\new.py" #{beds}', r"C:\my models\new.py"),
        ("linux", r"{program} my\ model.py #{beds}", "my model.py"),
        ("linux", f"{{program}} {'x' * 300} #{{beds}}", "x" * 300),
    ],
    ids=["backslashes", "quoted", "escaped", "longer than a file's name"],
)
def test_a_command_is_split_as_its_system_would(monkeypatch, platform, line, script):
    monkeypatch.setattr(command, "sys", SimpleNamespace(platform=platform))
    words = command.Command([line], ["program", "beds"], None).words
    assert words == ["{program}", script, "#{beds}"]


@pytest.mark.parametrize("env", ["AUX", "con", "Nul", "com1", "LPT9", 'a<b>:"c|d?*\\.'])
def test_windows_accepts_the_names_of_a_reports_files(env):
    names = Names()
    names.add({env: ["TS+"]})
    file = PureWindowsPath(names.rule(env, "TS+"))
    assert file.parent.name == "rules"
    assert file.name.partition(".")[0] not in {"aux", "con", "nul", "com1", "lpt9"}
    assert not set(file.name) & set('<>:"|?*')


def test_a_table_is_closed_before_it_is_replaced(tmp_path, monkeypatch):
    replace = Path.replace

    def unless_open(source, target):
        held = {Path(file.path) for file in psutil.Process().open_files()}
        assert not held & {source, target}
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    rule, table = tmp_path / "rule.json", tmp_path / "people.csv"
    FixedRule(Task(["old", "new"]), 1).save(rule)
    table.write_bytes(b"age,sex\r\n61,f\r\n")
    apply_rule(rule, str(table), table, "arm", "refuse", sheet=None)
    assert table.read_bytes() == b"age,sex,arm\r\n61,f,new\r\n"


def test_no_module_imports_what_windows_lacks():
    unix_only = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
    for folder in ("api", "envs", "policies", "runners", "simmodels"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    assert not unix_only & {alias.name for alias in node.names}, path
                elif isinstance(node, ast.ImportFrom):
                    assert node.module not in unix_only, path
