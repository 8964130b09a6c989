"""What is known of a problem's free parameters: what it states, and what its definition needs."""

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.problems.problem import Problem


def strict(constraint: Expr) -> Expr:
    """A law at the edge of its parameters, such as Bernoulli(1), is another law."""
    return constraint.strict if isinstance(constraint, sympy.Ge | sympy.Le) else constraint


def _stated(problem: Problem) -> list[Expr]:
    return [part for part in sympy.And.make_args(problem.assume) if part != sympy.true]


def implied_assumptions(problem: Problem) -> list[Expr]:
    """What the problem's definition requires of its parameters."""
    sizes = (getattr(problem, name, None) for name in ("premium", "horizon", "level"))
    positive = [size > 0 for size in sizes if size is not None and variables(size)]
    stated = _stated(problem)
    return [strict(c) for c in (*problem.model.constraints, *positive) if c not in stated]


def assumptions(problem: Problem) -> list[Expr]:
    return [*_stated(problem), *implied_assumptions(problem)]
