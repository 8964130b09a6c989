"""The exponent of the moment for draws from any law (Sadowsky and Bucklew, 1989, section 3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Function, exp, log

from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import Piece
from lda.errors import UnsupportedError
from lda.models.core.law import Law
from lda.models.proposals.ratio import ratio_measure
from lda.problems.mean import SampleMean
from lda.theory.efficiency import Judgement
from lda.theory.explanation.cumulants import DENSITY, pieces_of, weight_of
from lda.theory.explanation.evaluation import Values
from lda.theory.explanation.instance import Instance
from lda.theory.explanation.laws import LawSteps
from lda.theory.explanation.statements import X, equal, names, supremum
from lda.theory.symbolic.proposals import conjugate_formulas, joined_logarithm

PROPOSAL_STEPS = frozenset({"proposal_cgf", "proposal_rate_function"})
_PROPOSED, _CGF = Function("f_q"), Function("Λ_q")
(_THETA,) = names("theta", 1)


@dataclass(frozen=True)
class _Transform:
    """Λ_q and its conjugate, where they have closed forms."""

    cgf: Expr | None
    conjugate: Expr | None
    inside: Expr
    """A θ at which Λ_q is finite."""
    domain: Expr = sympy.true
    pieces: Sequence[Piece] = ()
    """Those of pʳ/qʳ⁻¹, if the laws have numbers for parameters."""


class ProposalSteps:
    """For a scalar summand."""

    def __init__(self, steps: LawSteps, problem: SampleMean, proposal: Law, moment: Expr) -> None:
        self.draft, self.definition = steps.draft, steps.definition
        self.proposal, self.moment = proposal, moment
        self.drawn = problem.drawn.law if problem.drawn else problem.law
        self.statistics = problem.drawn.statistics if problem.drawn else problem.variables

    def _given(self, judgement: Judgement) -> _Transform | None:
        """From a study with free parameters."""
        found = {step.name: step.value for step in judgement.steps}
        if not found.keys() >= PROPOSAL_STEPS:
            return None
        cgf, conjugate = (self.draft.plain(found[name]) for name in sorted(PROPOSAL_STEPS))
        return _Transform(cgf, conjugate, conjugate.diff(X).xreplace({X: sympy.Symbol("x_star")}))

    def _computed(self, judgement: Judgement) -> _Transform | None:
        assert isinstance(self.drawn, Law)
        if not (pieces_of(self.drawn) and pieces_of(self.proposal)):  # No density, or a long table.
            return None
        plain = self.draft.plain
        try:
            measure = ratio_measure(self.drawn, self.proposal, self.statistics, self.moment)
        except UnsupportedError:  # It was judged as a twist, by its Λ alone.
            return None
        if not judgement.witness or (dual := measure.twist_at(*judgement.witness)).is_infinite:
            return None
        rest = plain(dual), _within(measure.domain, plain), [part.piece for part in measure.parts]
        if not is_closed(cgf := measure.cgf):
            return _Transform(None, None, *rest)
        cgf = joined_logarithm(cgf.args[0]) if isinstance(cgf, log) else cgf
        found = conjugate_formulas(cgf, measure.domain, {})
        return _Transform(plain(cgf), found and plain(found[0]), *rest)

    def _integral(self, pieces: Sequence[Piece]) -> Expr | None:
        """Λ_q as it is defined, after the step that gives the proposal's density."""
        draft, definition = self.draft, self.definition
        tilt, proposed = exp(_THETA * draft.plain(self.statistics[0])), pieces_of(self.proposal)
        if definition.density is not None and len(proposed) == 1:
            (piece,) = proposed
            defined = draft.define(_PROPOSED(X), weight_of(draft.plain(piece.log_weight)))
            noun = "density" if piece.step is None else "probability mass function"
            draft.state(
                replace(defined, where=definition.range_of(piece)),
                f"The {noun} of the proposal, {self.proposal}.",
            )
            ratio = DENSITY(X) ** self.moment / _PROPOSED(X) ** (self.moment - 1)
            return log(definition.total(definition.density, tilt * ratio))
        terms = (definition.total(p, tilt * weight_of(draft.plain(p.log_weight))) for p in pieces)
        return log(sympy.Add(*terms)) if pieces else None

    def exponent(self, name: Function, judgement: Judgement, is_symbolic: bool) -> bool:
        """State Λ_q and its conjugate under this name, and say whether that was possible."""
        draft, found = self.draft, (self._given if is_symbolic else self._computed)(judgement)
        if found is None:
            return False
        defined = self._integral(found.pieces)
        if (known := defined if found.cgf is None else found.cgf) is None:
            return False
        draft.definitions.symbols[_THETA.name] = found.inside, None  # Where a search starts.
        definition = draft.define(_CGF(_THETA), known)
        statement = equal(_CGF(_THETA), defined) & definition if defined != known else definition
        draft.state(
            replace(statement, where=found.domain),
            "A draw weighs p/q, the law over the proposal, so the r-th moment is the mass of the "
            "event under pʳ/qʳ⁻¹. This is its cumulant generating function, where finite.",
        )
        highest = supremum(_THETA * X - _CGF(_THETA), [_THETA], found.domain)
        if found.conjugate is None:
            statement = draft.define(name(X), highest)
        else:
            statement = equal(name(X), highest) & draft.define(name(X), found.conjugate)
        reason = (
            "The exponent of the moment is its Legendre transform, by Cramér's theorem for "
            "that measure (Sadowsky and Bucklew, 1989, section 3)."
        )
        draft.state(statement, reason, _at_minimiser)
        return True


def _at_minimiser(instance: Instance) -> list[Values]:
    return [{X.name: instance.symbol("x_star")}]


def _within(domain: Interval, plain: Callable[[Expr], Expr]) -> Expr:
    ends = (sympy.Gt, domain.low), (sympy.Lt, domain.high)
    return sympy.And(*(order(_THETA, plain(end)) for order, end in ends if not end.is_infinite))
