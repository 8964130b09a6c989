"""Enclosures of a formula that hold for all y from some point on, and the tail bounds they give.

An expansion is a sum of coefficients times monomials exp(c·y) · yᵃ · (log y)ᵇ. A coefficient is an
exact fraction, or a ball that holds a bounded function of y. Interval arithmetic alone would meet
∞ − ∞ and 0 · ∞ here. Call everything inside `precision`.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import flint
import sympy
from flint import arb, fmpq
from sympy import Expr

from lda.calculus.arithmetic import balls

Exponent: TypeAlias = fmpq | int

Y = sympy.Dummy("y", positive=True)
_HIGHEST_POWER = 8
"""Higher powers of a sum are not multiplied out, and faster decay counts as this power of 1/y."""


class NoExpansionError(Exception):
    """The formula has no expansion from this point on. It may have one from further out."""


class Monomial(NamedTuple):
    """exp(rate·y) · y^power · (log y)^logs. As tuples, they are ordered by their growth."""

    rate: Exponent = 0
    power: Exponent = 0
    logs: Exponent = 0

    def times(self, other: Monomial, exponent: Exponent = 1) -> Monomial:
        return Monomial(*(_plain(a + exponent * b) for a, b in zip(self, other, strict=True)))


def _plain(number: Exponent) -> Exponent:
    """Whole numbers are hashed many times faster than fractions."""
    return int(number.p) if isinstance(number, fmpq) and number.q == 1 else number


ONE, LINEAR, LOG = Monomial(), Monomial(power=1), Monomial(logs=1)
Coefficient: TypeAlias = fmpq | arb
Expansion = dict[Monomial, Coefficient]

_LIMITS = {
    sympy.atan: (-sympy.pi / 2, sympy.pi / 2),
    sympy.tanh: (-sympy.S.One, sympy.S.One),
    sympy.erf: (-sympy.S.One, sympy.S.One),
    sympy.erfc: (sympy.Integer(2), sympy.S.Zero),
}
"""Functions of z that are within 1/|z| of these limits at −∞ and +∞."""
_SMOOTH_AT_ZERO = (*_LIMITS, sympy.exp, sympy.sin, sympy.cos, sympy.tan, sympy.asin, sympy.atanh)


def _collected(terms: Iterable[tuple[Monomial, Coefficient]]) -> Expansion:
    found: Expansion = {}
    for monomial, coefficient in terms:
        found[monomial] = found[monomial] + coefficient if monomial in found else coefficient
    return {monomial: c for monomial, c in found.items() if not c == 0}  # noqa: SIM201


def total(*parts: Expansion) -> Expansion:
    return _collected(term for part in parts for term in part.items())


def product(first: Expansion, second: Expansion) -> Expansion:
    return _collected((m.times(n), a * b) for m, a in first.items() for n, b in second.items())


def scaled(expansion: Expansion, factor: Coefficient) -> Expansion:
    return _collected((monomial, factor * c) for monomial, c in expansion.items())


def _constant(constant: Expr) -> Expansion:
    if constant.is_Rational:
        return _collected([(ONE, fmpq(int(constant.p), int(constant.q)))])
    return {ONE: _finite(balls.ball(constant, flint.ctx.prec))}


def _finite(value: arb) -> arb:
    if not value.is_finite():
        raise NoExpansionError
    return value


def _up_to(bound: arb) -> arb:
    return arb(0).union(bound)


class Asymptotics:
    """Expansions that hold wherever log y ≥ start, which is at least 1."""

    def __init__(self, start: arb) -> None:
        self.start = start
        self._first = start.exp()
        self.of = functools.cache(self._expand)
        self._largest = functools.cache(self._largest_value)

    def _at_start(self, monomial: Monomial) -> arb:
        rate, power, logs = monomial
        return (self._first * rate + self.start * power + self.start.log() * logs).exp()

    def _largest_value(self, monomial: Monomial) -> arb:
        """The value at the start, of a monomial that is proved never to rise from there."""
        rate, power, logs = monomial
        if rate > 0 or not self._first * rate + power + max(logs, 0) / self.start <= 0:
            raise NoExpansionError
        return self._at_start(monomial)

    def ratio(self, expansion: Expansion, monomial: Monomial = ONE) -> arb:
        """A ball that holds the expansion divided by the monomial."""
        terms = (
            c if m == monomial else c * _up_to(self._largest(m.times(monomial, -1)))
            for m, c in expansion.items()
        )
        return _finite(sum(terms, arb(0)))

    def shortened(self, expansion: Expansion) -> Expansion:
        """The same, with all of its bounded terms in one ball."""
        bounded = self.ratio({m: c for m, c in expansion.items() if m <= ONE})
        return total({m: c for m, c in expansion.items() if m > ONE}, {ONE: bounded})

    def leading(self, expansion: Expansion) -> tuple[Monomial, arb]:
        """The largest monomial, and the ratio to it."""
        monomial = max(expansion, default=ONE)
        return monomial, self.ratio(expansion, monomial)

    def _factored(self, expansion: Expansion) -> tuple[Monomial, Coefficient, Expansion, arb]:
        """It is c · m · (1 + s): here are m, c, s, and a positive ball that holds 1 and 1 + s."""
        monomial = max(expansion, default=ONE)
        lead = expansion.get(monomial, fmpq(0))
        if arb(lead).contains(0):
            raise NoExpansionError
        rest = {m.times(monomial, -1): c / lead for m, c in expansion.items() if m != monomial}
        between = 1 + _up_to(self.ratio(rest))
        if not between > 0:
            raise NoExpansionError
        return monomial, lead, rest, between

    def _power(self, base: Expansion, exponent: fmpq) -> Expansion:
        if exponent.q == 1 and 0 < exponent <= _HIGHEST_POWER:
            return functools.reduce(product, [base] * int(exponent.p))
        monomial, lead, rest, between = self._factored(base)
        size = lead ** int(exponent.p) if exponent.q == 1 else _finite(arb(lead) ** arb(exponent))
        slope = _finite(exponent * between ** arb(exponent - 1))  # By the mean value theorem.
        series = total({ONE: fmpq(1)}, scaled(rest, slope))
        return product({ONE.times(monomial, exponent): size}, series)

    def _logarithm(self, monomial: Monomial) -> Expansion:
        """The ratio of log log y to log y is greatest where log y is e, and falls from there."""
        peak = self.start.max(arb.const_e())
        slower = _up_to(monomial.logs * peak.log() / peak)
        exact: Expansion = {LINEAR: fmpq(monomial.rate), LOG: fmpq(monomial.power)}
        return total(exact, {LOG: slower})

    def _log(self, argument: Expansion) -> Expansion:
        monomial, lead, rest, between = self._factored(argument)
        size: Expansion = {ONE: _finite(arb(lead).log())}
        return total(size, self._logarithm(monomial), scaled(rest, 1 / between))

    def log_ceiling(self, argument: Expansion) -> Expansion:
        """An upper bound on log |argument|, which may have zeros."""
        monomial, ratio = self.leading(argument)
        size = ratio.abs_upper()
        return total({ONE: size.log() if size > 0 else size}, self._logarithm(monomial))

    def _decay(self, expansion: Expansion) -> arb:
        """A number p > 0 for which the expansion is at most −p · log y."""
        highest = _collected((m, arb(c).upper()) for m, c in expansion.items())
        monomial, ratio = self.leading(highest)
        decay = (-ratio.upper() / self._largest(LOG.times(monomial, -1)).upper()).lower()
        if not decay > 0:
            raise NoExpansionError
        return decay

    def _exp(self, argument: Expansion) -> Expansion:
        exact = {m: c for m, c in argument.items() if m in (LINEAR, LOG) and isinstance(c, fmpq)}
        rest = {m: c for m, c in argument.items() if m not in exact}
        if max(rest, default=ONE) <= ONE:
            monomial = ONE.times(Monomial(exact.get(LINEAR, 0), exact.get(LOG, 0)))
            return product({monomial: fmpq(1)}, self._bounded(sympy.exp, rest))
        decay = self._decay(argument)
        power = max(k for k in range(_HIGHEST_POWER + 1) if k <= decay)
        return {Monomial(power=-power): _up_to(((power - decay) * self.start).exp())}

    def _bounded(self, function: sympy.FunctionClass, argument: Expansion) -> Expansion:
        """Taylor's formula where the argument tends to 0, so that zeros keep their order."""
        values = self.ratio(argument)
        if function in _SMOOTH_AT_ZERO and all(monomial < ONE for monomial in argument):
            height, slope, curvature = _taylor(function)
            remainder = _finite(curvature([_up_to(values)], flint.ctx.prec)[0]) / 2
            square = scaled(product(argument, argument), remainder)
            return total(_constant(height), product(_constant(slope), argument), square)
        if function.__name__ not in balls.OPERATIONS:
            raise NoExpansionError
        return {ONE: _finite(balls.OPERATIONS[function.__name__](values))}

    def _unbounded(self, function: sympy.FunctionClass, argument: Expansion) -> Expansion:
        if function in (sympy.sin, sympy.cos):
            return {ONE: arb(0, 1)}
        _, ratio = self.leading(argument)
        error = scaled(self._power(argument, fmpq(-1)), arb(0, 1))
        if function in _LIMITS and ratio != 0:
            return total(_constant(_LIMITS[function][int(ratio > 0)]), error)
        if function == sympy.loggamma and ratio > 0:  # Stirling's formula is within 1/(12z).
            main = product(total(argument, {ONE: fmpq(-1, 2)}), self._log(argument))
            return total(main, scaled(argument, fmpq(-1)), {ONE: (2 * arb.pi()).log() / 2}, error)
        raise NoExpansionError

    def _expand(self, formula: Expr) -> Expansion:
        if not formula.has(Y):
            return _constant(formula)
        if formula == Y:
            return {LINEAR: fmpq(1)}
        if formula.is_Add:
            return total(*map(self.of, formula.args))
        if formula.is_Mul:
            return functools.reduce(product, map(self.of, formula.args))
        if formula.is_Pow:
            base, exponent = formula.args
            if exponent.is_Rational:
                return self._power(self.of(base), fmpq(int(exponent.p), int(exponent.q)))
            return self._exp(product(self.of(exponent), self._log(self.of(base))))
        if len(formula.args) != 1 or not isinstance(formula, sympy.Function):
            raise NoExpansionError
        if isinstance(formula, sympy.sinh | sympy.cosh | sympy.asinh | sympy.acosh):
            is_direct = isinstance(formula, sympy.sinh | sympy.cosh)
            return self.of(formula.rewrite(formula.func, sympy.exp if is_direct else sympy.log))
        argument = self.of(formula.args[0])
        if isinstance(formula, sympy.exp | sympy.log):
            return self._exp(argument) if isinstance(formula, sympy.exp) else self._log(argument)
        is_bounded = max(argument, default=ONE) <= ONE
        return (self._bounded if is_bounded else self._unbounded)(formula.func, argument)

    def ceiling(self, formula: Expr) -> Expansion:
        """An upper bound on a sum, in which logarithms may fall to −∞."""

        def bound(term: Expr) -> Expansion:
            try:
                return self.of(term)
            except NoExpansionError:
                factor, function = term.as_independent(Y, as_Add=False)
                if not (isinstance(function, sympy.log) and factor.is_positive):
                    raise
                return product(_constant(factor), self.log_ceiling(self.of(function.args[0])))

        return total(*map(bound, sympy.Add.make_args(formula)))

    def integral(self, exponent: Expansion) -> arb:
        """An upper bound on ∫ exp(exponent) dy/y. The integrand lies below a falling power of y."""
        growing = self.shortened(exponent)
        bounded = arb(growing.pop(ONE, 0))
        decay = self._decay(growing)
        return ((bounded.upper() - decay * self.start).upper().exp() / decay).upper()


@functools.cache
def _taylor(function: sympy.FunctionClass) -> tuple[Expr, Expr, balls.BallFunction]:
    """Its value and slope at 0, and its second derivative."""
    z = sympy.Dummy(real=True)
    slope = function(z).diff(z)
    at_zero = slope.xreplace({z: sympy.S.Zero})
    return function(sympy.S.Zero), at_zero, balls.BallFunction([slope.diff(z)], [z])
