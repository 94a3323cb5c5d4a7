"""The terms of a linear model: an intercept, covariates, dummies, and functions of them."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import FloatArray, checks

_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
}
_PRESETS = ("linear", "interactions", "quadratic")
_REMEMBERED = 512
_MOST_DIGITS_LOST = 8
Terms = str | Iterable[str] | Callable[[FloatArray], Any]


class TermFactor(NamedTuple):
    """A column raised to a "power", compared with a "level", or put through a named function.

    A power is that of the distance from `origin`.
    """

    column: int
    operation: str
    argument: int = 0
    origin: float = 0.0


Term = tuple[TermFactor, ...]
"""A product of factors. The empty one is the intercept."""


class Basis:
    """Turns contexts into the rows of a design matrix. The intercept is always the first column.

    `terms` is "linear", "interactions" (adds products of two covariates), "quadratic" (adds squares
    too), or a list such as `["age", "age^2", "log(dose)", "group", "group=B*age"]`. A category
    stands for a dummy for each of its labels but the first.

    It can also be a function from contexts to columns, but a rule built on one cannot be saved.
    """

    def __init__(self, schema: Schema, terms: Terms = "linear") -> None:
        self.schema = schema
        self.function = terms if callable(terms) else None
        self.terms = list(dict.fromkeys([(), *([] if callable(terms) else self.expand(terms))]))
        self._rows: dict[bytes, FloatArray] = {}

    def __call__(self, contexts: FloatArray) -> FloatArray:
        if self.function is not None:
            return self._call_function(self.function, contexts)
        columns = np.ones((len(self.terms), len(contexts)))
        with np.errstate(all="ignore"):
            for column, term in zip(columns, self.terms, strict=True):
                for factor in term:
                    column *= _evaluate(factor, contexts[:, factor.column])
        if not np.isfinite(columns).all():
            term_index, row = np.argwhere(~np.isfinite(columns))[0]
            raise ValueError(
                f"the term {self.names[term_index]} is not finite in context "
                f"{contexts[row].tolist()}: use terms that are defined on the whole support"
            )
        return columns.T

    def row(self, context: FloatArray) -> FloatArray:
        """One context's terms, quickly. The last few hundred are remembered."""
        key = context.tobytes()
        row = self._rows.get(key)
        if row is None:
            row = self._plain_row(context.tolist())
            if row is None:
                row = self(context[None])[0].copy()
            if len(self._rows) == _REMEMBERED:
                self._rows.clear()
            self._rows[key] = row
        return row

    @property
    def names(self) -> list[str]:
        return ["*".join(map(self._name, term)) or "1" for term in self.terms]

    def expand(self, terms: str | Iterable[str]) -> list[Term]:
        """The terms of a preset, intercept included, or of a list."""
        if isinstance(terms, str):
            if terms in self.schema.names or terms == "1":
                raise ValueError(f"terms come in a list: write [{terms!r}]")
            return [(), *self._preset(checks.one_of("basis", terms, _PRESETS))]
        checks.instance("terms", terms, Iterable, "a list such as ['age']")
        return [term for text in terms for term in self._parse(text)]

    def centred(self, models: Iterable[Iterable[Term]] | None = None) -> "Basis":
        """Measure a covariate from its centre if its powers would lose half their digits otherwise.

        That is done only where it leaves the model as it is: in each of the `models`, by default
        all the terms, each power of the covariate must come with the power below.
        """
        sets = [set(model) for model in ([self.terms] if models is None else models)]
        degrees = {
            term: sum(f.argument for f in term if f.operation == "power") for term in self.terms
        }
        origins = {}
        for column, field in enumerate(self.schema.fields):
            powered = [term for term in self.terms if _lowered(term, column) != term]
            digits = math.log10(max(abs(field.centre) / field.scale, 1))
            if digits * max((degrees[t] for t in powered), default=0) > _MOST_DIGITS_LOST and all(
                _lowered(term, column) in terms for terms in sets for term in terms
            ):
                origins[column] = round(field.centre, -math.floor(math.log10(field.scale)))
        self.terms = [
            tuple(
                f._replace(origin=origins.get(f.column, 0.0)) if f.operation == "power" else f
                for f in term
            )
            for term in self.terms
        ]
        return self

    def _plain_row(self, values: list[float]) -> FloatArray | None:
        """The row without numpy's overhead, if all factors are covariates and dummies."""
        row = [1.0] * len(self.terms)
        for place, term in enumerate(self.terms):
            for column, operation, argument, origin in term:
                if operation == "level":
                    row[place] *= values[column] == argument
                elif argument == 1:
                    row[place] *= values[column] - origin
                else:
                    return None
        return np.array(row) if self.function is None else None

    def _parse(self, text: str) -> list[Term]:
        """The terms that one entry stands for: several, if it names a category."""
        checks.instance("a term", text, str, "text such as 'age^2'")
        if text not in self.schema.names and text.strip() == "1":
            return [()]
        parts = [text] if text in self.schema.names else text.replace("**", "^").split("*")
        return [tuple(sorted(term)) for term in product(*map(self._factors, parts))]

    def to_json(self) -> list[list[list[Any]]]:
        if self.function is not None:
            raise ValueError(
                "a rule whose basis is a Python function cannot be saved: write the basis as "
                "terms, such as ['age', 'age^2']"
            )
        return [[list(f if f.origin else f[:3]) for f in term] for term in self.terms]

    @classmethod
    def from_json(cls, schema: Schema, terms: list[list[list[Any]]]) -> "Basis":
        basis = cls(schema, [])
        basis.terms = [
            tuple(
                TermFactor(
                    checks.index("a term's column", column, len(schema.fields)),
                    checks.one_of("operation", operation, ("power", "level", *_FUNCTIONS)),
                    checks.index("a term's power or level", argument, 1 << 20),
                    *(checks.number("a term's origin", value) for value in origin),
                )
                for column, operation, argument, *origin in term
            )
            for term in terms
        ]
        return basis

    def _preset(self, name: str) -> list[Term]:
        plain = [self._factors(column) for column in self.schema.names]
        terms: list[Term] = [(factor,) for group in plain for factor in group]
        if name != "linear":
            terms += [term for pair in combinations(plain, 2) for term in product(*pair)]
        if name == "quadratic":
            numeric = [column for column, f in enumerate(self.schema.fields) if not f.labels]
            terms += [(TermFactor(column, "power", 2),) for column in numeric]
        return terms

    def _factors(self, text: str) -> list[TermFactor]:
        name = text
        operation = "power"
        argument = "1"
        if text not in self.schema.names:
            name = text.strip()
            if match := re.fullmatch(r"(.+?)\s*=\s*(.+)", name):
                name = match[1]
                operation = "level"
                argument = match[2]
            elif match := re.fullmatch(r"(.+?)\s*\^\s*(\d{1,3})", name):
                name = match[1]
                argument = match[2]
            elif match := re.fullmatch(r"(\w+)\(\s*(.+?)\s*\)", name):
                name = match[2]
                argument = "0"
                operation = checks.one_of("function", match[1], _FUNCTIONS)
        column = self.schema.names.index(checks.one_of("covariate", name, self.schema.names))
        labels = self.schema.fields[column].labels
        if labels is None:
            if operation == "level":
                raise ValueError(f"{text!r} compares {name!r} with a label, but it is a number")
            return [TermFactor(column, operation, int(argument))]
        if operation == "level":
            level = labels.index(checks.one_of(f"category of {name!r}:", argument, labels))
            return [TermFactor(column, "level", level)]
        if (operation, argument) != ("power", "1"):
            raise ValueError(f"{text!r} treats {name!r} as a number, but it is a category")
        return [TermFactor(column, "level", level) for level in range(1, len(labels))]

    def _name(self, factor: TermFactor) -> str:
        field = self.schema.fields[factor.column]
        if field.labels:
            return f"{field.name}={field.labels[factor.argument]}"
        if factor.operation != "power":
            return f"{factor.operation}({field.name})"
        name = f"({field.name}{-factor.origin:+.15g})" if factor.origin else field.name
        return name if factor.argument == 1 else f"{name}^{factor.argument}"

    @staticmethod
    def _call_function(function: Callable[[FloatArray], Any], contexts: FloatArray) -> FloatArray:
        columns = checks.numbers("the basis function's values", function(contexts.copy()), None)
        if columns.ndim not in (1, 2) or len(columns) != len(contexts):
            raise ValueError(
                f"the basis function must return a row for each of {len(contexts)} contexts, got "
                f"shape {columns.shape}"
            )
        return np.column_stack([np.ones(len(contexts)), columns])


def _lowered(term: Term, column: int) -> Term:
    """The term with one power less of a column, if it has any."""
    for place, factor in enumerate(term):
        if factor.column == column and factor.operation == "power" and factor.argument:
            lower = [factor._replace(argument=factor.argument - 1)] if factor.argument > 1 else []
            return (*term[:place], *lower, *term[place + 1 :])
    return term


def _evaluate(factor: TermFactor, values: FloatArray) -> Any:
    if factor.operation == "level":
        return values == factor.argument
    if factor.operation == "power":
        return (values - factor.origin) ** factor.argument
    return _FUNCTIONS[factor.operation](values)
