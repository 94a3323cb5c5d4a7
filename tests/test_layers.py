"""Each folder imports only from the layers below it."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from toolkit import ROOT

MAY_IMPORT = {
    "simmodels": ("simmodels",),
    "envs": ("envs", "simmodels"),
    "policies": (
        "policies",
        "envs.messages",
        "simmodels.covariates",
        "simmodels.statistics",
        "simmodels.support",
        "simmodels.tables",
    ),
    "runners": ("runners", "policies", "envs", "simmodels", "__version__"),
}


def imports(path, lazy=True):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif lazy and isinstance(node, ast.Call) and getattr(node.func, "id", "") == "LazyModule":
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


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["allocgym", *(part for part in parts if part not in ("api", "__init__"))])


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions and under TYPE_CHECKING count too.

    A `LazyModule` does not: a module of kernels may compile a function of the module that calls it.
    """
    paths = {
        module_name(path): path
        for folder in ("api", *MAY_IMPORT)
        for path in (ROOT / folder).rglob("*.py")
    }
    graph = {
        module: {
            name if name in paths else name.rpartition(".")[0] for name in imports(path, False)
        }
        for module, path in paths.items()
    }
    assert "allocgym.simmodels.tables.cells" in graph["allocgym.simmodels.tables.notation"]
    TopologicalSorter(graph).prepare()  # Its CycleError lists the modules of a circle.


def test_no_folders_of_the_runners_import_each_other_in_a_circle():
    """Here a `LazyModule` counts too."""
    graph = {}
    for path in (ROOT / "runners").rglob("*.py"):
        folder = path.relative_to(ROOT / "runners").parts[0].removesuffix(".py")
        ours = [name for name in imports(path) if name.startswith("allocgym.runners.")]
        graph.setdefault(folder, set()).update({name.split(".")[2] for name in ours} - {folder})
    assert "experiment" in graph["selecting"]
    TopologicalSorter(graph).prepare()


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
