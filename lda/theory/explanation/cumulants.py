"""Λ from its definition: an integral, a sum, a Perron root, or the Λ of a law's parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch

import sympy
from sympy import Expr, Function, exp, log, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.integration.piece import Piece
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.laws.algebra import Affine, Compound, Mixture, Sum
from lda.models.laws.statistic import Statistic
from lda.models.laws.vectors import Independent
from lda.models.markov.additive import Markov
from lda.theory.explanation.draft import Draft
from lda.theory.explanation.statements import (
    EXPECTATION,
    SPECTRAL_RADIUS,
    X,
    dot,
    equal,
    names,
    rows,
)

DENSITY = Function("f")
_MOST_PIECES = 12
_MOST_PARTS = 6
_MOST_STATES = 6
LONGEST_NAME = 140
_DEVIATIONS = (-6, -1, 0, 1, 6)


def _name(law: Increments) -> str:
    return text if len(text := str(law)) <= LONGEST_NAME else type(law).__name__


def pieces_of(law: Increments) -> list[Piece]:
    found = attempt(law._pieces, 0.5) if isinstance(law, Law) and law.dimension == 1 else None
    return found if found and len(found) <= _MOST_PIECES else []


def weight_of(logarithm: Expr) -> Expr:
    """exp of a log-density, with its logarithms turned into powers."""
    factors, rest = [], []
    for term in sympy.Add.make_args(logarithm):
        power, inner = term.as_independent(log, sympy.loggamma, as_Add=False)
        if isinstance(inner, sympy.loggamma):
            factors.append(sympy.gamma(inner.args[0]) ** power)
        elif isinstance(inner, log):
            top, bottom = inner.args[0].as_numer_denom()
            factors.append(bottom**-power if top == 1 else inner.args[0] ** power)
        else:
            rest.append(term)
    return sympy.Mul(*factors) * exp(sympy.Add(*rest))


class CgfDefinition:
    """It states the steps that the definition rests on, such as the density, as it meets them."""

    def __init__(self, draft: Draft, law: Increments) -> None:
        self.draft, self.law = draft, law
        self._parts: dict[Increments, Function] = {}
        self.density: Piece | None = None
        """Set once f is defined."""
        self.matrix: Expr | None = None
        """Set for a small chain."""

    def formula(self) -> tuple[Expr, str]:
        """Λ(θ) as it is defined, and the reason."""
        return _definition(self.law, self, names("theta", self.law.dimension))

    def total(self, piece: Piece, term: Expr) -> Expr:
        """The integral or the sum of a formula in x over a piece."""
        low, high = self.draft.plain(piece.low), self.draft.plain(piece.high)
        if piece.is_atom:
            return term.xreplace({X: low})
        if piece.step is None:
            return sympy.Integral(term, (X, low, high))
        if piece.step == 1 and low.is_finite is not False:
            return sympy.Sum(term, (X, low, high))
        (start, way), step = piece.anchor, self.draft.plain(piece.step)
        k = self.draft.fresh("j", "i", "l")
        at = self.draft.plain(start) + way * step * k
        return sympy.Sum(term.xreplace({X: at}), (k, 0, (high - low) / step))

    def integral(self, law: Increments, exponent: Expr) -> Expr | None:
        """log E exp of a formula in x. The law of the summand itself first gets the step f = …."""
        draft, pieces = self.draft, pieces_of(law)
        if not pieces:
            return None
        moments = attempt(lambda: [draft.plain(law.mean), sympy.sqrt(draft.plain(law.variance))])
        if moments and not sympy.Tuple(*moments).has(oo, -oo, sympy.nan):
            draft.definitions.landmarks += [moments[0] + k * moments[1] for k in _DEVIATIONS]
        weights = [weight_of(draft.plain(piece.log_weight)) for piece in pieces]
        is_own = law is (self.law.law if isinstance(self.law, Statistic) else self.law)
        if is_own and len(pieces) == 1 and not pieces[0].is_atom:
            self.density, (piece,) = pieces[0], pieces
            noun = "density" if piece.step is None else "probability mass function"
            draft.state(
                replace(draft.define(DENSITY(X), weights[0]), where=self.range_of(piece)),
                f"The {noun} of {_name(law)}.",
                also=[equal(self.total(piece, DENSITY(X)), sympy.S.One)],
            )
            weights = [DENSITY(X)]
        terms = (self.total(p, w * exp(exponent)) for p, w in zip(pieces, weights, strict=True))
        return log(sympy.Add(*terms))

    def range_of(self, piece: Piece) -> Expr:
        low, high = self.draft.plain(piece.low), self.draft.plain(piece.high)
        above, below = (sympy.Gt, sympy.Lt) if piece.step is None else (sympy.Ge, sympy.Le)
        return sympy.And(low == -oo or above(X, low), high == oo or below(X, high))

    def part(self, law: Increments, *at: Expr) -> Expr:
        """Λ of a law inside this one, at these arguments. It gets a name, and a step of its own."""
        if law in self._parts:
            return self._parts[law](*at)
        draft, thetas = self.draft, names("theta", law.dimension)
        defined, reason = _definition(law, self, thetas)
        self._parts[law] = function = Function(f"Λ{len(self._parts) + 1}")
        closed = attempt(lambda: draft.plain(law.cgf)) if is_closed(law.cgf) else None
        known = defined if closed is None else closed
        draft.state(
            equal(function(*thetas), defined) & draft.define(function(*thetas), known)
            if defined != known
            else draft.define(function(*thetas), known),
            reason,
            lambda instance: [
                {t.name: instance.value(a, point) for t, a in zip(thetas, at, strict=True)}
                for point in instance.twists[:2]
            ],
        )
        return function(*at)

    def transition_matrix(self, law: Markov, thetas: Sequence[Expr]) -> Expr:
        """Pᵢⱼ·E exp(θ·increment)."""
        draft, rewards, graph = self.draft, law.rewards, law.chain.graph
        points = [[*map(draft.plain, rewards.point(k))] for k in range(len(rewards.points))]
        cgfs = [*(dot(thetas, p) for p in points), *(self.part(w, *thetas) for w in rewards.laws)]
        edges = zip(
            graph.sources, graph.targets, law.chain.probabilities, rewards.labels, strict=True
        )
        entries = {(int(i), int(j)): draft.plain(p) * exp(cgfs[k]) for i, j, p, k in edges}
        self.matrix = sympy.ImmutableMatrix(law.size, law.size, lambda i, j: entries.get((i, j), 0))
        return self.matrix


@singledispatch
def _definition(law: Increments, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    """Λ as it is defined for this kind of law, and the reason."""
    xs = names("X", law.dimension)
    if not law.independent:
        reason = (
            f"For {_name(law)}, the limit of (1/n) log E exp(θ·Sₙ) is the logarithm of the "
            "largest eigenvalue of the transition kernel times exp(θ·increment)."
        )
        return log(Function("lambda_max")(*thetas)), reason
    found = steps.integral(law, thetas[0] * X)
    expectation = log(EXPECTATION(exp(dot(thetas, xs))))
    return (
        expectation if found is None else found,
        f"The cumulant generating function of {_name(law)}.",
    )


def _generic(law: Increments, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    return _definition.dispatch(Increments)(law, steps, thetas)


@_definition.register
def _(law: Statistic, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    found = steps.integral(law.law, dot(thetas, [*map(steps.draft.plain, law.statistics)]))
    reason = f"The cumulant generating function of this statistic of {_name(law.law)}."
    return _generic(law, steps, thetas) if found is None else (found, reason)


@_definition.register
def _(law: Affine, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    factor, shift = steps.draft.plain(law.factor), steps.draft.plain(law.shift)
    scaled = steps.part(law.law, *(factor * theta for theta in thetas))
    return scaled + shift * sum(thetas), f"The change of scale and origin that gives {_name(law)}."


@_definition.register
def _(law: Sum, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    if len(law.parts) > _MOST_PARTS:
        return _generic(law, steps, thetas)
    terms = [
        _definition(part, steps, thetas)[0]
        if isinstance(part, Affine)
        else steps.part(part, *thetas)
        for part in law.parts
    ]
    return sympy.Add(*terms), f"Independent terms add their Λ, and a summand is {_name(law)}."


@_definition.register
def _(law: Mixture, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    if len(law.parts) > _MOST_PARTS:
        return _generic(law, steps, thetas)
    pairs = zip(law.weights, law.parts, strict=True)
    terms = [steps.draft.plain(weight) * exp(steps.part(part, *thetas)) for weight, part in pairs]
    return log(sympy.Add(*terms)), "A mixture averages the moment generating functions."


@_definition.register
def _(law: Compound, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    inner = steps.part(law.summand, *thetas)
    return steps.part(law.count, inner), "A random sum: condition on the number of its terms."


@_definition.register
def _(law: Independent, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    if len(law.parts) > _MOST_PARTS:
        return _generic(law, steps, thetas)
    own = iter(thetas)
    terms = [steps.part(part, *(next(own) for _ in range(part.dimension))) for part in law.parts]
    return sympy.Add(*terms), "Independent coordinates add their Λ."


@_definition.register
def _(law: Markov, steps: CgfDefinition, thetas: Sequence[Expr]) -> tuple[Expr, str]:
    if law.size > _MOST_STATES:
        return _generic(law, steps, thetas)
    reason = (
        "For a chain, the limit of (1/n) log E exp(θ·Sₙ) is the logarithm of the Perron root ρ of "
        "the transition matrix with each entry multiplied by E exp(θ·increment)."
    )
    return log(SPECTRAL_RADIUS(rows(steps.transition_matrix(law, thetas)))), reason
