"""From a law to its transform: the one place where this package asks what kind of law it has."""

import functools
import math
from dataclasses import replace

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.closed_forms import closed_transform
from lda.calculus.integration.convergence import convergence_domain
from lda.calculus.integration.piece import Piece, X
from lda.calculus.inversion.mesh import Mesh
from lda.calculus.inversion.tables import Allowance, Table
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.core.measure import Part
from lda.models.core.support import Lattice, Support
from lda.models.laws import algebra, continuous, discrete
from lda.models.laws.custom import CGF
from lda.models.laws.observations import EmpiricalMeasure
from lda.theory.exact.algebra import Added, Compounded, Mixed, Repeated, Scaled
from lda.theory.exact.leaves import Atoms, Flat, Formula, Integrated, Typed, lattice_through
from lda.theory.exact.transform import Transform

_MOST_LISTED = 64
"""A piece of a lattice with no more points than this is written out as exact atoms."""


def refusal(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"There is no exact method for {what}. There is one for a scalar sum of independent terms "
        "or along a finite chain, and for ruin with Poisson arrivals. Use estimate to simulate."
    )


@functools.singledispatch
def transform_of(law: Increments, n: int = 1) -> Transform:
    """The transform of the sum of n increments. A new kind of law registers itself here."""
    raise refusal(str(law))


def repeated(transform: Transform, n: int) -> Transform:
    return transform if n == 1 else Repeated(transform, n)


def _smooth(low: Expr, high: Expr, *kinks: Expr) -> Support:
    """A density that is smooth but at its ends and its kinks."""
    points = [point for point in (low, high, *kinks) if is_finite(point)]
    return Support(low, high, atoms=lattice_through(points or [ZERO]))


def _atoms(part: Part) -> dict[Expr, Expr] | None:
    piece, (statistic,) = part.piece, part.statistics
    if piece.is_atom or not statistic.has(X):
        return {statistic.xreplace({X: piece.low}): part.moment(0, finite=True)}
    if piece.step is None or not (count := (piece.high - piece.low) / piece.step) < _MOST_LISTED:
        return None
    found: dict[Expr, Expr] = {}
    for x in (piece.low + k * piece.step for k in range(count + 1)):
        value = statistic.xreplace({X: x})
        found[value] = found.get(value, ZERO) + sympy.exp(piece.height(x))
    return found


def _integrated(part: Part) -> Integrated:
    piece, (statistic,), hull = part.piece, part.statistics, part.support()
    support = hull if hull.discrete else _smooth(hull.low, hull.high)
    closed = closed_transform(piece, [statistic], [THETA])
    domain = convergence_domain(piece, statistic) or Interval.closed(ZERO, ZERO)
    cgf = closed and sympy.log(closed.value, evaluate=False)
    return Integrated(Mesh(piece, statistic), support, domain, cgf)


@transform_of.register
def _by_pieces(law: Law, n: int = 1) -> Transform:
    """The route that is open to any law with a density or with probabilities."""
    try:
        measure = law.measure
    except UnsupportedError as fault:
        raise UnsupportedError(f"{fault} If it can be sampled, use estimate.") from None
    if isinstance(measure, EmpiricalMeasure) and measure.tilt == 0:
        return repeated(Atoms.observed(measure.data), n)
    masses: dict[Expr, Expr] = {}
    pieces = []
    for part in measure.parts:
        if (atoms := _atoms(part)) is None:
            pieces.append(_integrated(part))
        for point, mass in (atoms or {}).items():
            masses[point] = masses.get(point, ZERO) + mass
    parts: list[Transform] = [*pieces, *([Atoms.of(masses)] if masses else [])]
    whole = Mixed(parts, [ONE] * len(parts)) if len(parts) > 1 else parts[0]
    missed = abs(float(whole.log_mass(arb(0)))) if pieces else 0
    for piece in pieces:
        piece.error = missed if missed < 1 else math.inf
    return repeated(whole, n)


