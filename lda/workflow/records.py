"""What all results share: frozen attributes that carry the JSON names, and the problem echoed."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import ImplicitConstant, is_closed, published, variables
from lda.calculus.arithmetic.isolation import Isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.printing import notation
from lda.errors import Error
from lda.io.sources import Source
from lda.models.core.increments import Increments
from lda.models.core.model import Model
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.render.numbers import DIGITS, is_asked
from lda.theory.efficiency import Step
from lda.version import FORMAT, __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plain_data(value: Any) -> Any:
    """Lists, dictionaries, strings and finite numbers, for strict JSON."""
    if isinstance(value, Real | Record):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, sympy.Basic) else value


@dataclass(frozen=True, kw_only=True)
class Record(Isolated):
    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        names = (f.name for f in dataclasses.fields(self) if not f.name.startswith("_"))
        return {name: plain_data(getattr(self, name)) for name in names}


@dataclass(frozen=True, kw_only=True)
class Line(Record):
    """One line of a derivation. Its value is a Real, a tuple of them, a truth value or a text."""

    label: str
    value: Any


@dataclass(frozen=True)
class LocalProblem:
    """The problem itself, for pictures. It may hold a user's function, so pickles leave it out."""

    problem: Problem | None = None
    sources: tuple[Source, ...] = ()
    files: tuple[Path, ...] = ()
    """The problem file or saved result that was read."""

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalProblem, (None, self.sources, self.files)

    def __deepcopy__(self, _: Any) -> LocalProblem:
        return self


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """`problem` holds the keys of a problem file, and `options` the further arguments that were
    given, so that a saved result can be run again.
    """

    kind: ClassVar[str]
    problem: Mapping[str, Any] = field(repr=False)
    options: Mapping[str, Any] = field(repr=False, default_factory=dict)
    files: tuple[Mapping[str, Any], ...] = field(repr=False, default=())
    event: str | None = field(repr=False)
    law: str
    mean: tuple[Real | None, ...] = field(repr=False)
    variance: tuple[Real | None, ...] = field(repr=False)
    _local: LocalProblem = field(repr=False, compare=False, default=LocalProblem())

    def __post_init__(self) -> None:
        """What a reader had to assume joins the warnings, or in a result with none the notes."""
        remarks = [remark for source in self._local.sources for remark in source.remarks]
        name = next((name for name in ("warnings", "notes") if hasattr(self, name)), None)
        if remarks and name:
            object.__setattr__(self, name, tuple(dict.fromkeys((*remarks, *getattr(self, name)))))

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "kind": self.kind, "version": __version__, **super().to_dict()}

    def __str__(self) -> str:
        from lda.render.text import plain_text

        return plain_text(self.to_dict())

    def _repr_html_(self) -> str:
        from lda.render.document import document
        from lda.render.html import fragment

        return fragment(document(self.to_dict()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a report (.html, .md, .tex, .txt, .json, .csv) or a picture (.png, .svg, .pdf)."""
        from lda.workflow.reports import write_report

        local = self._local
        places = {s.path.as_posix(): s.working_folder / s.path for s in local.sources}
        write_report(self.to_dict(), path, local.problem, places, local.files)

    def plot(self, ax: Axes | Iterable[Axes] | None = None) -> Axes:
        """Draw the result's picture on a new pyplot figure, and return its main axes.

        Given axes, draw the main panel on them; given several, one panel on each.

        >>> from matplotlib.figure import Figure
        >>> from lda import derive
        >>> derive("Poisson(2)").plot(Figure().add_subplot()).get_xlabel()
        '$x$'
        """
        from lda.workflow.reports import plot

        return plot(self.to_dict(), self._local.problem, ax)


def real(value: Expr, digits: int) -> Real:
    """A constant or a formula. One with a numerical root inside is shown with that root rounded."""
    if variables(value) and not is_closed(value):
        roots = (atom for atom in value.atoms(ImplicitConstant) if not is_closed(atom))
        value = value.xreplace({r: sympy.Float(str(Real.of(r, digits)), digits) for r in roots})
        return Real(None, published(value))
    return Real.of(value, digits)


def exponential(logarithm: float, digits: int = 6) -> str:
    """exp of a logarithm as a decimal, which may be far outside the range of floats."""
    if logarithm == -math.inf:
        return "0"
    exponent, fraction = divmod(logarithm / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry):+03d}"


def reals(values: Iterable[Expr], digits: int) -> tuple[Real, ...]:
    return tuple(real(value, digits) for value in values)


def lines(steps: Iterable[Step], digits: int) -> dict[str, Line]:
    def shown(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(shown, value))
        if isinstance(value, Expr):
            return real(value, digits)
        return published(value) if isinstance(value, sympy.Basic) else value

    return {step.name: Line(label=step.label, value=shown(step.value)) for step in steps}


def moment(value: Expr | None, digits: int) -> Real | None:
    """A mean or a variance, if it exists."""
    return None if value is None or value.has(sympy.nan) else real(value, min(digits, 15))


def _moments(model: Model, digits: int) -> dict[str, tuple[Real | None, ...]]:
    parts = model.marginals if isinstance(model, Increments) else [model]
    try:
        return {
            name: tuple(moment(getattr(part, name, sympy.S.Zero), digits) for part in parts)
            for name in ("mean", "variance")
        }
    except Error:
        if not model.symbols:
            raise
        return {"mean": (None,) * len(parts), "variance": (None,) * len(parts)}


def stated(
    problem: Problem, digits: int, scheme: Scheme | None = None, **options: Any
) -> dict[str, Any]:
    """The fields of `Result` that say what was asked. An option that is None was not given."""
    given = options | {"digits": digits if is_asked(digits) else None}
    models = [part for part in (scheme.given.values() if scheme else ()) if isinstance(part, Model)]
    sources = tuple(dict.fromkeys([*problem.sources, *(s for m in models for s in m.sources)]))
    return {
        "problem": problem.to_dict(),
        "files": tuple(source.to_dict() for source in sources),
        "options": {name: notation(value) for name, value in given.items() if value is not None},
        "law": str(problem.model),
        "_local": LocalProblem(problem, sources, (problem.file,) if problem.file else ()),
    }


def echo(problem: Problem, digits: int = DIGITS, **options: Any) -> dict[str, Any]:
    """The fields of `Result`."""
    asked = stated(problem, digits, **options)
    return asked | {"event": problem.event} | _moments(problem.model, digits)
