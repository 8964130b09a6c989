"""What laws, chains and processes share: a name in the notation, and checked arguments."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self, SupportsFloat, TypeAlias

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import sign
from lda.calculus.arithmetic.implicit import Trial, is_closed, variables
from lda.calculus.arithmetic.isolation import Isolated
from lda.calculus.formulas import building
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief, notation
from lda.errors import InputError
from lda.io.sources import Source
from lda.render.blocks import Formula
from lda.render.html import card

Value: TypeAlias = Expr | SupportsFloat | str
"""A number or a formula, as a user may give it."""

Requirement = tuple[str, Callable[[Expr], list[Expr]]]
REAL: Requirement = ("a real number", lambda value: [])
POSITIVE: Requirement = ("positive", lambda value: [value > 0])
PROBABILITY: Requirement = ("between 0 and 1", lambda value: [value >= 0, value <= 1])

_FOLDER = ContextVar("folder", default=(Path(), ""))
IN_FULL = ContextVar("in full", default=False)
"""Whether `repr` is to shorten nothing, so that its text reads back."""


@contextmanager
def relative_to(folder: str | os.PathLike[str], typed: str = "") -> Iterator[None]:
    """Models that are built inside this look for their files in this folder.

    A name that is quoted in the `typed` text still starts from the working folder.
    """
    token = _FOLDER.set((Path(folder), typed))
    try:
        yield
    finally:
        _FOLDER.reset(token)


def located(path: str | os.PathLike[str]) -> Path:
    folder, typed = _FOLDER.get()
    is_typed = re.search(f"[\"'“„‘]{re.escape(os.fspath(path))}[\"'”“’]", typed)
    return (Path() if is_typed else folder) / os.path.expanduser(path)


class Model(Isolated):
    """A source of randomness. A subclass records its arguments with `_parameter`."""

    _bound: ClassVar[frozenset[Expr]] = frozenset()
    """Symbols in the arguments that are variables of a formula, not parameters."""
    _arguments: dict[str, Any]
    _constraints: list[Expr]
    _sources: tuple[Source, ...] = ()

    def __new__(cls, *_: object, **__: object) -> Self:
        law = super().__new__(cls)
        law._arguments, law._constraints = {}, []
        return law

    def _parameter(self, name: str, value: Value, requirement: Requirement = REAL) -> Expr:
        self._arguments[name] = self._number(name, value, requirement)
        return self._arguments[name]

    def _number(self, name: str, value: Value, requirement: Requirement = REAL) -> Expr:
        number = expression(value, f"{name} of {type(self).__name__}")
        if number.is_infinite or number.has(sympy.I):
            raise InputError(f"{type(self).__name__} needs {name} to be finite and real.")
        words, conditions = requirement
        for condition in conditions(number):
            self._require(condition, f"{name} to be {words}", number)
        return number

    def _require(self, condition: Expr, words: str, found: Expr) -> None:
        """Check a condition now; or if it has free symbols, keep it as an assumption."""
        if variables(condition):
            self._constraints.append(condition)
            return
        if condition.is_Relational:
            values = {trial: trial.value for trial in condition.atoms(Trial)}
            difference = (condition.lhs - condition.rhs).xreplace(values)
            condition = condition.func(sign(difference) or 0, 0)
        if not condition:
            raise InputError(f"{type(self).__name__} needs {words}, but got {brief(found)}.")

    def _record(self, *sources: Source) -> Self:
        """Note files that this model rests on. Results list them, and no report replaces them."""
        self._sources = (*self._sources, *sources)
        return self

    @property
    def sources(self) -> tuple[Source, ...]:
        """The files that this model and its parts were read from."""
        return tuple(dict.fromkeys(s for part in self.components() for s in part._sources))

    def components(self) -> Iterator["Model"]:
        """This model, and all those that it is made from."""
        yield self
        for leaf in self._leaves():
            yield from leaf.components() if isinstance(leaf, Model) else ()

    def replaced(self, old: "Model", new: "Model") -> "Model":
        """The same model with another component in the place of one."""
        if self == old or old not in self.components():
            return new if self == old else self
        return self._rebuilt(lambda x: x.replaced(old, new) if isinstance(x, Model) else x)

    def _keywords_only(self, unnamed: Sequence[object], example: str) -> None:
        if unnamed:
            raise InputError(
                f"Libraries disagree on the arguments of {type(self).__name__}, so name them with "
                f"keywords: {example}."
            )

    def __repr__(self) -> str:
        given = (f"{name}={notation(value)}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({', '.join(given)})"

    def written(self) -> str:
        """The notation in full, where `repr` would shorten it or a part of it."""
        token = IN_FULL.set(True)
        try:
            return repr(self)
        finally:
            IN_FULL.reset(token)

    @property
    def is_written_exactly(self) -> bool:
        """False if a number has no closed form, so that the notation rounds it."""
        leaves = (leaf for part in self.components() for leaf in part._leaves())
        return all(is_closed(leaf) for leaf in leaves if isinstance(leaf, sympy.Basic))

    def _repr_html_(self) -> str:
        return card(None, [("law", repr(self)), *((k, Formula(v)) for k, v in self._formulas())])

    def _formulas(self) -> Iterator[tuple[str, str]]:
        """What a notebook shows beneath the name."""
        yield from ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(type(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the arguments, because cached results hold Arb balls, which cannot be."""
        return partial(type(self), **self._arguments), (), {"_sources": self._sources}

    def _leaves(self) -> list[Any]:
        def flat(value: Any) -> list[Any]:
            return [x for item in value for x in flat(item)] if isinstance(value, list) else [value]

        return flat(list(self._arguments.values()))

    def _rebuilt(self, change: Callable[[Any], Any]) -> Self:
        def changed(value: Any) -> Any:
            return [changed(item) for item in value] if isinstance(value, list) else change(value)

        arguments = {name: changed(value) for name, value in self._arguments.items()}
        return type(self)(**arguments)._record(*self._sources)

    @cached_property
    def symbols(self) -> frozenset[Expr]:
        """The parameters that have no value."""
        found: set[Expr] = set()
        for leaf in self._leaves():
            if isinstance(leaf, Model):
                found |= leaf.symbols
            elif isinstance(leaf, sympy.Basic):
                found |= variables(leaf) - self._bound
        return frozenset(found)

    @property
    def constraints(self) -> list[Expr]:
        """What the model's definition requires of those parameters."""
        inner = [c for leaf in self._leaves() if isinstance(leaf, Model) for c in leaf.constraints]
        return list(dict.fromkeys(inner + self._constraints))

    def given(self, values: Mapping[Expr, Expr]) -> Self:
        """The same model with values for some of its parameters."""
        if self.symbols.isdisjoint(values):
            return self
        if any(isinstance(value, Trial) for value in values.values()):
            self.require_distinct_names()
        free = {name: value for name, value in values.items() if name not in self._bound}

        def change(leaf: Any) -> Any:
            if isinstance(leaf, Model):
                return leaf.given(values)
            return building.substitute(leaf, free) if isinstance(leaf, sympy.Basic) else leaf

        return self._rebuilt(change)

    def require_distinct_names(self) -> None:
        """A parameter that stays symbolic must not share its name with a variable of Λ or Λ*."""
        for name in sorted(symbol.name for symbol in self.symbols):
            if re.fullmatch(r"(x|theta)\d*", name):
                raise InputError(
                    f"The parameter {name} in {self} has no value, and its name is taken by the "
                    f"variable of Λ(theta) or Λ*(x). Rename it, or give a value: --set {name}=1."
                )

    def require_values(self) -> None:
        if self.symbols:
            names = sorted(symbol.name for symbol in self.symbols)
            raise InputError(
                f"{', '.join(names)} in {self} has no value. Give one, as in --set {names[0]}=1."
            )
