"""A problem at one value of its parameters, where the names of a derivation have numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from flint import arb, ctx
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.implicit import is_costly
from lda.models.core.increments import Increments
from lda.problems.problem import Problem
from lda.theory.derivation import LawDerivation
from lda.theory.explanation.evaluation import TOLERANCE, Evaluator, NoValueError, Values, side
from lda.theory.explanation.statements import CGF, CONJUGATE, T, names
from lda.theory.standardised import Standardised
from lda.theory.study import Study

Pick = Callable[[Study], Expr | None]
_NEWTON_STEPS = 60


@dataclass
class Definitions:
    """What the steps so far have named."""

    symbols: dict[str, tuple[Expr | None, Pick | None]] = field(default_factory=dict)
    """A formula; and where that has no value, how to take one from a numerical study."""
    functions: dict[str, tuple[Sequence[Expr], Expr]] = field(default_factory=dict)
    landmarks: list[Expr] = field(default_factory=list)
    minimisers: list[Sequence[Expr]] = field(default_factory=list)
    """The points at which the next infimum is claimed to be attained."""


class Instance(Evaluator):
    """Λ is the model's own, and Λ* is found from it by Newton's method."""

    def __init__(
        self,
        problem: Problem,
        values: Mapping[Expr, Expr],
        definitions: Definitions,
        numeric: Callable[[Problem], Study] | None,
    ) -> None:
        self.values, self._problem = values, problem
        self._model = problem.model.given(values) if values else problem.model
        self._parameters = {symbol.name: value for symbol, value in values.items()}
        self._definitions, self._numeric = definitions, numeric
        self._symbols: dict[str, arb] = {}
        self._conjugates: dict[tuple[float, ...], arb] = {}

    @property
    def law(self) -> Increments:
        assert isinstance(self._model, Increments)
        return self._model

    @property
    def bits(self) -> int:
        has_cgf = isinstance(self._model, Increments)
        return 64 if has_cgf and is_costly(self.law.cgf) else 128

    @cached_property
    def _study(self) -> Study:
        assert self._numeric is not None
        return self._numeric(self._problem.given(self.values))

    def _resolved(self, name: str) -> arb:
        if name in self._parameters:
            return ball(self._parameters[name], ctx.prec)
        formula, pick = self._definitions.symbols.get(name, (None, None))
        try:
            if formula is not None:
                return self.value(formula, {})
        except NoValueError:  # It holds a root that has only a name.
            pass
        if pick is None or not self._parameters or (number := pick(self._study)) is None:
            raise NoValueError(f"{name} has no value")
        return ball(number, ctx.prec)

    def symbol(self, name: str) -> arb:
        if name not in self._symbols:
            self._symbols[name] = self._resolved(name)
        return self._symbols[name]

    def applied(self, name: str, arguments: Sequence[arb], at: Values) -> arb:
        if name == CGF.name:
            return self._cgf(arguments)
        if name == CONJUGATE.name:
            return self._conjugate(arguments)
        if name not in self._definitions.functions:
            raise NoValueError(f"{name} has no formula")
        variables, formula = self._definitions.functions[name]
        own = {variable.name: x for variable, x in zip(variables, arguments, strict=True)}
        return self.value(formula, {**at, **own})

    def _cgf(self, theta: Sequence[arb]) -> arb:
        law = self.law
        at = {name.name: value for name, value in zip(law.thetas, theta, strict=True)}
        if all(value.contains(0) for value in theta):
            return arb(0)
        if law.dimension > 1:
            return self.value(law.cgf, at) if self.holds(law.finite, at) else arb.pos_inf()
        for end in (-1, 1):
            beyond = end * side(theta[0], ball(law.domain.end(end), ctx.prec))
            if beyond >= 0:
                edge = law.cgf_at(law.domain.end(end)) if beyond == 0 else sympy.oo
                return ball(edge, ctx.prec)
        if (found := self.value(law.cgf, at)).is_finite():
            return found
        step = 2.0 ** -(ctx.prec // 4)  # Around a removable singularity.
        near = (self.value(law.cgf, {"theta": theta[0].mid() * (1 + k * step)}) for k in (-1, 1))
        return sum(near, arb(0)) / 2

    @cached_property
    def _standard(self) -> Standardised:
        return Standardised(self.law)

    def _conjugate(self, x: Sequence[arb]) -> arb:
        standard, bits = self._standard, ctx.prec
        pairs = zip(x, standard.frames, strict=True)
        y = [(value - ball(frame.origin, bits)) / ball(frame.unit, bits) for value, frame in pairs]
        point, conjugate = tuple(float(value.mid()) for value in y), standard.extended_conjugate
        if not np.isfinite(point).all():
            raise NoValueError("not a point")
        if ((point < conjugate.lows - TOLERANCE) | (point > conjugate.highs + TOLERANCE)).any():
            return arb.pos_inf()
        if point not in self._conjugates:
            start, indices = conjugate.start[:, None], range(len(x))
            with np.errstate(all="ignore"):
                theta, bound, _ = conjugate.invert(
                    np.array([point]).T, start, indices, _NEWTON_STEPS
                )
            moved = sum(abs(t) * float(v.rad()) for t, v in zip(theta[:, 0], y, strict=True))
            error = 100 * TOLERANCE * abs(bound[0]) + moved + TOLERANCE**1.5
            if not np.isfinite(error):
                raise NoValueError("Newton's method failed")
            self._conjugates[point] = arb(float(bound[0]), float(error))
        return self._conjugates[point]

    def landmarks(self) -> list[arb]:
        return [self.value(point, {}) for point in self._definitions.landmarks]

    def minimisers(self, variables: Sequence[Expr]) -> tuple[list[arb], list[list[arb]]]:
        claimed = [[self.value(x, {}) for x in point] for point in self._definitions.minimisers]
        if not claimed or not all(x.is_finite() for point in claimed for x in point):
            raise NoValueError("the infimum is not attained")
        if tuple(variables) == (T,):
            return [arb(0)], claimed
        return [ball(origin, ctx.prec) for origin in self._standard.origins], claimed

    @cached_property
    def twists(self) -> list[Values]:
        """Values of θ across the domain of Λ, each with the mean x that it gives."""
        law, found = self.law, []
        for theta in LawDerivation(law, search=False).twists:
            at = {name.name: ball(value, ctx.prec) for name, value in theta.items()}
            means = [self.value(law.cgf.diff(name), at) for name in law.thetas]
            found.append(at | dict(zip(map(str, names("x", law.dimension)), means, strict=True)))
        return list(found)

    @cached_property
    def edges(self) -> list[Values]:
        """Values of θ on both sides of the ends of the domain, and far out."""
        law, found = self.law, list(self.twists)
        for name, marginal in zip(law.thetas, law.marginals, strict=True):
            for sign in (-1, 1):
                end, unit = marginal.domain.end(sign), sign / marginal.spread
                near = [3 * unit] if end.is_infinite else [end - unit / 99, end + unit / 99]
                zero = dict.fromkeys(map(str, law.thetas), arb(0))
                found += [zero | {name.name: ball(value, ctx.prec)} for value in near]
        return found
