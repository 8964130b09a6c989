"""The steps on a law: Λ from its definition, its domain, Λ*, and the twisted law."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, Function, exp, oo
from sympy.core.function import AppliedUndef

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import condition
from lda.calculus.parametric.cases import Space
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.laws.statistic import Statistic
from lda.models.markov.additive import Markov
from lda.problems.problem import Problem
from lda.theory.derivation import UNKNOWN_DOMAIN, Formulas
from lda.theory.explanation.cumulants import (
    DENSITY,
    LONGEST_NAME,
    CgfDefinition,
    pieces_of,
    weight_of,
)
from lda.theory.explanation.draft import CheckedStep, Draft, Points, once
from lda.theory.explanation.statements import (
    CGF,
    CONJUGATE,
    EXPECTATION,
    Statement,
    X,
    dot,
    equal,
    gradient,
    names,
    related,
    rows,
    supremum,
    vector,
)
from lda.theory.symbolic.assumptions import assumptions
from lda.theory.symbolic.solution import neat


class LawSteps:
    def __init__(self, draft: Draft, law: Increments, formulas: Formulas) -> None:
        self.draft, self.law, self.formulas = draft, law, formulas
        self.thetas, self.xs = names("theta", law.dimension), names("x", law.dimension)
        self.definition = CgfDefinition(draft, law)

    def cgf(self) -> None:
        draft, cgf = self.draft, CGF(*self.thetas)
        defined, reason = self.definition.formula()
        known = self.formulas.cgf
        if known is None and defined.has(EXPECTATION):
            known = self.formulas.cgf_integral
        draft.state(equal(cgf, defined, known), reason, lambda i: i.twists[::2])
        if self.formulas.domain == UNKNOWN_DOMAIN:
            return
        domain = attempt(lambda: draft.plain(condition(self.formulas.domain, "The domain")))
        finite = related(cgf, "<", oo)
        if domain == sympy.true:
            draft.state(finite, "The domain of Λ: it is finite for every θ.", lambda i: i.edges)
        elif domain is not None:
            reason = "The domain of Λ: beyond it the expectation diverges."
            draft.state(replace(finite, iff=domain), reason, lambda i: i.edges)

    def conjugate(self) -> None:
        draft, found, xs = self.draft, self.formulas, self.xs
        slope, sign = gradient(self.thetas), "Λ′" if self.law.dimension == 1 else "∇Λ"
        if found.cgf is not None:
            slopes = vector([_tidy(found.cgf.diff(theta)) for theta in self.thetas])
            reason = f"Differentiate. {sign}(θ) is the mean under the twist θ."
            draft.state(equal(slope, slopes), reason, lambda i: i.twists)
        highest = supremum(dot(self.thetas, xs) - CGF(*self.thetas), self.thetas)
        reason = "The rate function is the Legendre transform of Λ"
        if found.twist is None:
            reason += f". Its supremum is where {sign}(θ) = x, which is solved numerically."
        else:
            solved = equal(vector(self.thetas), vector(found.twist)).relations[0]
            draft.state(
                replace(equal(slope, vector(xs)), iff=solved),
                "Solve for the twist that has mean x, taking the root inside the domain.",
                lambda i: i.twists,
            )
            reason += ", and that twist attains the supremum."
        draft.state(
            equal(CONJUGATE(*xs), highest, found.rate_function),
            " ".join([reason, *(found.notes if found.twist else ()), *found.provisos]),
            lambda i: i.twists[::2],
        )

    def twisted(
        self,
        stars: Sequence[Expr],
        twist: Sequence[Expr],
        mean: Sequence[Expr],
        points: Points = once,
    ) -> None:
        """The law under a twist inside the domain, which has these symbols and gives this mean."""
        if self.definition.matrix is not None:
            self._twisted_chain(stars, twist)
            return
        if not isinstance(self.law, Law):
            return
        draft, law, piece = self.draft, self.law, self.definition.density
        named = self._named_twist(law, stars, twist)
        shown = re.sub(r"\btheta(\d*)_star\b", r"θ\1*", str(named))
        reason = f"The twisted law, {shown}," if named else "The twisted law"
        is_mapped = isinstance(law, Statistic)
        summand = [*map(draft.plain, law.statistics)] if isinstance(law, Statistic) else self.xs
        ratio = exp(dot(stars, summand) - CGF(*stars))
        if piece is None:
            statement = draft.define(Function("L")(*([X] if is_mapped else self.xs)), ratio)
            draft.state(statement, f"{reason} has this density against the original one.")
            return
        own = pieces_of(named) if named else []
        explicit = weight_of(draft.plain(own[0].log_weight)) if len(own) == 1 else None
        density = Function("f_theta" if stars == self.thetas else "f_star")(X)
        statement = draft.define(density, ratio * DENSITY(X)) & equal(density, explicit)
        draft.state(
            replace(statement, where=self.definition.range_of(piece)),
            f"{reason} has this {'density' if piece.step is None else 'mass function'}.",
            lambda instance: [
                {**at, X.name: instance.value(mean[0], at)} for at in points(instance)
            ],
            [
                equal(self.definition.total(piece, g * density), m)
                for g, m in zip(summand, mean, strict=True)
            ],
        )

    def _named_twist(self, law: Law, stars: Sequence[Expr], twist: Sequence[Expr]) -> Law | None:
        """The twisted law, if it has a short name: in the twist's value, or else in its symbol."""
        values = sympy.Tuple(*map(self.draft.plain, twist))
        is_simple = not values.has(sympy.Piecewise, sympy.Float, AppliedUndef)
        exact = [v.xreplace({s: symbol(s.name) for s in v.free_symbols}) for v in values]
        for at in [*[exact] * is_simple, [symbol(star.name) for star in stars]]:
            found = attempt(partial(_twisted, law, at))
            if found and "Twisted(" not in str(found) and len(str(found)) <= LONGEST_NAME:
                return found
        return None

    def family(self) -> None:
        """The twisted law at every θ, for a law with no event."""
        if isinstance(self.law, Law) and self.formulas.twisted_law:
            slope = gradient(self.thetas)
            mean = slope if isinstance(slope, sympy.Tuple) else [slope]
            self.twisted(
                self.thetas, [symbol(t.name) for t in self.thetas], mean, lambda i: i.twists[:1]
            )

    def _twisted_chain(self, stars: Sequence[Expr], twist: Sequence[Expr]) -> None:
        draft, law = self.draft, self.law
        assert isinstance(law, Markov) and self.definition.matrix is not None
        at = [symbol(s.name) for s in stars] if draft.problem.symbols else twist
        found = attempt(lambda: law.eigenvector(at), 2.0)
        if found is None:
            return
        matrix = self.definition.matrix.xreplace(dict(zip(self.thetas, stars, strict=True)))
        stem = draft.fresh("r", "h").name
        entries = [sympy.Symbol(f"{stem}_{i}") for i in range(law.size)]
        root, right = exp(CGF(*stars)), sympy.ImmutableMatrix(entries)
        values = Statement(())
        for entry, value in zip(entries, found, strict=True):
            values &= equal(entry, *draft.bind(entry, value))
        reason = "The right eigenvector of that matrix at θ*, for its Perron root exp(Λ(θ*))."
        draft.state(values, reason, also=[equal(matrix * right, root * right)])
        twisted = sympy.ImmutableMatrix(
            law.size, law.size, lambda i, j: matrix[i, j] * entries[j] / (entries[i] * root)
        )
        ones = sympy.ImmutableMatrix([1] * law.size)
        shown, tests = [twisted], [equal(twisted * ones, ones)]
        if not draft.problem.symbols:
            chances = law.spectrum.transitions(twist)
            shown.append(
                sympy.ImmutableMatrix([[draft.forms(p)[-1] for p in row] for row in chances])
            )
            tests.append(equal(*shown))
        reason = "The transition matrix of the twisted chain (Sadowsky and Bucklew, 1989)."
        draft.state(equal(draft.fresh("P_star"), *map(rows, shown)), reason, also=tests)


def _twisted(law: Law, twist: Sequence[Expr]) -> Law:
    """With its parameters simplified, if it has only numbers for arguments."""
    found = law.twisted(twist)
    arguments = found._arguments
    if not all(isinstance(value, Expr) for value in arguments.values()):
        return found
    return type(found)(**{name: _tidy(value) for name, value in arguments.items()})


def _tidy(formula: Expr) -> Expr:
    return neat(formula) if formula.count_ops() < 60 else formula


def law_steps(
    problem: Problem, formulas: Formulas, at: Expr | None, digits: int
) -> list[CheckedStep]:
    """The derivation for a law with no event, and its rate at one point if one is given."""
    law = problem.model
    assert isinstance(law, Increments)
    draft = Draft(
        problem, None, digits, Space(law.symbols, assumptions(problem)) if law.symbols else None
    )
    steps = LawSteps(draft, law, formulas)
    steps.cgf()
    steps.conjugate()
    steps.family()
    if at is not None:
        rate = equal(CONJUGATE(draft.plain(at)), *draft.forms(law.rate_at(at)))
        draft.state(rate, "The rate function at the point asked for.")
    return draft.steps
