"""Closed forms of ∫ exp(θ·g) over a piece, for the kernels that applications keep meeting.

SymPy's integrator takes seconds on these, and its answers come without their domains. Each rule
here gives its value together with the condition under which it holds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, exp, oo, sqrt

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import between, sign
from lda.calculus.arithmetic.implicit import ImplicitFunction, Trial, is_closed, variables
from lda.calculus.arithmetic.powers import is_long_fraction
from lda.calculus.integration.exponential_sums import MeanExponential
from lda.calculus.integration.piece import Piece, X
from lda.calculus.integration.quadrature import Transform
from lda.calculus.univariate.zeros import zeros

MOST_ATOMS = 64
_HIGHEST_DEGREE = 12
_MOST_SEARCHES = 4
_MOST_WRITTEN = 64
"""The Λ of a longer table is shown as a sum over its rows."""


@dataclass(frozen=True)
class Closed:
    value: Expr
    condition: Expr = sympy.true


@dataclass(frozen=True)
class _Integrand:
    """polynomial · exp(constant + Σ terms[f] · f(x)), for x between low and high."""

    polynomial: Expr
    constant: Expr
    terms: dict[Expr, Expr]
    low: Expr
    high: Expr


Rule = Callable[[dict[Expr, Expr], Expr, Expr], Closed | None]


class erfc(sympy.erfc):  # type: ignore[misc]
    """SymPy's own turns erfc(−z) into 2 − erfc(z), which cancels to nothing far out in a tail."""

    @classmethod
    def eval(cls, z: Expr) -> Expr | None:
        return None if variables(z) else sympy.erfc(z)


