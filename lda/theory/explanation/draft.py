"""A derivation as it is written: each step is tested as soon as it is stated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from itertools import islice

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from lda.calculus.arithmetic.balls import precision
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import is_closed, published, variables
from lda.calculus.arithmetic.real import decimal, shortest_form
from lda.calculus.parametric.cases import Path, Space
from lda.calculus.parametric.substitution import truth_at
from lda.errors import Error
from lda.problems.problem import Problem
from lda.theory.explanation.evaluation import NoValueError, Values
from lda.theory.explanation.instance import Definitions, Instance, Pick
from lda.theory.explanation.statements import Statement, equal
from lda.theory.processes.formulas import readable
from lda.theory.study import Study

Points = Callable[[Instance], Iterable[Values]]
_SECONDS = 3.0
"""The processor time for testing one step at one value of the parameters."""
_INSTANCES, _SPREAD = 2, 8
"""Steps are tested at so many values of the parameters, out of so many candidates."""
_LEAST_DIGITS = 30
_LONGEST_FRACTION = 7
_LONGEST_CONSTANT = 120
"""In characters. A longer closed form says less than its digits."""


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    DEFINITION = "definition"
    UNCHECKED = "unchecked"


@dataclass(frozen=True)
class CheckedStep:
    statement: Statement
    reason: str
    outcome: Outcome


def once(instance: Instance) -> list[Values]:
    return [{}]


class Draft:
    """With free parameters, `space` holds their values, and `path` says which are meant."""

    def __init__(
        self,
        problem: Problem,
        numeric: Callable[[Problem], Study] | None,
        digits: int,
        space: Space | None = None,
        path: Path = (),
    ) -> None:
        self.problem, self.digits = problem, max(digits, _LEAST_DIGITS)
        self.steps: list[CheckedStep] = []
        self.definitions = Definitions()
        self.remarks: dict[str, str] = {}
        """For a function that the study named, a sentence for the first step that uses it."""
        self._numeric, self._space, self._path = numeric, space, path
        self._instances = [] if space else [Instance(problem, {}, self.definitions, numeric)]
        self._given: set[Expr] = set()
        """The equations that hold by definition, which no test could refute."""
        self._abbreviations: dict[Expr, Expr] = {}
        self.also_test_where(sympy.true, _INSTANCES)

    def also_test_where(self, condition: Expr, count: int = 1) -> None:
        """Add values of the parameters at which a condition holds."""
        space, path = self._space, (*self._path, *[condition] * (condition != sympy.true))
        if space is None or not variables(condition) <= set(space.symbols):
            return
        spread = (v for v in space.spread(_SPREAD) if all(truth_at(c, v) for c in path))
        found = attempt(lambda: [*islice(space.samples(path), 1), *islice(spread, count - 1)])
        for values in found or ():
            if all(values != instance.values for instance in self._instances):
                made = attempt(
                    partial(Instance, self.problem, values, self.definitions, self._numeric)
                )
                self._instances += [made] if made else []

    def fresh(self, *choices: str) -> Expr:
        """The first of these names that is not a parameter's."""
        taken = {symbol.name for symbol in (self._space.symbols if self._space else ())}
        names = (*choices, f"{choices[0]}_{len(taken)}")
        return sympy.Symbol(next(name for name in names if name not in taken))

    def plain(self, formula: Expr) -> Expr:
        """A formula of the study as users see it, without the cases that are not meant."""
        space = self._space
        if space and self._path:
            formula = formula.replace(
                sympy.Piecewise,
                lambda *cases: sympy.Piecewise(
                    *((value, space.pruned(test, self._path)) for value, test in cases)
                ),
            )
        if is_closed(formula):
            return published(formula)
        if isinstance(formula, Expr) and not variables(formula):
            return self._decimal(formula)
        return published(readable(formula, self.digits))

    def _decimal(self, constant: Expr) -> Expr:
        text = decimal(constant, self.digits)
        digits = len(text.partition("e")[0].replace(".", "").lstrip("-0"))
        return sympy.Float(text, digits) if digits else sympy.S.Zero

    def _with_positive_factors(self, formula: Expr) -> Expr:
        """a/(b − a) for −a/(a − b), which equals it, if b > a at the first values tried."""
        values = {sympy.Symbol(s.name): v for i in self._instances[:1] for s, v in i.values.items()}

        def turned(product: Expr) -> Expr:
            factors = []
            for factor in product.args:
                base, power = factor.as_base_exp()
                is_sum = base.is_Add and power.is_Integer and base.is_polynomial(*values)
                is_known = values and base.free_symbols and base.free_symbols <= values.keys()
                is_negative = is_sum and is_known and base.xreplace(values).is_negative
                factors += [(-1) ** abs(power), (-base) ** power] if is_negative else [factor]
            return sympy.Mul(*factors)

        return formula.replace(lambda node: node.is_Mul, turned) if values else formula

    def forms(self, value: Expr | None) -> list[Expr]:
        """A number in closed form, and then by its digits; or a formula."""
        if value is None:
            return []
        exact = self._with_positive_factors(
            self.plain(shortest_form(value) if is_closed(value) else value)
        )
        is_short = exact.is_Number and len(str(exact)) <= _LONGEST_FRACTION
        if variables(value) or is_short or exact.is_Float or exact.is_Integer:
            return [exact]
        return [*[exact] * (len(str(exact)) <= _LONGEST_CONSTANT), self._decimal(value)]

    def bind(self, symbol: Expr, value: Expr | None, pick: Pick | None = None) -> list[Expr]:
        """Give a symbol its value ahead of the step that states it, and return that in `forms`."""
        forms = self.forms(value)
        self.definitions.symbols[symbol.name] = forms[0] if forms else None, pick
        self._given |= set(equal(symbol, *forms).relations)
        return forms

    def abbreviate(self, symbol: Expr, value: Expr) -> None:
        """From now on, let `short` write the symbol for this value."""
        if sympy.count_ops(shown := self.plain(value)) > 2 and not shown.is_Piecewise:
            for form in (shown, self._with_positive_factors(attempt(shown.factor, 0.3) or shown)):
                self._abbreviations |= {form: symbol, -form: -symbol}

    def short(self, formula: Expr) -> Expr:
        return self.plain(formula).xreplace(self._abbreviations)

    def define(self, function: Expr, formula: Expr, shown: Expr | None = None) -> Statement:
        """The statement that gives a function, such as f(x), its formula."""
        assert isinstance(function, AppliedUndef)
        self.definitions.functions[function.name] = function.args, formula
        statement = equal(function, formula if shown is None else shown)
        self._given |= set(statement.relations)
        return statement

    def state(
        self,
        statement: Statement,
        reason: str,
        points: Points = once,
        also: Sequence[Statement] = (),
    ) -> None:
        """Add a step, tested at these values of its variables, with `also` as its consequences."""
        own = tuple(r for r in statement.relations if r not in self._given)
        claims = [claim for claim in (replace(statement, relations=own), *also) if claim.relations]
        found: set[bool] = set()
        for instance in self._instances if claims else ():
            # What was found before the time ran out still counts.
            attempt(lambda: found.update(_tested(instance, claims, points)), _SECONDS)  # noqa: B023
        outcome = Outcome.UNCHECKED if claims else Outcome.DEFINITION
        if found:
            outcome = Outcome.PASSED if all(found) else Outcome.FAILED
        self._add(statement, reason, outcome)

    def _add(self, statement: Statement, reason: str, outcome: Outcome) -> None:
        used = {call.name for r in statement.relations for call in r.atoms(AppliedUndef)}
        remarks = (self.remarks.pop(name) for name in sorted(used & self.remarks.keys()))
        self.steps.append(CheckedStep(statement, " ".join([reason, *remarks]), outcome))

    def assume(self, statement: Statement, reason: str) -> None:
        self._add(statement, reason, Outcome.DEFINITION)

    def quote(self, statement: Statement, reason: str) -> None:
        """Add a result of the study for which there is no test."""
        self._add(statement, reason, Outcome.UNCHECKED)


def _truths(instance: Instance, claim: Statement, at: Values) -> Iterator[bool]:
    if not instance.holds(claim.where, at):
        return
    if claim.iff is not None:
        holds = all(instance.holds(relation, at) for relation in claim.relations)
        yield holds == instance.holds(claim.iff, at)
        return
    for relation in claim.relations:
        try:
            holds = instance.holds(relation, at)
            # Sides that agree to the tolerance neither confirm nor refute a strict inequality.
            if holds or not instance.holds(relation, at, closure=True):
                yield holds
        except NoValueError:
            continue


def _tested(instance: Instance, claims: Sequence[Statement], points: Points) -> Iterator[bool]:
    with precision(instance.bits):
        for at in points(instance):
            for claim in claims:
                try:
                    yield from _truths(instance, claim, at)
                except Error:
                    continue
