"""Shifts γₜ = E[Xₜ Z] of a process, each with its energy vₜ = Var E[Z | the path up to t]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, order, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.power_sums import PowerSum, inert
from lda.calculus.univariate.sampled import on_floats
from lda.calculus.univariate.solution_sets import Stretch, stretches
from lda.errors import InputError, UnsupportedError
from lda.models.gaussian.processes import ROUGH, Process, S, T
from lda.theory.processes import fractional
from lda.theory.processes.integrals import SPAN, Part, antiderivative, quadrature
from lda.theory.processes.projection import projected_energy


@dataclass(frozen=True)
class Leg:
    """The shift and its energy, from the end of the leg before up to this one's."""

    high: Expr
    path: Expr
    energy: Expr


@dataclass(frozen=True)
class Translation:
    legs: Sequence[Leg]
    anchor: Expr | None = None
    """A most likely time, up to which the shift is the most likely path."""

    def _joined(self, part: Callable[[Leg], Expr]) -> Expr:
        *early, last = self.legs
        cases = [(part(leg), sympy.Le(T, leg.high, evaluate=False)) for leg in early]
        return sympy.Piecewise(*cases, (part(last), True))

    @property
    def path(self) -> Expr:
        return self._joined(lambda leg: leg.path)

    @property
    def energy(self) -> Expr:
        return self._joined(lambda leg: leg.energy)

    def scaled(self, factor: Expr, anchor: Expr | None = None) -> "Translation":
        legs = [Leg(leg.high, factor * leg.path, factor**2 * leg.energy) for leg in self.legs]
        return Translation(legs, anchor)

    def values(self, times: Array) -> Array:
        return np.where(np.isfinite(found := on_floats(self.path, T)(times)), found, 0)


NO_SHIFT = Translation([Leg(oo, ZERO, ZERO)])


def smooth_parts(formula: Expr, low: Expr, high: Expr) -> list[Stretch]:
    return (
        stretches([formula], T, low, high)
        if formula.has(*ROUGH)
        else [Stretch(low, high, (formula,))]
    )


def towards(process: Process, time: Expr) -> Translation:
    """The shift K(time, ·), for which Z is the process at that time."""
    before, after = process.ordered.xreplace({S: T, T: time}), process.ordered.xreplace({S: time})
    total = process.variance.xreplace({T: time})
    if process.is_analytic:
        energy = total
    elif process.factors:
        early, late = process.factors
        energy = early / late * late.xreplace({T: time}) ** 2
    elif process.hurst is not None:
        energy = total - fractional.prediction_variance(process.hurst, time, T)
    else:
        fixed = np.array(to_float(time))
        energy = projected_energy(process, lambda t: process.covariances(t, fixed)).of(T)
    return Translation([Leg(time, before, energy), Leg(oo, after, total)])


def along(process: Process, path: Expr, horizon: Expr) -> Translation:
    """The shift by any path that the process can follow."""
    parts = smooth_parts(path, ZERO, horizon)
    _require_continuous(process, path, parts)
    if process.factors:
        return _markov(process, parts)
    powers = PowerSum.of(path, T)
    if process.hurst is not None and powers is not None:
        hurst = process.hurst
        integrand = sum(
            c * T ** (p - 1) / fractional.power_response(hurst, p - 2 * hurst, ZERO, sympy.S.One)
            for p, c in powers.terms
            if order(p, hurst) > 0 or _refuse(path, "it leaves 0 too steeply")
        )
        energy = antiderivative(integrand**2 * fractional.clock_speed(hurst, T), ZERO)
        return Translation([Leg(oo, path, energy)])
    sampled = projected_energy(process, on_floats(path, T))
    value, error = sampled.converged(1.0 if horizon.is_infinite else 0.97 * to_float(horizon))
    if process.is_analytic or not error < 0.02 * value:
        _refuse(path, "its energy does not converge as the grid is refined")
    return Translation([Leg(part.high, part.formulas[0], sampled.of(T)) for part in parts])


def _refuse(path: Expr, cause: str) -> bool:
    raise UnsupportedError(
        f"The process cannot be shifted by {notation(path)}: {cause}, so there is no likelihood "
        "ratio. Choose a shift that the process can follow, or the scheme twist."
    )


