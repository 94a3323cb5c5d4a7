"""The source is free of the tricks that a script can find, and no two classes share a name."""

import ast
import re
from collections import defaultdict

import pytest

from toolkit import ROOT

FOLDERS = ("api", "envs", "policies", "runners", "simmodels")
NAMES = [
    path.relative_to(ROOT).as_posix()
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*.py")
]
SOURCES = {name: (ROOT / name).read_text("utf-8") for name in NAMES}


def packed_assignments(tree):
    """The lines of `a, b = x, y`, but for swaps, in which each value needs another target."""
    for node in ast.walk(tree):
        if not (isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple)):
            continue
        for targets in node.targets:
            if isinstance(targets, ast.Tuple) and not is_swap(targets.elts, node.value.elts):
                yield node.lineno


def is_swap(targets, values):
    names = [ast.unparse(target) for target in targets]
    return all(
        {ast.unparse(part) for part in ast.walk(value)} & (set(names) - {name})
        for name, value in zip(names, values, strict=False)
    )


def multiplied_by_truth(tree):
    """The lines on which text is multiplied, or a list is by what is plainly a truth value.

    With no types, a flag cannot be told from a count. But text has no need of either: a row of
    one character is what `str.ljust` and format widths are for.
    """
    for scope in ast.walk(tree):
        if not isinstance(scope, ast.FunctionDef | ast.Module):
            continue
        body = [part for part in scope.body if not isinstance(part, ast.FunctionDef | ast.ClassDef)]
        nodes = [node for part in body for node in ast.walk(part)]
        kinds = kinds_of_names(scope, nodes)
        for node in nodes:
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                found = {kind_of(node.left, kinds), kind_of(node.right, kinds)}
            elif isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Mult):
                found = {kind_of(node.target, kinds), kind_of(node.value, kinds)}
            else:
                continue
            if "str" in found or found == {"list", "bool"}:
                yield node.lineno


def kinds_of_names(scope, nodes):
    """What the annotations of a function's arguments, and its assignments, show."""
    kinds = {}
    if isinstance(scope, ast.FunctionDef):
        for argument in (*scope.args.args, *scope.args.kwonlyargs):
            kinds[argument.arg] = getattr(argument.annotation, "id", None)
    for node in nodes:
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            kinds[node.targets[0].id] = kind_of(node.value, kinds)
    return kinds


def kind_of(node, kinds):
    match node:
        case ast.Constant(value=str()) | ast.JoinedStr() | ast.Call(ast.Attribute(attr="join")):
            return "str"
        case ast.List() | ast.Tuple() | ast.ListComp():
            return "list"
        case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.BoolOp(op=ast.And()):
            return "bool"
        case ast.Call(ast.Name("bool" | "any" | "all" | "isinstance" | "hasattr")):
            return "bool"
        case ast.Name(name):
            return kinds.get(name)
        case ast.BinOp(left, ast.Add()) | ast.IfExp(body=left):
            return kind_of(left, kinds)
    return None


def tricks_in(code):
    tree = ast.parse(code)
    return [*packed_assignments(tree), *multiplied_by_truth(tree)]


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_source_has_no_such_trick(folder):
    names = [name for name in SOURCES if name.startswith(folder)]
    assert names
    assert [f"{name}:{line}" for name in names for line in tricks_in(SOURCES[name])] == []


@pytest.mark.parametrize(
    ("code", "tricks"),
    [
        ("a, b = 1, 2", 1),
        ("self.a, (b, c) = a, pair", 1),
        ("a, b = b, 0", 1),
        ("a, b = b, a + b", 0),
        ("x[i], x[j] = x[j], x[i]", 0),
        ("a, b = pair", 0),
        ("'s' * (n != 1)", 1),
        ("self.flag * f'{n} more'", 1),
        ("[x] * bool(y)", 1),
        ("text = 'more'\ntext *= flag", 1),
        ("def f(first: bool):\n    return [''] * first", 1),
        ("[0] * len(arms)", 0),
        ("values * (values > 0)", 0),
    ],
)
def test_tricks_are_told_from_plain_code(code, tricks):
    assert len(tricks_in(code)) == tricks


def test_a_name_belongs_to_one_class():
    homes = defaultdict(list)
    for path, code in SOURCES.items():
        for name in re.findall(r"^class (\w+)", code, re.MULTILINE):
            homes[name].append(path)
    assert "Task" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
