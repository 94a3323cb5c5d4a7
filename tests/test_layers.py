"""Each folder imports only from the layers below it."""

import ast
import subprocess
import sys

import pytest

from toolkit import ROOT

MAY_IMPORT = {
    "simmodels": ("simmodels",),
    "envs": ("envs", "simmodels"),
    "policies": (
        "policies",
        "envs.messages",
        "simmodels.covariates",
        "simmodels.support",
        "simmodels.tables",
    ),
    "runners": ("runners", "policies", "envs", "simmodels", "__version__"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "LazyModule":
            yield node.args[0].value


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_follow_the_layers(folder):
    allowed = tuple(f"allocgym.{name}." for name in MAY_IMPORT[folder])
    ours = [
        (path, name)
        for path in (ROOT / folder).rglob("*.py")
        for name in imports(path)
        if name.startswith("allocgym")
    ]
    assert ours
    assert [(path, name) for path, name in ours if not f"{name}.".startswith(allowed)] == []


def loaded_by(statement):
    code = f"import sys; {statement}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_importing_the_package_loads_no_layer():
    assert {name for name in loaded_by("import allocgym") if "allocgym" in name} == {"allocgym"}


def test_the_command_line_starts_without_the_heavy_libraries():
    assert not loaded_by("import allocgym.runners.cli") & {"scipy", "pandas", "numba", "matplotlib"}


def test_numba_waits_until_a_kernel_is_called():
    assert "numba" not in loaded_by(
        "import allocgym.envs.problems, allocgym.runners.tournaments.tournament"
    )
