"""The law of one row where its parameters are columns: its support and domain, as formulas.

Such a formula holds only on rows that agree in some signs, such as that of an amount. So every
comparison goes through a function `sign`, which may refuse to answer for all the rows at once.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ONE, ZERO
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law, constant
from lda.models.core.support import extended_sum
from lda.models.laws.algebra import Affine, Compound, Mixture, Sum
from lda.models.laws.continuous import Beta, Gamma, InverseGaussian, Laplace, Normal, Uniform
from lda.models.laws.discrete import (
    ROUNDING,
    Binomial,
    Discrete,
    NegativeBinomial,
    Poisson,
    Proportions,
)

Sign = Callable[[Expr], int]
End = tuple[Expr, Expr]
"""An end of the support, and the mass at it."""
_ENDLESS = {-1: (-oo, ZERO), 1: (oo, ZERO)}


class NoColumnFormError(Exception):
    """These rows must be taken one at a time: their family has no shape, or they are invalid."""


@dataclass(frozen=True)
class Shape:
    law: Law
    ends: dict[int, End]
    lattice: tuple[Expr, ...] = ()
    """An atom, and then steps whose multiples lead from it to all the others."""
    discrete: bool = False
    margins: tuple[Expr, ...] = ()
    """Formulas in θ that are positive inside the domain of Λ."""


def nodes(law: Law) -> Iterator[Law]:
    """The laws that this one is built from, and then itself."""
    yield from (node for leaf in law._leaves() if isinstance(leaf, Law) for node in nodes(leaf))
    yield law


def limits(law: Law) -> dict[Expr, Expr]:
    """Quantities that make the law a constant where they are 0, each with that constant.

    A table may hold such a row, though the law would be refused if it were typed.
    """
    match law:
        case Affine():
            return {law.factor: law.shift}
        case Binomial():
            return {law.p: ZERO, law.trials: ZERO, 1 - law.p: law.trials}
        case Poisson():
            return {law.rate: ZERO}
        case NegativeBinomial():
            return {1 - law.p: law.first, law.r: law.first}
        case Gamma():
            return {law._arguments.get("scale", ONE): ZERO, law._arguments.get("shape", ONE): ZERO}
        case Normal():
            return {law.sigma: law.mu}
        case Laplace():
            return {law.scale: law.mu}
        case Uniform():
            return {law.high - law.low: law.low}
    return {}


def _point(value: Expr) -> Shape:
    return Shape(constant(value), dict.fromkeys((-1, 1), (value, ONE)), (value,), True)


def _require(holds: bool) -> None:
    if not holds:
        raise NoColumnFormError


def _is_whole(value: Expr, sign: Sign) -> bool:
    return bool(value.is_Integer) or sign(value - sympy.floor(value)) == 0


def shape_of(law: Law, sign: Sign) -> Shape:
    for quantity, value in limits(law).items():
        if sign(quantity) == 0:
            for part in getattr(law, "parts", ()):
                shape_of(part, sign)  # A term of amount 0 must still be a law.
            return _point(value)
    regular = law
    for condition in law._constraints:
        _require(condition.is_Relational)
        excess = condition.lhs - condition.rhs
        if condition.is_Equality and sign(abs(excess)):  # Probabilities that are floats may miss 1.
            _require(sign(abs(excess) - sympy.Rational(ROUNDING)) < 0)
            outcomes, chances = law._arguments.values()
            regular = type(law)(outcomes, Proportions(chances))
        else:
            _require(condition.func(sign(excess), 0))
    return _regular(regular, sign)


@functools.singledispatch
def _regular(law: Law, sign: Sign) -> Shape:
    raise NoColumnFormError


def has_shape(law: Law) -> bool:
    return all(_regular.dispatch(type(node)) is not _regular.dispatch(Law) for node in nodes(law))


@_regular.register
def _counts(law: Binomial | Poisson | NegativeBinomial, sign: Sign) -> Shape:
    _require(not isinstance(law, Binomial) or _is_whole(law.trials, sign))
    support = law.support
    ends = {side: (support.end(side), support.mass(side)) for side in (-1, 1)}
    margins = (law.domain.high - THETA,) if isinstance(law, NegativeBinomial) else ()
    return Shape(law, ends, (support.low, ONE), True, margins)


@_regular.register
def _normal(law: Normal, sign: Sign) -> Shape:
    return Shape(law, _ENDLESS)


@_regular.register
def _laplace(law: Laplace, sign: Sign) -> Shape:
    return Shape(law, _ENDLESS, margins=(1 - law.scale * THETA, 1 + law.scale * THETA))


@_regular.register
def _positive(law: Gamma | InverseGaussian, sign: Sign) -> Shape:
    return Shape(law, _ENDLESS | {-1: (ZERO, ZERO)}, margins=(law.domain.high - THETA,))


@_regular.register
def _uniform(law: Uniform, sign: Sign) -> Shape:
    return Shape(law, {-1: (law.low, ZERO), 1: (law.high, ZERO)})


@_regular.register
def _beta(law: Beta, sign: Sign) -> Shape:
    return Shape(law, {-1: (ZERO, ZERO), 1: (ONE, ZERO)})


def _times(factor: Expr, value: Expr, sign: Sign) -> Expr:
    """A product in which 0·∞ is 0."""
    if factor.is_infinite or value.is_infinite:
        signs = sign(factor) * sign(value)
        return signs * oo if signs else ZERO
    return factor * value


@_regular.register
def _affine(law: Affine, sign: Sign) -> Shape:
    inner, factor, way = shape_of(law.law, sign), law.factor, sign(law.factor)
    ends = {
        way * side: (extended_sum(_times(factor, end, sign), law.shift), mass)
        for side, (end, mass) in inner.ends.items()
    }
    lattice = tuple(factor * x + law.shift * int(k == 0) for k, x in enumerate(inner.lattice))
    margins = tuple(g.xreplace({THETA: factor * THETA}) for g in inner.margins)
    return Shape(Affine(inner.law, factor, law.shift), ends, lattice, inner.discrete, margins)


def _joint(law: Law, parts: Sequence[Shape], ends: dict[int, End], lattice: list[Expr]) -> Shape:
    steps = (step for part in parts for step in part.lattice[1:])
    return Shape(
        law,
        ends,
        (*lattice, *steps) if lattice else (),
        all(part.discrete for part in parts),
        tuple(g for part in parts for g in part.margins),
    )


@_regular.register
def _sum(law: Sum, sign: Sign) -> Shape:
    parts = [shape_of(part, sign) for part in law.parts]
    ends = {}
    for side in (-1, 1):
        points, masses = zip(*(part.ends[side] for part in parts), strict=True)
        ends[side] = extended_sum(*points), sympy.Mul(*masses)
    has_atoms = all(part.lattice for part in parts)
    origin = [sympy.Add(*(part.lattice[0] for part in parts))] if has_atoms else []
    return _joint(Sum([part.law for part in parts]), parts, ends, origin)


def _mixed(law: Law, parts: Sequence[Shape], weights: Sequence[Expr], sign: Sign) -> Shape:
    def edge(side: int) -> End:
        end, mass = -side * oo, ZERO
        for part, weight in zip(parts, weights, strict=True):
            own, chance = part.ends[side]
            beyond = 0 if own == end else side * sign(extended_sum(own, -end))
            if beyond > 0:
                end, mass = own, ZERO
            mass += weight * chance * int(beyond >= 0)
        return end, mass

    atoms = [part.lattice[0] for part in parts if part.lattice]
    lattice = [*atoms[:1], *(atom - atoms[0] for atom in atoms[1:])]
    return _joint(law, parts, {side: edge(side) for side in (-1, 1)}, lattice)


@_regular.register
def _discrete(law: Discrete, sign: Sign) -> Shape:
    atoms = {value: chance for value, chance in law.atoms.items() if sign(chance)}
    return _mixed(law, list(map(_point, atoms)), list(atoms.values()), sign)


@_regular.register
def _mixture(law: Mixture, sign: Sign) -> Shape:
    kept = [(part, w) for part, w in zip(law.parts, law.weights, strict=True) if sign(w)]
    parts, weights = [shape_of(part, sign) for part, _ in kept], [w for _, w in kept]
    if len(parts) == 1:
        return parts[0]
    return _mixed(Mixture([p.law for p in parts], weights), parts, weights, sign)


@_regular.register
def _compound(law: Compound, sign: Sign) -> Shape:
    count, summand = shape_of(law.count, sign), shape_of(law.summand, sign)
    _require(count.discrete and all(_is_whole(k, sign) for k in count.lattice))
    _require(sign(count.ends[-1][0]) >= 0)
    if sign(count.ends[1][0]) == 0:
        return _point(ZERO)

    def edge(side: int) -> End:
        end, mass = summand.ends[side]
        outward = side * sign(end)
        if outward == 0 and mass != 0:
            return ZERO, sympy.exp(count.law.cgf.xreplace({THETA: sympy.log(mass)}))
        terms, chance = count.ends[outward or -1]
        if terms.is_infinite or sign(terms) == 0:
            return _times(terms, end, sign), chance
        return _times(terms, end, sign), ZERO if mass == 0 else chance * mass**terms

    has_atoms = summand.lattice or sign(count.ends[-1][0]) == 0
    return Shape(
        Compound(count.law, summand.law),
        {side: edge(side) for side in (-1, 1)},
        (ZERO, *summand.lattice) if has_atoms else (),
        summand.discrete,
        (*summand.margins, *(g.xreplace({THETA: summand.law.cgf}) for g in count.margins)),
    )
