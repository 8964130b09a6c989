"""The domain of Λ as one condition on θ and the free parameters, over all their cases."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import is_closed, published
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.parametric.cases import Path, Space, condition
from lda.calculus.parametric.trial_values import in_symbols
from lda.errors import Error, InputError, UnsupportedError
from lda.models.core.cumulant import THETA, written_interval
from lda.models.core.increments import Increments
from lda.models.laws.algebra import Mixture, Sum
from lda.theory.derivation import UNKNOWN_DOMAIN

_SECONDS = 5.0


@dataclass(frozen=True)
class Domain:
    condition: Expr | None = None
    """None if it has no closed form."""
    paths: Sequence[Path] = ()
    has_ends: bool = True
    """Whether the condition says of each end if it belongs to the domain."""

    def written(self, thetas: Sequence[Expr]) -> str:
        """In SymPy's notation, like every other condition on free parameters."""
        if self.condition is None:
            return UNKNOWN_DOMAIN
        if self.condition == sympy.true:
            return " and ".join(written_interval(Interval(), theta.name) for theta in thetas)
        return str(published(self.condition))


def _bounds(domain: Interval) -> Iterator[Expr]:
    if domain.low == domain.high:
        yield sympy.Eq(THETA, domain.low, evaluate=False)
        return
    for side, kind in ((-1, ">"), (1, "<")):
        if not domain.end(side).is_infinite:
            yield sympy.Rel(
                THETA, domain.end(side), kind + "=" * domain.holds(side), evaluate=False
            )


def _finite(law: Increments) -> tuple[Expr, bool]:
    """An end that is a numerical root is stated by the inequality that it solves."""
    has_ends = law.dimension == 1 and is_closed(sympy.Tuple(law.domain.low, law.domain.high))
    if has_ends:
        return sympy.And(*map(in_symbols, _bounds(law.domain))), True
    try:
        found = law._finite()
    except NotImplementedError:
        found = law.finite
    if not is_closed(found):
        raise UnsupportedError("The domain has no closed form.")
    return in_symbols(found), False


def _joined(space: Space, cases: Sequence[tuple[Path, Expr]]) -> Expr:
    """The bounds of all the cases together, if in each case its own imply the others."""
    bounds = dict.fromkeys(bound for _, own in cases for bound in sympy.And.make_args(own))

    def follows(bound: Expr, path: Path, own: Path) -> bool:
        if bound in own or bound == sympy.true:
            return True
        return space.is_defined(bound, path) and space.reduced(bound, (*path, *own)) == sympy.true

    if all(
        follows(b, path, tuple(sympy.And.make_args(own))) for path, own in cases for b in bounds
    ):
        return sympy.And(*bounds)
    return space.comparable(condition(space, cases))


def domain_over_cases(model: Increments, space: Space) -> Domain:
    """Cases in which the parameters make no law are left out.

    A sum or a mixture is finite where all its parts are, so their ends need not be put in order.
    """
    if isinstance(model, Sum | Mixture):
        parts = [domain_over_cases(part, space) for part in model.parts]
        if any(part.condition is None for part in parts):
            return Domain()
        return Domain(
            space.pruned(sympy.And(*(part.condition for part in parts))),
            list(dict.fromkeys(path for part in parts for path in part.paths)),
            all(part.has_ends for part in parts),
        )

    def derive() -> Domain:
        leaves = space.explore(lambda case: case.tried(lambda at: _finite(model.given(at))))
        valid = [leaf for leaf in leaves if not isinstance(leaf.found, InputError)]
        cases = [(leaf.path, leaf.found) for leaf in valid if not isinstance(leaf.found, Error)]
        if not cases or len(cases) < len(valid):
            return Domain()
        joined = _joined(space, [(path, finite) for path, (finite, _) in cases])
        return Domain(joined, [path for path, _ in cases], all(ends for _, (_, ends) in cases))

    return attempt(derive, _SECONDS) or Domain()
