"""What a picture shows: a study, one scheme on it, and the scales of the axes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.arithmetic.tape import excess
from lda.calculus.infimum import Point
from lda.errors import Error, UnsupportedError
from lda.models.variates.sampling import Frame
from lda.problems.schemes import BestTwist, Plain, Scheme, Twist, TwistMixture
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.study import Study

S = TypeVar("S", bound=Study, covariant=True)
Range = tuple[float, float]
SECONDS = 1.5
"""The processor time after which a curve is refined no further."""


def nothing_to_draw(reason: str) -> UnsupportedError:
    return UnsupportedError(f"There is nothing to draw: {reason}")


@dataclass(frozen=True)
class Subject(Generic[S]):
    """The study and the scheme that a result is about."""

    study: S
    scheme: Scheme
    moment: Expr
    kind: str
    """The kind of the result, such as "analysis" or "check"."""
    n: Expr | None
    seed: int

    @property
    def judged(self) -> bool:
        """Whether the result is a verdict on this scheme, so that its moment comes first."""
        return self.kind == "check"

    @property
    def is_named(self) -> bool:
        """Whether the result is about this scheme. In an analysis, `twist` stands for them all."""
        return self.kind != "analysis"

    @cached_property
    def judgement(self) -> Judgement | None:
        try:
            return self.study.judgement(self.scheme, self.moment)
        except Error:  # The result says why, and the rest of the picture stands without it.
            return None

    @property
    def is_rare(self) -> bool:
        return self.study.rate not in (0, sympy.oo)

    @property
    def bound(self) -> float:
        return to_float(self.moment * self.study.rate)

    @property
    def bound_label(self) -> str:
        return rf"${to_float(self.moment):g}\times$rate"

    @property
    def moment_name(self) -> str:
        return "second moment" if self.moment == 2 else f"moment of order {to_float(self.moment):g}"

    @property
    def witness(self) -> Point | None:
        """Where an inefficient scheme's moment comes from, if that is a finite point."""
        judgement = self.judgement
        if judgement is None or judgement.verdict != Verdict.INEFFICIENT or not judgement.witness:
            return None
        return judgement.witness if is_finite(*judgement.witness) else None

    def twists(self, dimension: int) -> list[Point]:
        """The scheme's twists, if it consists of finite, fixed ones."""
        if isinstance(self.scheme, Plain):
            return [(sympy.S.Zero,) * dimension]
        if self.judgement is None or not isinstance(self.scheme, Twist | BestTwist | TwistMixture):
            return []
        flat = self.judgement.parameter if is_finite(*self.judgement.parameter) else ()
        return [tuple(flat[i : i + dimension]) for i in range(0, len(flat), dimension)]

    @property
    def remark(self) -> str:
        if self.is_rare:
            return ""
        return " The event is not rare." if self.study.rate == 0 else " The event is impossible."


@dataclass(frozen=True)
class Axis(Frame):
    """Pictures are computed in y = (x − origin)/unit, where floats lose nothing."""

    def standard(self, x: Expr) -> float:
        return to_float(self(x))

    @cached_property
    def is_offset(self) -> bool:
        """Whether ticks in x would all read the same."""
        return abs(to_float(self.origin / self.unit)) > 1e4

    def shown(self, y: Array | Sequence[float]) -> Array:
        start = 0.0 if self.is_offset else to_float(self.origin)
        return np.asarray(start + to_float(self.unit) * np.asarray(y), dtype=float)

    def window(self, ends: Range) -> Range:
        low, high = self.shown(ends).tolist()
        return low, high

    def label(self, name: str) -> str:
        return f"${name}$" + " less its mean" * self.is_offset


def padded(values: Iterable[float] | Array, share: float = 0.06) -> Range:
    """A range around the finite values."""
    finite = [float(value) for value in values if np.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    room = share * (high - low if high > low else 8 * abs(high) or 8)
    return low - room, high + room


def margin(condition: Expr, axes: dict[Expr, Axis], points: Sequence[Array]) -> Array:
    """At least 0 in a region, and continuous if it can be, so that its edge is drawn smoothly."""
    if isinstance(condition, sympy.And | sympy.Or):
        parts = [margin(part, axes, points) for part in condition.args]
        return np.asarray((np.min if isinstance(condition, sympy.And) else np.max)(parts, axis=0))
    formula = excess(condition)[0] if condition.is_Relational else condition
    formula = formula.xreplace({x: axis.origin + axis.unit * x for x, axis in axes.items()})
    if any(axis.is_offset for axis in axes.values()) and condition.is_Relational:
        formula = sympy.expand(formula)
    values = FloatFunction([formula], list(axes))(points)[0]
    if not condition.is_Relational:
        return np.asarray(values - 0.5)
    if isinstance(condition, sympy.Eq | sympy.Ne):
        values = np.abs(values) * (1 if isinstance(condition, sympy.Ne) else -1)
    return np.where(np.isnan(values), -1.0, values)


def runs(x: Array, inside: Mask) -> list[Range]:
    """The first and the last x of each stretch that is inside."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(inside, dtype=int), [0]])))
    return [(float(x[a]), float(x[b - 1])) for a, b in zip(edges[::2], edges[1::2], strict=True)]
