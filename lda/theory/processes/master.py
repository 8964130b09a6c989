"""The master function of a shift, whose infimum bounds the decay rate of its moment from below."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order, ties, to_float
from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.sampled import on_floats
from lda.models.gaussian.processes import T
from lda.theory.processes.over_time import Objective, infimum_over_time
from lda.theory.processes.study import Piece, ProcessStudy
from lda.theory.processes.translations import Leg, Translation, smooth_parts

_JUMP = 1e-9
"""A boundary that falls by this share within a rounding of time has a jump."""


def master_terms(
    boundary: Expr, variance: Expr, path: Expr, energy: Expr, r: Expr
) -> tuple[Expr, Expr]:
    """Equation (4.5) of Baldi and Pacchiarotti (2006), for the r-th moment: first less second."""
    return (boundary + (r - 1) * path) ** 2 / (2 * variance), r * (r - 1) / 2 * energy


@dataclass(frozen=True)
class Master:
    study: ProcessStudy
    shift: Translation
    moment: Expr

    @cached_property
    def bound(self) -> Expr:
        """No shift does better, and an efficient one attains it."""
        return self.moment * self.study.rate

    @property
    def formula(self) -> Expr:
        study = self.study
        cases: list[tuple[Expr, Expr]] = []
        for leg in self.shift.legs:
            gross, taken = master_terms(
                study.boundary, study.process.variance, leg.path, leg.energy, self.moment
            )
            if ties(leg.high, study.horizon) or order(leg.high, study.horizon) > 0:
                return sympy.Piecewise(*cases, (gross - taken, True))
            if leg.high != 0:
                cases.append((gross - taken, sympy.Le(T, leg.high, evaluate=False)))
        raise AssertionError("A shift lasts until the horizon.")

    def at(self, time: Expr) -> Expr:
        """The value at a time; at a jump of the boundary, on its lower side."""
        piece = self.study.piece_at(time)
        leg = next(leg for leg in self.shift.legs if not _is_before(leg.high, time))
        path = smooth_parts(leg.path, ZERO, time)[-1].formulas[0]
        return self._end(replace(piece, low=time, high=time), replace(leg, path=path), 1).value

    def _stretches(self, until: Expr) -> Iterator[tuple[Piece, Leg]]:
        """The pieces of the boundary, cut at the shift's kinks and at its anchor."""
        anchors = [] if self.shift.anchor is None else [self.shift.anchor]
        for piece in self.study.pieces:
            if _is_before(until, piece.low) or (ties(until, piece.low) and piece.low != piece.high):
                return
            last = until if _is_before(until, piece.high) else piece.high
            low = piece.low
            for leg in self.shift.legs:
                if not _is_before(low, leg.high) and not (low == last and ties(low, leg.high)):
                    continue
                high = leg.high if _is_before(leg.high, last) else last
                cuts = [a for a in anchors if _is_before(low, a) and _is_before(a, high)]
                for a, b in zip([low, *cuts], [*cuts, high], strict=True):
                    for part in smooth_parts(leg.path, a, b):
                        whole = (part.low, part.high) == (piece.low, piece.high)
                        cut = piece if whole else replace(piece, low=part.low, high=part.high)
                        yield cut, Leg(part.high, part.formulas[0], leg.energy)
                low = high
                if high == last:
                    break

    def _end(self, piece: Piece, leg: Leg, index: int) -> PointValue:
        end, side = piece.ends[index], (1, -1)[index]
        anchor, study = self.shift.anchor, self.study
        if anchor is not None and ties(end.at, anchor):
            if ties(end.value, study.minimum.value):
                return PointValue(anchor, self.bound)
            # The path is continuous, and at its anchor it is known however it was computed.
            best = study.piece_at(anchor)
            height = best.boundary.xreplace({T: anchor})
            leg = Leg(leg.high, height, height * study.amplitude(anchor))
        if end.value == oo and (end.at == 0 or not leg.energy.has(T) or piece.boundary == oo):
            return end  # The shift is at most √v standard deviations.
        gross, taken = master_terms(
            piece.boundary, piece.variance, leg.path, leg.energy, self.moment
        )
        formula = gross - taken
        if formula.has(ImplicitFunction) and (end.at.is_infinite or end.value == oo):
            return PointValue(end.at, self._trend(formula, piece, index))
        return PointValue(end.at, limit_at(formula, T, end.at, side))

    def _trend(self, formula: Expr, piece: Piece, index: int) -> Expr:
        """±∞, as the floats head towards an end at which they cannot be taken."""
        low, high = to_float(piece.low), to_float(piece.high)
        steps = np.array([1e-3, 1e-6])
        times = (
            (low or 1) / steps
            if high == np.inf
            else (low, high)[index] + (1, -1)[index] * (high - low) * steps
        )
        near, nearer = on_floats(formula, T)(times)
        return -oo if nearer < min(near, 0) else oo

    def may_overshoot(self, time: float) -> bool:
        """Whether a path can first cross above the boundary: at a random start, or at a drop."""
        if time == 0:
            return bool(self.study.process.covariances(np.zeros(1), np.zeros(1))[0] > 0)
        before, after = self.study.problem.heights(np.array([time * (1 - 1e-13), time]))
        return bool(before - after > _JUMP * abs(after))

    def _overshoots(self, piece: Piece, leg: Leg) -> Iterator[Objective]:
        """Where the shifted boundary is below the mean there, to be across it costs nothing."""
        if piece.boundary != oo and self.may_overshoot(to_float(piece.low)):
            height = piece.boundary + (self.moment - 1) * leg.path
            if order(limit_at(height, T, piece.low, 1), ZERO) < 0:
                taken = master_terms(ZERO, piece.variance, ZERO, leg.energy, self.moment)[1]
                end = PointValue(piece.low, -limit_at(taken, T, piece.low, 1))
                yield Objective((end, end), end.value)

    def infimum(self, until: Expr = oo) -> Infimum[PointValue]:
        parts: list[Objective] = []
        for piece, leg in self._stretches(until):
            ends = self._end(piece, leg, 0), self._end(piece, leg, 1)
            terms = master_terms(piece.boundary, piece.variance, leg.path, leg.energy, self.moment)
            parts += self._overshoots(piece, leg)
            parts.append(Objective(ends, *((oo, ZERO) if piece.boundary == oo else terms)))
        return infimum_over_time(parts, self.bound)


def _is_before(first: Expr, second: Expr) -> bool:
    return order(first, second) < 0