@transform_of.register(continuous.Normal)
@transform_of.register(continuous.Gamma)
@transform_of.register(continuous.Laplace)
@transform_of.register(continuous.Logistic)
@transform_of.register(continuous.Gumbel)
@transform_of.register(continuous.InverseGaussian)
def _falling(law: Law, n: int = 1) -> Transform:
    """Each of these transforms is a product of factors such as 1/|1 − z/a|, or a limit of those."""
    ends = [end for piece in law._pieces() for end in (piece.low, piece.high)]
    support = _smooth(ends[0], ends[-1], *ends)
    return repeated(Formula(law.cgf, support, law.domain, falling=True), n)


@transform_of.register
def _uniform(law: continuous.Uniform, n: int = 1) -> Transform:
    return repeated(Flat(law.cgf, _smooth(law.low, law.high), law.domain, falling=True), n)


class _Count(Formula):
    """A named count, which can also list its probabilities."""

    def __init__(self, law: Law, piece: Piece) -> None:
        support = Support(piece.low, piece.high, atoms=discrete.INTEGERS, discrete=True)
        super().__init__(law.cgf, support, law.domain, falling=True)
        self._piece = piece

    def table(self, theta: float, allowance: Allowance) -> Table:
        listed = Integrated(Mesh(self._piece, X), self.support, self._domain, None)
        return listed.table(theta, allowance)


@transform_of.register(discrete.Binomial)
@transform_of.register(discrete.Poisson)
@transform_of.register(discrete.NegativeBinomial)
def _count(law: Law, n: int = 1) -> Transform:
    piece, *_ = law._pieces()
    return _by_pieces(law, n) if piece.is_atom else repeated(_Count(law, piece), n)


def _typed_lattice(cgf: Expr) -> Lattice | None:
    """The lattice that a formula shows: but for a linear term, θ enters only as exp(k·span·θ)."""
    waves = (sympy.sinh, sympy.cosh, sympy.tanh)
    written = cgf.replace(lambda f: isinstance(f, waves) or f.is_Pow, lambda f: _as_exp(f))
    origin = sympy.expand_mul(written, deep=False).coeff(THETA)
    rest = sympy.expand_mul(written, deep=False) - origin * THETA
    rates = {f: f.args[0].diff(THETA) for f in rest.atoms(sympy.exp) if f.has(THETA)}
    rates = {f: rate for f, rate in rates.items() if not rate.has(THETA)}
    if origin.has(THETA) or rest.xreplace({f: sympy.Dummy() for f in rates}).has(THETA):
        return None
    return Lattice(origin, lattice_through([ZERO, *rates.values()]).span)


def _as_exp(formula: Expr) -> Expr:
    is_power = formula.is_Pow and not formula.exp.has(THETA)
    return formula if is_power else formula.rewrite(sympy.exp)


@transform_of.register
def _typed(law: CGF, n: int = 1) -> Transform:
    lattice = _typed_lattice(law.cgf)
    ends = [end for end in (law.support.low, law.support.high) if is_finite(end)]
    if lattice and ends:  # A logarithm may hide a linear term.
        lattice = Lattice(ends[0], lattice.span)
    support = replace(law.support, atoms=lattice, discrete=lattice is not None)
    found = Typed(law.cgf, support, law.domain, falling=False, continued=True)
    if not found.function.has_balls:
        raise refusal(f"{law}, whose formula cannot be evaluated at complex numbers")
    return repeated(found, n)


@transform_of.register
def _affine(law: algebra.Affine, n: int = 1) -> Transform:
    return Scaled(transform_of(law.law, n), law.factor, n * law.shift)


@transform_of.register
def _sum(law: algebra.Sum, n: int = 1) -> Transform:
    return repeated(Added([transform_of(term) for term in law.parts]), n)


@transform_of.register
def _mixture(law: algebra.Mixture, n: int = 1) -> Transform:
    return repeated(Mixed([transform_of(part) for part in law.parts], law.weights), n)


@transform_of.register
def _compound(law: algebra.Compound, n: int = 1) -> Transform:
    counts = law.count.support
    if counts.high == 0:
        return Atoms.of({ZERO: ONE})
    none = counts.low_mass if counts.low == 0 else ZERO
    return repeated(Compounded(transform_of(law.count), transform_of(law.summand), none), n)
