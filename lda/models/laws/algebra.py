"""Laws built from others: rescaled, added, mixed and compounded."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, exp, log, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite, order, to_float
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import Piece, X
from lda.errors import InputError
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law, as_law
from lda.models.core.measure import Measure
from lda.models.core.support import Lattice, Support, extended_sum
from lda.models.laws.convolution import convolved
from lda.models.laws.discrete import Discrete, Proportions, in_every_trial, listed, probabilities_of
from lda.models.laws.empirical import Empirical
from lda.models.variates.inversion import mixed
from lda.models.variates.sampling import Added, Compounded, Frame, Frames, Sampler, shares


def _times(factor: Expr, value: Expr) -> Expr:
    """A product in which 0·∞ is 0."""
    if factor.is_infinite or value.is_infinite:
        signs = order(factor, ZERO) * order(value, ZERO)
        return signs * oo if signs else ZERO
    return factor * value


class _Composite(Law):
    """A law made of others, which all have its dimension."""

    parts: list[Law]

    def _set_parts(self, laws: Sequence[Law]) -> None:
        self.parts = list(laws)
        self.dimension = laws[0].dimension
        if any(law.dimension != self.dimension for law in laws):
            raise InputError("Laws that are added or mixed must all have the same dimension.")

    def _domain(self) -> Interval:
        return functools.reduce(operator.and_, (law.domain for law in self.parts))

    def _finite(self) -> Expr:
        return sympy.And(*(law.finite for law in self.parts))

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return list(dict.fromkeys(note for law in self.parts for note in law.cautions(theta)))

    def _marginal(self, index: int) -> Law:
        vector = self.dimension
        return self._rebuilt(
            lambda leaf: leaf.marginal(index) if getattr(leaf, "dimension", 1) == vector else leaf
        )


class Affine(_Composite):
    """factor·X + shift."""

    def __init__(self, law: Law, factor: Expr, shift: Expr) -> None:
        self._set_parts([law])
        self.law = self._arguments["law"] = law
        self.factor, self.shift = self._parameter("factor", factor), self._parameter("shift", shift)
        self._require(sympy.Ne(self.factor, 0), "a factor other than 0", self.factor)

    def __repr__(self) -> str:
        law = f"({self.law})" if isinstance(self.law, Sum) and self.factor != 1 else str(self.law)
        factor = f"({notation(self.factor)})" if self.factor.is_Add else notation(self.factor)
        scaled = {"1": law, "-1": f"-{law}"}.get(factor, f"{factor}*{law}")
        return scaled if self.shift == 0 else _joined([scaled, notation(self.shift)])

    def _affine(self, factor: Expr, shift: Expr) -> Law:
        return self.law._affine(factor * self.factor, factor * self.shift + shift)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return self.law.cautions([_times(self.factor, t) for t in theta])

    def _scaled(self, formula: Expr) -> Expr:
        return formula.xreplace({theta: self.factor * theta for theta in self.thetas})

    def _pieces(self) -> list[Piece]:
        return [piece.mapped(self.factor, self.shift) for piece in self.law._pieces()]

    def _image(self, statistics: Sequence[Expr]) -> Measure:
        """A table takes a statistic whole, which is far quicker than value by value."""
        if not isinstance(self.law, Discrete | Empirical):
            return super()._image(statistics)
        return self.law._image(
            [substitute(g, {X: self.factor * X + self.shift}) for g in statistics]
        )

    def _cgf(self) -> Expr:
        return self._scaled(self.law.cgf) + self.shift * sum(self.thetas)

    def _domain(self) -> Interval:
        return self.law.domain.mapped(1 / self.factor)

    def _finite(self) -> Expr:
        return self._scaled(self.law.finite)

    def _support(self) -> Support:
        return self.law.support.mapped(self.factor, self.shift)

    def _moments(self) -> tuple[Expr, Expr]:
        mean = extended_sum(_times(self.factor, self.law.mean), self.shift)
        return mean, _times(self.factor**2, self.law.variance)

    def _edge_mean(self, side: int) -> Expr:
        inner = self.law.mean_at(self.law.domain.end(side * order(self.factor, ZERO)))
        return extended_sum(_times(self.factor, inner), self.shift)

    def _twist_formula(self) -> Expr | None:
        inner = self.law.twist_formula
        standard = {X: (X - self.shift) / self.factor}
        return None if inner is None else inner.xreplace(standard) / self.factor

    def _twisted(self, *theta: Expr) -> Law:
        return self.law.twisted([self.factor * t for t in theta])._affine(self.factor, self.shift)

    def sampler(self, frames: Frames) -> Sampler:
        inner = (Frame((f.origin - self.shift) / self.factor, f.unit / self.factor) for f in frames)
        return self.law.sampler(tuple(inner))


def _joined(terms: Sequence[str]) -> str:
    return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:])


class Sum(_Composite):
    """The sum of independent terms."""

    def __init__(self, terms: Sequence[Law]) -> None:
        self._set_parts(
            [t for term in terms for t in (term.parts if isinstance(term, Sum) else [term])]
        )
        self._arguments["terms"] = self.parts

    def __repr__(self) -> str:
        return _joined([str(term) for term in self.parts])

    def _pieces(self) -> list[Piece]:
        return convolved(self.parts) or super()._pieces()

    def _cgf(self) -> Expr:
        return sympy.Add(*(term.cgf for term in self.parts))

    def _support(self) -> Support:
        return functools.reduce(operator.add, (term.support for term in self.parts))

    def _moments(self) -> tuple[Expr, Expr]:
        mean = extended_sum(*(term.mean for term in self.parts))
        return mean, extended_sum(*(term.variance for term in self.parts))

    def _edge_mean(self, side: int) -> Expr:
        return extended_sum(*(term.mean_at(self.domain.end(side)) for term in self.parts))

    def _twisted(self, *theta: Expr) -> Law:
        return Sum([term.twisted(theta) for term in self.parts])

    def sampler(self, frames: Frames) -> Sampler:
        """Each term is measured from its own origin, and the first from what remains."""
        origins = [[m.origin for m in term.marginals] for term in self.parts[1:]]
        first = [f.origin - sum(own[i] for own in origins) for i, f in enumerate(frames)]
        return Added(
            [
                term.sampler(tuple(Frame(o, f.unit) for o, f in zip(own, frames, strict=True)))
                for term, own in zip(self.parts, [first, *origins], strict=True)
            ]
        )


class Mixture(_Composite):
    """One of several laws, chosen at random; equally often unless weights are given."""

    def __init__(self, laws: object, weights: object = None) -> None:
        given = [as_law(law) for law in listed(self, "laws", laws)]
        chances = probabilities_of(self, "weights", weights, len(given))
        self._arguments.update(laws=given, weights=chances)
        self._set_parts([law for law, weight in zip(given, chances, strict=True) if weight != 0])
        self.weights = [weight for weight in chances if weight != 0]

    def _average(self, values: Sequence[Expr]) -> Expr:
        return extended_sum(*(_times(w, v) for w, v in zip(self.weights, values, strict=True)))

    def _pieces(self) -> list[Piece]:
        weighted = zip(self.parts, self.weights, strict=True)
        return [piece.times(log(weight)) for law, weight in weighted for piece in law._pieces()]

    def _cgf(self) -> Expr:
        return log(self._average([exp(law.cgf) for law in self.parts]))

    def _support(self) -> Support:
        return Support.mixed([law.support for law in self.parts], self.weights)

    def _moments(self) -> tuple[Expr, Expr]:
        mean = self._average([law.mean for law in self.parts])
        if any(law.variance.is_infinite for law in self.parts):
            return mean, oo
        return mean, self._average([law.variance + (law.mean - mean) ** 2 for law in self.parts])

    def _edge_mean(self, side: int) -> Expr:
        end = self.domain.end(side)
        tilts = [exp(law.cgf_at(end) - self.cgf_at(end)) for law in self.parts]
        return self._average(
            [_times(t, law.mean_at(end)) for t, law in zip(tilts, self.parts, strict=True)]
        )

    def _twisted(self, *theta: Expr) -> Law:
        at = dict(zip(self.thetas, theta, strict=True))
        symbolic = any(t in self.thetas for t in theta)
        tilts = [law.cgf.xreplace(at) if symbolic else law.cgf_at(*theta) for law in self.parts]
        weights = [w * exp(tilt) for w, tilt in zip(self.weights, tilts, strict=True)]
        return Mixture([law.twisted(theta) for law in self.parts], Proportions(weights))

    def sampler(self, frames: Frames) -> Sampler:
        return mixed(
            [law.sampler(frames) for law in self.parts], shares(self.weights), self.dimension
        )


class Compound(_Composite):
    """The sum of a random number of independent summands."""

    def __init__(self, count: object, summand: object) -> None:
        self.count, self.summand = as_law(count), as_law(summand)
        self._arguments.update(count=self.count, summand=self.summand)
        self._set_parts([self.summand])
        if not self.count.symbols and not self._count_is_whole():
            raise InputError(
                f"The count of a Compound must take the values 0, 1, 2, …, but it is {self.count}. "
                "Put the count first, as in Compound(Poisson(2), Exponential(rate=1))."
            )

    def _count_is_whole(self) -> bool:
        if self.count.dimension > 1 or (span := self.count.support.span) is None:
            return False
        whole = self.count.origin.is_Integer and span.is_Integer
        return bool(whole and order(self.count.support.low, ZERO) >= 0)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        counted = self.count.cautions([self.summand.cgf_at(*theta)]) if is_finite(*theta) else []
        return counted + super().cautions(theta)

    def _cgf(self) -> Expr:
        """Λ of the count at Λ of the summand, with exp(a·log b) simplified to a power of b."""
        factor, logarithm = self.summand.cgf.as_independent(*self.thetas, as_Add=False)
        is_power = isinstance(logarithm, log)
        powers = {exp(THETA): logarithm.args[0] ** factor} if is_power else {}
        return self.count.cgf.xreplace({THETA: self.summand.cgf, **powers})

    def _finite(self) -> Expr:
        return sympy.And(self.summand.finite, self.count.finite.xreplace({THETA: self.summand.cgf}))

    def _domain(self) -> Interval:
        allowed = self.count.domain
        if allowed.high.is_infinite:
            return self.summand.domain
        low, high = (self.summand.level(allowed.high, side) for side in (-1, 1))
        held = [allowed.holds_high and end is not None for end in (low, high)]
        below = Interval(-oo if low is None else low, oo if high is None else high, *held)
        return self.summand.domain & below

    def _support(self) -> Support:
        count, summand = self.count.support, self.summand.support

        def edge(side: int) -> tuple[Expr, Expr]:
            end, mass = summand.end(side), summand.mass(side)
            outward = side * order(end, ZERO)
            if outward == 0 and mass != 0:
                return ZERO, exp(self.count.cgf_at(log(mass)))
            terms, chance = count.end(outward), count.mass(outward)
            return _times(terms, end), ZERO if terms.is_infinite else chance * in_every_trial(
                mass, terms
            )

        (low, low_mass), (high, high_mass) = edge(-1), edge(1)
        nothing = Lattice(ZERO, ZERO)
        atoms = nothing | summand.atoms if summand.atoms else nothing if count.low == 0 else None
        return Support(low, high, low_mass, high_mass, atoms, summand.discrete)

    def _moments(self) -> tuple[Expr, Expr]:
        count, summand = self.count, self.summand
        spread = _times(count.mean, summand.variance), _times(count.variance, summand.mean**2)
        return _times(count.mean, summand.mean), oo if oo in spread else extended_sum(*spread)

    def _edge_mean(self, side: int) -> Expr:
        end = self.domain.end(side)
        return _times(self.count.mean_at(self.summand.cgf_at(end)), self.summand.mean_at(end))

    def _twisted(self, *theta: Expr) -> Law:
        symbolic = any(t in self.thetas for t in theta)
        tilt = self.summand.cgf if symbolic else self.summand.cgf_at(*theta)
        return Compound(self.count.twisted(tilt), self.summand.twisted(theta))

    def sampler(self, frames: Frames) -> Sampler:
        return Compounded(
            self.count.sampler((Frame(ZERO, ONE),)),
            self.summand.sampler(tuple(Frame(ZERO, frame.unit) for frame in frames)),
            to_float(self.count.mean),
            np.array([to_float(frame(ZERO)) for frame in frames]),
        )
