"""The free names of a problem and of a scheme: what is stated of them, and what they must meet."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import substitute, symbol
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Space
from lda.calculus.parametric.inequalities import Facts
from lda.calculus.parametric.trial_values import Values
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.models.core.model import Model
from lda.problems.problem import Problem, symbols_of
from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.theory.given import require_shape
from lda.theory.symbolic.domains import domain_over_cases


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


def free_names(scheme: Scheme) -> set[Expr]:
    """A law has variables of its own, so in a proposal s and t are parameters like any other."""
    fields = scheme.given.values()
    return {
        name
        for field in fields
        for name in symbols_of(field) - (set() if isinstance(field, Model) else scheme.bound)
    }


def with_values(scheme: Scheme, values: Values) -> Scheme:
    def change(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return type(part)(map(change, part))
        if isinstance(part, Model):
            return part.given(values)
        return substitute(part, values) if isinstance(part, sympy.Basic) else part

    return scheme.changed(change)


def aliases(scheme: Scheme) -> Values:
    """theta is the variable of Λ. So while formulas are derived, a free twist of that name is θ."""
    taken = (name for name in free_names(scheme) if re.fullmatch(r"theta\d*", name.name))
    return {name: symbol(name.name.replace("theta", "θ")) for name in taken}


def _twists(scheme: Scheme) -> tuple[Point, ...]:
    if isinstance(scheme, Twist | Sequential):
        return (scheme.theta,) if scheme.theta else ()
    return (scheme.twists or ()) if isinstance(scheme, TwistMixture) else ()


def _in_domain(problem: Problem, twists: tuple[Point, ...]) -> Iterator[Expr]:
    model = problem.model
    if not (twists and isinstance(model, Increments)):
        return
    if model.symbols:
        finite = domain_over_cases(model, Space(model.symbols, assumptions(problem))).condition
    else:
        finite = model.finite
    for theta in twists if finite is not None else ():
        require_shape(theta, model.dimension)
        inside = substitute(finite, dict(zip(model.thetas, theta, strict=True)))
        yield from sympy.And.make_args(inside)


def requirements(problem: Problem, scheme: Scheme) -> list[Expr]:
    """A free twist lies inside the domain of Λ, and a proposal is a law."""
    for name in sorted(map(str, free_names(scheme) & set(problem.variables))):
        raise InputError(f"{name} is a variable of the problem. Rename it in the scheme {scheme}.")
    twists = tuple(theta for theta in _twists(scheme) if symbols_of(theta) - problem.symbols)
    laws = [field for field in scheme.given.values() if isinstance(field, Model)]
    needed = [*_in_domain(problem, twists), *(c for law in laws for c in law.constraints)]
    return [
        strict(condition).canonical
        for condition in needed
        if condition.is_Relational and variables(condition)
    ]


def unsettled(conditions: Sequence[Expr], given: Sequence[Expr]) -> list[Expr]:
    """The inequalities that are not proved to follow from those given."""
    facts = Facts(given)
    inequalities = (c for c in conditions if c.is_Relational and c.rel_op != "!=")
    return [c for c in inequalities if facts.reduced(c) != sympy.true]