def _exponential(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    if terms.keys() - {X} or (low.is_infinite and high.is_infinite):
        return None
    slope = terms.get(X, sympy.S.Zero)
    if high.is_infinite:
        return Closed(-exp(slope * low) / slope, slope < 0)
    if low.is_infinite:
        return Closed(exp(slope * high) / slope, slope > 0)
    return Closed((exp(slope * high) - exp(slope * low)) / slope if slope else high - low)


def _gaussian(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    if terms.keys() - {X} != {X**2}:
        return None
    curvature, slope = -terms[X**2], terms.get(X, sympy.S.Zero)
    bounded = not (low.is_infinite or high.is_infinite)
    if bounded and (variables(curvature) or sign(curvature) != 1):
        return None
    a, b = (sqrt(curvature) * end - slope / (2 * sqrt(curvature)) for end in (low, high))
    if low.is_infinite:
        share = 2 if high.is_infinite else erfc(-b)
    else:
        share = erfc(a) if high.is_infinite else sympy.erf2(a, b)
    whole = sqrt(sympy.pi) / sqrt(curvature) * exp(slope**2 / (4 * curvature))
    return Closed(whole * share / 2, curvature > 0)


def _gamma(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    """xᵖ exp(−c·xᵏ) on the positive half-line."""
    powers = list(terms.keys() - {sympy.log(X)})
    if (low, high) != (0, oo) or len(powers) != 1:
        return None
    base, k = powers[0].as_base_exp()
    if base != X or variables(k):
        return None
    rate, shape = -terms[powers[0]], (terms.get(sympy.log(X), 0) + 1) / k
    value = exp(log_gamma(shape)) * rate**-shape / (k * (sign(k) or 1))
    return Closed(value, (rate > 0) & (shape > 0))


def log_gamma(shape: Expr) -> Expr:
    """log Γ, left alone where SymPy would write out a huge factorial."""
    large = shape.is_Rational and abs(shape) > 30
    return sympy.loggamma(shape, evaluate=not large)


def _beta(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    if (low, high) != (0, 1) or terms.keys() - {sympy.log(X), sympy.log(1 - X)}:
        return None
    a, b = (terms.get(sympy.log(base), sympy.S.Zero) + 1 for base in (X, 1 - X))
    if a == 1 or b == 1:
        return Closed(1 / (a * b), a * b > 0)
    return Closed(exp(log_gamma(a) + log_gamma(b) - log_gamma(a + b)), (a > 0) & (b > 0))


def _kummer(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    """(x − low)ᵖ (high − x)^q exp(c·x), unless whole powers make it elementary."""
    logarithms = {function: power for function, power in terms.items() if function != X}
    if (high - low).is_infinite or all(power.is_Integer for power in logarithms.values()):
        return None
    a, b, factor = sympy.S.One, sympy.S.One, sympy.S.One
    for function, power in logarithms.items():
        if not (isinstance(function, sympy.log) and function.args[0].is_polynomial(X)):
            return None
        on_unit = sympy.expand(function.args[0].xreplace({X: low + (high - low) * X}))
        for i, j in ((1, 0), (0, 1), (1, 1)):
            if not (rest := sympy.cancel(on_unit / (X**i * (1 - X) ** j))).has(X):
                a, b, factor = a + i * power, b + j * power, factor * rest**power
                break
        else:
            return None
    slope = terms.get(X, sympy.S.Zero)
    series = exp(slope * low) * sympy.hyper([a], [a + b], slope * (high - low)) if slope else 1
    mass = 1 / (a * b) if 1 in (a, b) else exp(log_gamma(a) + log_gamma(b) - log_gamma(a + b))
    return Closed((high - low) * factor * mass * series, (a > 0) & (b > 0))


def _power(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    """(x + c)ᵖ."""
    if len(terms) != 1:
        return None
    ((logarithm, power),) = terms.items()
    if not isinstance(logarithm, sympy.log) or (logarithm.args[0] - X).has(X):
        return None
    low, high = (logarithm.args[0].xreplace({X: end}) for end in (low, high))
    if power == -1 or (low, high) == (0, oo):
        return None
    if high.is_infinite:
        return Closed(-(low ** (power + 1)) / (power + 1), power < -1)
    if low == 0:
        return Closed(high ** (power + 1) / (power + 1), power > -1)
    return Closed((high ** (power + 1) - low ** (power + 1)) / (power + 1))


def _lognormal(terms: dict[Expr, Expr], low: Expr, high: Expr) -> Closed | None:
    logarithm = sympy.log(X)
    if terms.keys() - {logarithm} != {logarithm**2}:
        return None
    moved = {X**2: terms[logarithm**2], X: terms.get(logarithm, 0) + 1}
    return _gaussian(moved, sympy.log(low) if low else -oo, sympy.log(high))


_RULES: tuple[Rule, ...] = (_exponential, _gaussian, _power, _gamma, _beta, _lognormal, _kummer)


def logarithm(weight: Expr, low: Expr, high: Expr) -> Expr:
    """The logarithm of a weight that is positive between low and high, as a sum where it can be."""
    base, power = weight.as_base_exp()
    if base == sympy.E:
        return power
    inside = {X: between(low, high)}
    if power != 1 and sign(base.xreplace(inside)) == 1 and _keeps_sign(base, low, high):
        return power * logarithm(base, low, high)
    if weight.is_Mul and all(_keeps_sign(factor, low, high) for factor in weight.args):
        signed = [(sign(factor.xreplace(inside)) or 1) * factor for factor in weight.args]
        if weight not in signed:
            return sympy.Add(*(logarithm(factor, low, high) for factor in signed))
    return sympy.log(weight)


def _keeps_sign(factor: Expr, low: Expr, high: Expr) -> bool:
    """Bounds in floats cannot tell where it vanishes at an end, but a polynomial's zeros can."""
    least, most = span(factor, X, low, high)
    if least >= 0 or most <= 0:
        return True
    return bool(factor.is_polynomial(X)) and not zeros(factor, X, low, high)


def _integrand(piece: Piece, polynomial: Expr) -> _Integrand:
    exponent = piece.log_weight.replace(
        lambda node: isinstance(node, sympy.log) and node.has(X) and not variables(node) - {X},
        lambda node: logarithm(node.args[0], piece.low, piece.high),
    )
    hidden = {node: sympy.Dummy() for node in exponent.atoms(sympy.Function) if not node.has(X)}
    shown = {dummy: node for node, dummy in hidden.items()}
    terms: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(exponent.xreplace(hidden), log=False)):
        coefficient, function = term.as_independent(X, as_Add=False)
        terms[function] = terms.get(function, 0) + coefficient.xreplace(shown)
    constant = terms.pop(sympy.S.One, sympy.S.Zero)
    terms = {function.xreplace(shown): c for function, c in terms.items() if c != 0}
    return _Integrand(polynomial, constant, terms, piece.low, piece.high)


def _without_polynomial_logs(given: _Integrand) -> _Integrand:
    """Move each whole power of a polynomial out of the exponent."""
    polynomial, terms = given.polynomial, {}
    for function, power in given.terms.items():
        whole = power.is_Integer and 0 < power <= _HIGHEST_DEGREE
        if whole and isinstance(function, sympy.log) and function.args[0].is_polynomial(X):
            polynomial *= function.args[0] ** power
        else:
            terms[function] = power
    return _Integrand(polynomial, given.constant, terms, given.low, given.high)


def _apply(rule: Rule, given: _Integrand) -> Closed | None:
    """A factor xᵏ is integrated by parts, or adds k to the coefficient of log x."""
    monomials = sympy.Poly(given.polynomial, X).terms()
    if monomials[0][0][0] > _HIGHEST_DEGREE:
        return None
    parts = []
    for (k,), coefficient in monomials:
        part = _times_power(rule, given, k)
        if part is None:
            return None
        parts.append(Closed(coefficient * part.value, part.condition))
    total = sympy.Add(*(part.value for part in parts))
    return Closed(exp(given.constant) * total, sympy.And(*(part.condition for part in parts)))


def _times_power(rule: Rule, given: _Integrand, k: int) -> Closed | None:
    terms, low, high = given.terms, given.low, given.high
    if k == 0:
        return rule(terms, low, high)
    if rule not in (_exponential, _gaussian):
        return rule({**terms, sympy.log(X): terms.get(sympy.log(X), sympy.S.Zero) + k}, low, high)
    if not terms:
        return Closed((high ** (k + 1) - low ** (k + 1)) / (k + 1))
    found = rule(terms, low, high)
    if found is None:
        return None
    factor, polynomial = _by_parts(k, terms.get(X**2, sympy.S.Zero), terms.get(X, sympy.S.Zero))
    border = polynomial * exp(sum(c * function for function, c in terms.items()))
    ends = (
        s * border.xreplace({X: end}) for s, end in ((-1, low), (1, high)) if not end.is_infinite
    )
    return Closed(factor * found.value + sum(ends), found.condition)


def _by_parts(k: int, a: Expr, b: Expr) -> tuple[Expr, Expr]:
    """The constant c and the polynomial p with xᵏ·w = c·w + (p·w)′, for w = exp(a·x² + b·x)."""
    rest, polynomial = {k: sympy.S.One}, sympy.S.Zero
    for power in range(k, 0, -1):
        degree = power - (a != 0)
        lead = sympy.expand_mul(rest.get(power, 0) / (2 * a or b))
        polynomial += lead * X**degree
        rest[degree - 1] = rest.get(degree - 1, 0) - lead * degree
        if a != 0:
            rest[degree] = rest.get(degree, 0) - lead * b
    return rest[0], polynomial


def _integral(piece: Piece, polynomial: Expr) -> Closed | None:
    given = _integrand(piece, polynomial)
    for form in (given, _without_polynomial_logs(given)):
        for rule in _RULES:
            found = _apply(rule, form)
            if found is not None:
                return found
    return None


def _sum(piece: Piece, factor: Expr) -> Closed | None:
    assert piece.step is not None
    start, direction = piece.anchor
    count = (piece.high - piece.low) / piece.step
    if count.is_Integer and count < MOST_ATOMS:
        term = factor * exp(piece.log_weight)
        return Closed(sum(term.xreplace({X: start + k * piece.step}) for k in range(count + 1)))
    if not count.is_infinite or factor != 1:
        return None
    indexed = piece.log_weight.xreplace({X: start + direction * piece.step * X})
    given = _integrand(Piece(indexed, sympy.S.Zero, oo), factor)
    slope = given.terms.pop(X, sympy.S.Zero)
    if not given.terms:
        return Closed(exp(given.constant) / (1 - exp(slope)), slope < 0)
    for k in range(MOST_ATOMS):  # An exponential series, less its first k terms.
        if given.terms == {sympy.loggamma(X + 1 + k): -1}:
            first = sum(exp(j * slope) / sympy.factorial(j) for j in range(k))
            return Closed(exp(given.constant - k * slope) * (exp(exp(slope)) - first))
    return None


def closed_transform(
    piece: Piece, statistics: Sequence[Expr], point: Sequence[Expr], factor: Expr = sympy.S.One
) -> Closed | None:
    """∫ factor · exp(point · statistics) over the piece, if a rule gives it."""
    if piece.is_atom:
        tilt = sum(a * g for a, g in zip(point, statistics, strict=True))
        return Closed((factor * exp(piece.log_weight) * exp(tilt)).xreplace({X: piece.low}))
    tilted = piece.tilted(statistics, point)
    if piece.step is None and not factor.is_polynomial(X):
        return None
    found = attempt(lambda: (_integral if piece.step is None else _sum)(tilted, factor), 3)
    if found is None or found.value.has(sympy.nan, sympy.zoo) or found.condition == sympy.false:
        return None
    return found


def searched_transform(piece: Piece, statistic: Expr, theta: Expr) -> Expr | None:
    """What SymPy's general integrator makes of it. The caller must check the answer."""
    if any(is_long_fraction(p.exp) for p in (piece.log_weight + statistic).atoms(sympy.Pow)):
        return None  # For x**(p/q) it would compute q**q, which no time limit can interrupt.

    def search() -> Expr:
        positive = {
            t: sympy.Dummy(positive=True) for t in piece.log_weight.atoms(Trial) if t.value > 0
        }
        written = piece.tilted([statistic], [theta]).written(sympy.S.One).xreplace(positive)
        found = written.doit(conds="none") if piece.step is None else written.doit()
        found = found.replace(sympy.Piecewise, lambda first, *_: first[0])
        return found.xreplace({dummy: t for t, dummy in positive.items()})

    found = attempt(search, 2)
    return None if found is None or found.has(sympy.Integral, sympy.Sum, sympy.I) else found


def without_quadrature(formula: Expr) -> Expr | None:
    """The formula with a searched closed form for each quadrature. The caller must check it."""
    nodes = formula.atoms(ImplicitFunction)
    if len(nodes) > _MOST_SEARCHES:
        return None
    theta = sympy.Dummy(real=True)
    found: dict[Expr, Expr] = {}
    for node in sorted(nodes, key=lambda node: len(node.atoms(ImplicitFunction))):
        handle, point = node.args[:2]
        kernel = handle.kernel
        is_table = isinstance(kernel, MeanExponential) and kernel.is_weighted
        if is_table and handle.order == (0,) and len(kernel.block.points) <= _MOST_WRITTEN:
            found[node] = kernel.written_out(point.xreplace(found))
            continue
        if not isinstance(kernel, Transform) or handle.order != (0,):
            return None
        weight = without_quadrature(kernel.piece.log_weight)
        if weight is None:
            return None
        piece = replace(kernel.piece, log_weight=weight)
        closed = searched_transform(piece, kernel.statistics[0], point and theta)
        if closed is None:
            return None
        found[node] = closed.xreplace({theta: point.xreplace(found)})
    result = formula.xreplace(found)
    return result if is_closed(result) else None