def _require_continuous(process: Process, path: Expr, parts: Sequence[Stretch]) -> None:
    reached = ZERO if ties(process.variance.xreplace({T: ZERO}), ZERO) else None
    for part in parts:
        if part.formulas[0].has(sympy.nan):
            _refuse(path, f"it is undefined after t = {brief(part.low)}")
        if reached is not None and not ties(limit_at(part.formulas[0], T, part.low, 1), reached):
            _refuse(path, f"it jumps at t = {brief(part.low)}")
        reached = None if part is parts[-1] else limit_at(part.formulas[0], T, part.high, -1)


def _markov(process: Process, parts: Sequence[Stretch]) -> Translation:
    """Xₜ = g(t)·W(f(t)/g(t)), so the energy is that of γ/g for Brownian motion on that clock."""
    assert process.factors is not None
    early, late = process.factors
    speed, legs = _tidied((early / late).diff(T)), []
    start = process.variance.xreplace({T: ZERO})
    spent = ZERO if ties(start, ZERO) else parts[0].formulas[0].xreplace({T: ZERO}) ** 2 / start
    for part in parts:
        path = part.formulas[0]
        rise = _tidied((path / late).diff(T))
        if speed == 0 and rise != 0:
            _refuse(path, "its paths are all multiples of one curve")
        if speed == 0:
            return Translation([Leg(oo, path, _tidied(path**2 / (early * late)))])
        legs.append(
            Leg(part.high, path, spent + antiderivative(_tidied(rise**2 / speed), part.low))
        )
        if part is not parts[-1]:
            spent = legs[-1].energy.xreplace({T: inert(part.high, legs[-1].energy)})
    return Translation(legs)


def _tidied(formula: Expr) -> Expr:
    if PowerSum.of(formula, T):
        return formula
    found = attempt(lambda: sympy.factor(sympy.powsimp(sympy.expand(formula))), 0.3)
    return formula if found is None else found


def integrated(process: Process, integrand: Expr, start: Expr, horizon: Expr) -> Translation:
    """The shift for Z = ∫ g dM from the start on. Its legs mean nothing before the start."""
    hurst = process.hurst
    if hurst is None:
        raise InputError(
            "Only Brownian and fractional Brownian motion have a fundamental martingale. Give the "
            "shift as a path, as in shift(2*t)."
        )
    parts, speed = smooth_parts(integrand, start, horizon), fractional.clock_speed(hurst, T)
    if process.is_brownian:
        legs, path, energy = [], ZERO, ZERO
        for part in parts:
            g = part.formulas[0]
            legs.append(
                Leg(
                    part.high,
                    path + antiderivative(g, part.low),
                    energy + antiderivative(g**2, part.low),
                )
            )
            if part is not parts[-1]:
                path, energy = (
                    f.xreplace({T: part.high}) for f in (legs[-1].path, legs[-1].energy)
                )
        return Translation(legs)
    powers = PowerSum.of(
        sympy.powsimp(integrand * T ** (1 - 2 * hurst)).xreplace({T: start + SPAN}), SPAN
    )
    if powers is not None:
        return Translation([_power_leg(hurst, powers, start)])
    path = quadrature([Part(p.low, p.high, speed * p.formulas[0], hurst) for p in parts])
    energy = quadrature([Part(p.low, p.high, speed * p.formulas[0] ** 2) for p in parts])
    return Translation([Leg(part.high, path, energy) for part in parts])


def _power_leg(hurst: Expr, powers: PowerSum, start: Expr) -> Leg:
    """For g(s) = s^(2H − 1) Σ c (s − start)^β, the family of Remark 8.1."""
    if powers.terms and order(powers.terms[0][0], -hurst if start == 0 else -sympy.S.Half) <= 0:
        _refuse(powers.formula.xreplace({SPAN: T - start}), "that integrand has infinite energy")
    path = sum((c * fractional.power_response(hurst, b, start, T) for b, c in powers.terms), ZERO)
    squares = (
        c * d * fractional.power_integral(2 * hurst - 1, a + b, start, T)
        for a, c in powers.terms
        for b, d in powers.terms
    )
    return Leg(oo, path, fractional.clock_speed(hurst, sympy.S.One) * sum(squares, ZERO))


def continued(first: Translation, then: Translation) -> Translation:
    """The most likely path, plus a shift that is independent of all before its time."""
    before, after = first.legs
    legs = [Leg(leg.high, after.path + leg.path, after.energy + leg.energy) for leg in then.legs]
    return Translation([before, *legs], first.anchor)
