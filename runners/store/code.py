"""Functions and classes: the user's by their code and what it refers to, a library's by name."""

import ast
import dis
import hashlib
import json
import linecache
import math
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

from allocgym import policies
from allocgym.simmodels.support.arguments import is_ours

LONGEST_LIST = 24
PYTHON = f"Python {sys.version_info.major}.{sys.version_info.minor}"
INTERNAL = "(part of allocgym)"
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


class Named(dict[str, Any]):
    """Parts by name. Unlike in a user's dict, their order means nothing."""


def class_parts(kind: type) -> Any:
    if is_ours(kind):
        return public_name(kind)
    if is_installed(kind):
        return kind.__name__
    members = {name: member for name, member in vars(kind).items() if _is_written(kind, name)}
    return Named({"name": kind.__name__, "bases": kind.__bases__} | members)


def public_name(kind: type) -> str:
    """Of one of our classes, or of the nearest base that a release will not rename."""
    names = (base.__name__ for base in kind.__mro__ if is_ours(base))
    if issubclass(kind, policies.Agent):
        return next(name for name in names if name in policies.__all__)
    return next((name for name in names if name[0] != "_"), INTERNAL)


def function_parts(function: FunctionType) -> Named:
    code = function.__code__
    used = Named()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # A variable that has no value yet.
            used[name] = cell.cell_contents
    if is_installed(function):
        name = function.__name__
        private = is_ours(function) and name[0] == "_"
        return Named({"(library)": release(function), "name": INTERNAL if private else name} | used)
    for name in names_in(code, "LOAD_GLOBAL") & function.__globals__.keys():
        used[name] = value = function.__globals__[name]
        if isinstance(value, ModuleType) and not _in_a_library(value.__name__):
            reached = names_in(code, "LOAD_ATTR", "LOAD_METHOD") & vars(value).keys()
            used[name] = Named({attribute: vars(value)[attribute] for attribute in reached})
    return Named(code=code, defaults=[function.__defaults__, function.__kwdefaults__], uses=used)


def code_parts(code: CodeType) -> Named:
    """Bytecode holds for one version of Python. Source holds for all, where it can be found."""
    digests = {"(bytecode)": bytecode_digest(code), "(source)": _source_digest(code)}
    return Named({"(python)": PYTHON} | digests)


def bytecode_digest(code: CodeType) -> str:
    return digest(_constant((code.co_code, code.co_names, code.co_varnames, code.co_consts)))


def names_in(code: CodeType, *operations: str) -> set[str]:
    """The names on which a function, or one inside it, does these operations."""
    steps = (step for part in _nested(code) for step in dis.get_instructions(part))
    return {s.argval for s in steps if s.opname in operations and isinstance(s.argval, str)}


def is_installed(code: Any) -> bool:
    return _in_a_library(code.__module__ or "")


def release(code: Any) -> str:
    """The package that something comes from, with its version and Python's."""
    package = (code.__module__ or "").partition(".")[0]
    if package == "allocgym":
        return package
    return f"{package} {getattr(sys.modules.get(package), '__version__', '')} on {PYTHON}"


def digest(value: Any) -> str:
    if not isinstance(value, bytes | bytearray):
        value = json.dumps(value, sort_keys=True).encode()
    return f"digest {hashlib.sha256(value).hexdigest()[:16]}"


def _in_a_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = path.startswith(_INSTALLED) or "site-packages" in path
    ours = module.partition(".")[0] == "allocgym"
    return ours or module in sys.builtin_module_names or (installed and module != "__main__")


def _is_written(kind: type, name: str) -> bool:
    """Whether the user wrote a member of their class, and not Python or a base class."""
    member = vars(kind)[name]
    if name[:2] == "__":
        return (
            isinstance(member, FunctionType)
            and not is_installed(member)
            and not name.startswith("__annotate")
            and "__create_fn__" not in getattr(member, "__wrapped__", member).__code__.co_qualname
        )
    implied = vars(kind).get("__implied__", {})
    if name in implied:
        return member is not implied[name]
    return name != "_abc_impl" and not name[0] == name[-1] == "_"  # The latter are an Enum's.


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return bytecode_digest(value)
    if isinstance(value, bytes):
        return digest(value)
    if isinstance(value, frozenset):
        return sorted(map(_constant, value), key=json.dumps)
    if isinstance(value, tuple):
        items = list(map(_constant, value))
        return items if len(items) <= LONGEST_LIST else f"{len(items)} items, {digest(items)}"
    if isinstance(value, complex | slice):
        names = ("imag", "real") if isinstance(value, complex) else ("start", "step", "stop")
        return {"class": type(value).__name__} | {n: _constant(getattr(value, n)) for n in names}
    finite = isinstance(value, float) and math.isfinite(value)
    return value if finite or isinstance(value, int | str | None) else str(value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _nested(part)


def _source_digest(code: CodeType) -> str | None:
    """The file may have been edited since it was run, so it counts only if it gives this code."""
    linecache.checkcache(code.co_filename)
    compiled, nodes = _parsed("".join(linecache.getlines(code.co_filename)))
    key = code.co_firstlineno, code.co_name, frozenset(code.co_varnames[: code.co_argcount])
    if compiled.get(key) != [bytecode_digest(code)] or len(nodes.get(key, ())) != 1:
        return None
    return digest(_syntax(nodes[key][0]))


@lru_cache(maxsize=32)
def _parsed(source: str) -> tuple[dict[Any, list[str]], dict[Any, list[ast.AST]]]:
    """A file's functions by their line, name and arguments: as bytecode, and as syntax."""
    compiled: dict[Any, list[str]] = {}
    nodes: dict[Any, list[ast.AST]] = {}
    with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        tree = ast.parse(source)
        for code in _nested(compile(tree, "", "exec", dont_inherit=True)):
            key = code.co_firstlineno, code.co_name, frozenset(code.co_varnames[: code.co_argcount])
            compiled.setdefault(key, []).append(bytecode_digest(code))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                line = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
                names = frozenset(a.arg for a in node.args.posonlyargs + node.args.args)
                nodes.setdefault((line, getattr(node, "name", "<lambda>"), names), []).append(node)
    return compiled, nodes


def _syntax(node: Any) -> Any:
    """Without docstrings, or the empty fields and strings that versions of Python add."""
    if isinstance(node, list):
        return [_syntax(item) for item in node]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
        fields["body"] = node.body[1:]
    if isinstance(node, ast.JoinedStr):
        fields["values"] = [part for part in node.values if getattr(part, "value", None) != ""]
    return [type(node).__name__, {k: _syntax(v) for k, v in fields.items() if v not in (None, [])}]
