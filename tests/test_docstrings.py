"""Every public name describes its arguments and its result, and every example runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module

import pytest

from toolkit import ROOT, case

PACKAGES = ("simmodels", "envs", "policies", "runners", "runners.plots")
MAIN_NAMES = {
    "simmodels": "Simulator FunctionSimulator Covariates MM1Queue read_table",
    "envs": "Task SelectionEnv TrialEnv RestlessBanditEnv MetamodelEnv Batch Outcomes",
    "policies": "Agent Auto KN OCBA TwoStagePlus FEVI ThompsonSampling load_rule",
    "runners": "run_episode tournament Results LiveExperiment check_simulator",
}
PROPERTY = property | cached_property


def ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("allocgym.")


def own_docstring(thing):
    """A class does not inherit one, since its arguments may not be those of its base."""
    return inspect.cleandoc(thing.__doc__ or "")


def members(cls):
    """The public methods and properties that we wrote, each with the docstring that help shows."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if not ours(owner) or (name.startswith("_") and name != "__call__"):
            continue
        if isinstance(member, PROPERTY):
            function = None
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            function = getattr(member, "__func__", member)
        else:
            continue
        versions = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
        yield name, function, next(filter(None, map(own_docstring, versions)), "")


def public_names():
    """By qualified name: what has the signature (`None` for a property), and the docstring."""
    found = {}
    for package in PACKAGES:
        module = import_module(f"allocgym.{package}")
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) or inspect.isfunction(thing):
                found[f"{package}.{name}"] = thing, own_docstring(thing)
            if inspect.isclass(thing):
                for member, function, docstring in members(thing):
                    found[f"{package}.{name}.{member}"] = function, docstring
    return found


def section(docstring, title):
    """The indented text under a heading such as `Args:`."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", docstring + "\n", re.M)
    return found[1] if found else ""


def entries(docstring, title):
    """The names in a section that are followed by some text."""
    return re.findall(r"^    \*{0,2}(\w+):(?: |\n {8})\S", section(docstring, title), re.M)


def parameters(thing):
    if inspect.isclass(thing):
        if not ours(thing.__init__):  # A named tuple, or a class that takes nothing of ours.
            return list(getattr(thing, "_fields", ()))
        thing = thing.__init__
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


def faults(thing, docstring):
    summary, *rest = docstring.split("\n")
    if not summary or (rest and rest[0]):
        yield "it needs a summary of one line, and a blank line before any more"
    if thing is None:
        return
    taken, described = parameters(thing), entries(docstring, "Args")
    if unknown := [name for name in described if name not in taken]:
        yield f"Args: describes {unknown}, which it does not take"
    if dataclasses.is_dataclass(thing) or hasattr(thing, "_fields"):
        described += entries(docstring, "Attributes")
    if missing := [name for name in taken if name not in described]:
        yield f"Args: does not describe {missing}"
    if inspect.isfunction(thing):
        returns = inspect.signature(thing).return_annotation not in (None, "None")
        if returns and not (section(docstring, "Returns") + section(docstring, "Yields")).strip():
            yield "it needs Returns:"


PUBLIC = public_names()
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in MAIN_NAMES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_result_are_described(name):
    found = list(faults(*PUBLIC[name]))
    assert not found, "; ".join(found)


@pytest.mark.parametrize(
    "name", [f"{package}.{name}" for package in MAIN_NAMES for name in MAIN_NAMES[package].split()]
)
def test_a_main_name_has_an_example(name):
    _, docstring = PUBLIC[name]
    assert ">>> " in section(docstring, "Examples?")


@pytest.mark.parametrize(
    "name", [case(name, slow=name.endswith(".calibration")) for name in WITH_EXAMPLES]
)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    runner, report = doctest.DocTestRunner(verbose=False), []
    # With no globals, an example must import all that it uses.
    for test in doctest.DocTestFinder().find(import_module(f"allocgym.{name}"), globs={}):
        (tmp_path / test.name).mkdir()
        monkeypatch.chdir(tmp_path / test.name)
        test.globs["__name__"] = "__main__"
        runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
