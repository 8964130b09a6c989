"""The course of a derivation, and what every kind of problem has in common."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import sympy
from sympy import Expr, Function, Symbol, oo
from sympy.core.function import AppliedUndef

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import negation
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Path
from lda.models.core.increments import Increments
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Judgement, Step, StepValue, Verdict
from lda.theory.explanation.draft import CheckedStep, Draft, Outcome
from lda.theory.explanation.instance import Pick
from lda.theory.explanation.laws import LawSteps
from lda.theory.explanation.statements import (
    RATE,
    TIME,
    Statement,
    T,
    equal,
    gradient,
    infimum,
    names,
    related,
    vector,
)
from lda.theory.study import Study
from lda.theory.symbolic.assumptions import assumptions
from lda.theory.symbolic.derivation import derive_formulas
from lda.theory.symbolic.study import SymbolicStudy
from lda.theory.theorems import DIEKER_MANDJES

_LONGEST_REPEATED = 60
"""A longer multiple of the rate is not written out again."""


def _where(formula: Expr, is_excluded: Callable[[Expr], bool]) -> list[Expr]:
    """Conditions under which a formula takes none of the excluded values."""
    if not isinstance(formula, sympy.Piecewise):
        return []
    found: list[Expr] = []
    before: list[Expr] = []
    for value, test in formula.args:
        found += [sympy.Or(*before, negation(test))] * is_excluded(value)
        before += [test] * (not is_excluded(value))
    return found


def _regular_case(study: SymbolicStudy) -> Path:
    """The values of the parameters at which the event is rare and its twist is finite."""
    found = _where(study.rate, lambda rate: rate in (0, oo))
    found += [c for theta in study.twist for c in _where(theta, lambda v: bool(v.is_infinite))]
    parts = sympy.And.make_args(study.space.pruned(sympy.And(*found)))
    needed = (p for p in parts if not (isinstance(p, sympy.Or) and set(p.args) & set(parts)))
    return tuple(part for part in needed if part != sympy.true and not part.has(AppliedUndef))


def _numerical(study: Study, scheme: Scheme, moment: Expr) -> Judgement:
    """The verdict at one value of the parameters."""
    return study.judgement(scheme.changed(study.problem.resolved), moment)


def nth(pick: Callable[[Study], Point], index: int) -> Pick:
    return lambda study: next(iter(pick(study)[index:]), None)


class Explainer:
    """By itself it gives Λ and Λ*, what the study's `steps()` say, and the verdicts.

    A subclass for one kind of problem says which function is minimised, for the rate in `cost` and
    for a scheme's moment in `exponent`.
    """

    variables: Sequence[Expr] = ()
    """Those that an exponent is minimised over, on the set where `condition` holds."""
    condition: Expr = sympy.true
    principle = ""
    """Why the rate is the infimum of the cost."""
    explained: frozenset[str] = frozenset()
    """The names of the study's steps that the subclass derives itself."""

    def __init__(self, study: Study, numeric: Callable[[Problem], Study], digits: int) -> None:
        self.study, self.problem = study, study.problem
        symbolic = study if isinstance(study, SymbolicStudy) else None
        self._case = _regular_case(symbolic) if symbolic else ()
        space = symbolic.space if symbolic else None
        self.draft = Draft(self.problem, numeric, digits, space, self._case)
        self.stars = names("theta", len(study.twist), "_star")

    @cached_property
    def law(self) -> LawSteps | None:
        model = self.problem.model
        if not isinstance(model, Increments):
            return None
        formulas = derive_formulas(model, assumptions(self.problem), search=False)
        return LawSteps(self.draft, model, formulas)

    def introduce(self) -> None:
        """The steps that come before the minimisation."""
        if self.law:
            self.law.cgf()
            self.law.conjugate()

    def cost(self, *point: Expr) -> Expr | None:
        return None

    def minimise(self) -> None:
        """The steps that give the minimiser, the twist and the rate of a rare event."""
        if self.study.twist:
            self.draft.quote(self.twist, "The twist that the study found.")
        self.draft.quote(equal(RATE, *self.rate), "The probability decays like exp(−n·I*).")

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        """State the function whose infimum is the moment rate, and say whether there is one."""
        return False

    @property
    def minimisers(self) -> list[Sequence[Expr]]:
        """The rate's minimisers in `variables`, with the one that has the twist as symbols."""
        return [[Symbol(f"{variable}_star") for variable in self.variables]]

    @property
    def is_rare(self) -> bool:
        return self.study.rate not in (0, oo)

    @property
    def has_inner_twist(self) -> bool:
        """Whether the twist lies inside the domain of Λ, so that ∇Λ there is the mean aimed at."""
        model, twist = self.problem.model, self.study.twist
        if not (twist and isinstance(model, Increments)) or any(t.is_infinite for t in twist):
            return False
        if self.problem.symbols or any(map(variables, twist)):
            return True
        pairs = zip(model.marginals, twist, strict=True)
        return not any(theta in (law.domain.low, law.domain.high) for law, theta in pairs)

    def twist_towards(self, mean: Sequence[Expr]) -> None:
        """The steps that give the twist with this mean, and the twisted law."""
        if not (self.has_inner_twist and self.law):
            reason = "The twist that attains Λ* there lies at the edge of the domain of Λ."
            self.draft.quote(self.twist, reason)
            return
        aim = equal(gradient(self.stars), vector(mean))
        self.draft.state(aim & self.twist, "The twist that makes the minimiser typical.")
        self.law.twisted(self.stars, self.study.twist, mean)

    def named_twist(self, twist: Point) -> Sequence[Expr]:
        """A scheme's twist for a formula: θ* by that name, and another by its value."""
        return self.stars if twist == tuple(self.study.twist) else [*map(self.draft.plain, twist)]

    def _bind(self) -> None:
        draft, study = self.draft, self.study
        roots = sympy.Tuple(study.rate, *study.twist).atoms(AppliedUndef)
        draft.remarks |= {
            r.name: n for r in roots for n in study.notes if n.startswith(f"{r.name}(")
        }
        self.rate = draft.bind(RATE, study.rate, lambda own: own.rate)
        self.time = draft.bind(TIME, study.time, lambda own: own.time)
        self.twist = Statement(())
        for i, (star, theta) in enumerate(zip(self.stars, study.twist, strict=True)):
            self.twist &= equal(star, *draft.bind(star, theta, nth(lambda own: own.twist, i)))

    def _quote(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if step.name not in self.explained and (value := self._shown(step.value)) is not None:
                is_word = step.label[:2].isascii() and step.label[:2].isalpha()
                reason = (
                    f"{step.label[0].upper()}{step.label[1:]}."
                    if is_word
                    else f"The value of {step.label}."
                )
                self.draft.quote(_statement(step, value), reason)

    def _shown(self, value: StepValue) -> Expr | None:
        if isinstance(value, tuple):
            parts = [self._shown(part) for part in value]
            return None if None in parts else sympy.Tuple(*parts)
        if not isinstance(value, sympy.Basic):
            return None
        is_number = isinstance(value, Expr) and not variables(value)
        return self.draft.forms(value)[0] if is_number else self.draft.short(value)

    def _rate(self) -> None:
        draft, study = self.draft, self.study
        self._bind()
        if not self.is_rare:
            draft.quote(equal(RATE, *self.rate), " ".join(["The rate.", *study.notes[:1]]))
            return
        if self._case:
            reason = "Assume this. Otherwise the rate is 0 or ∞, or the twist is infinite."
            draft.assume(Statement(tuple(map(draft.plain, self._case))), reason)
        if (cost := self.cost(*self.variables)) is not None:
            draft.definitions.minimisers = self.minimisers
            draft.state(equal(RATE, infimum(cost, self.variables, self.condition)), self.principle)
        self.minimise()
        self._quote(study.steps())

    def _least(self, scheme: Scheme, moment: Expr, name: str, decay: str) -> None:
        """The step that minimises the exponent of a moment."""
        draft, judgement = self.draft, self.study.judgement(scheme, moment)
        function, least = Function(name), Symbol(f"{name}_star")
        lowest = infimum(function(*self.variables), self.variables, self.condition)
        forms = draft.forms(judgement.moment_rate)
        if judgement.moment_rate == -oo:
            draft.quote(equal(least, lowest, *forms), "The exponent has no lower bound.")
            return
        if judgement.verdict == Verdict.EFFICIENT:
            draft.definitions.minimisers = self.minimisers
            short = (form for form in forms if len(str(form)) <= _LONGEST_REPEATED)
            draft.state(equal(least, lowest, function(*self.minimisers[0]), *short), decay)
            return
        witness = [Symbol(f"{variable}_w{name[1:]}") for variable in self.variables]
        known = judgement.witness if len(judgement.witness) == len(witness) else ()
        place = Statement(())
        for i, (symbol, value) in enumerate(zip_longest(witness, known)):
            pick = nth(lambda study: _numerical(study, scheme, moment).witness, i)
            place &= equal(symbol, *draft.bind(symbol, value, pick))
        draft.definitions.minimisers = [*self.minimisers, witness]
        if known and not any(x.is_infinite for x in known):
            draft.state(equal(least, lowest, function(*witness), *forms) & place, decay)
        else:
            draft.state(equal(least, lowest, *forms), decay)

    def _scheme(self, scheme: Scheme, moment: Expr, name: str) -> None:
        """The exponent of a scheme's moment, its infimum, the criterion and the verdict."""
        draft, judgement = self.draft, self.study.judgement(scheme, moment)
        least, value = Symbol(f"{name}_star"), judgement.moment_rate
        forms = draft.bind(least, value, lambda own: _numerical(own, scheme, moment).moment_rate)
        power = "second moment" if moment == 2 else f"moment of order {notation(moment)}"
        decay = f"Under {scheme}, the {power} decays like exp(−n·{name}*)"
        decay += ", or faster." if judgement.is_lower_bound else "."
        criterion = (
            f"By Jensen's inequality no moment decays faster, and {scheme} is asymptotically "
            f"efficient exactly if equality holds ({DIEKER_MANDJES}, section 2.2)."
        )
        has_exponent = self.is_rare and self.exponent(Function(name), scheme, judgement, moment)
        if has_exponent:
            self._least(scheme, moment, name, decay)
        is_tested = has_exponent and draft.steps[-1].outcome != Outcome.UNCHECKED
        self._quote(judgement.steps)
        if not has_exponent and forms and judgement.verdict != Verdict.EFFICIENT:
            draft.quote(equal(least, *forms), decay)
        elif not has_exponent:
            criterion = f"{decay} {criterion}"
        # Unless the infimum was tested, this would compare the study's numbers with themselves.
        is_testable = is_tested or value is None or judgement.condition is not None
        add = draft.state if is_testable else draft.quote
        add(related(least, "<=", moment * RATE), criterion)
        add(*self._verdict(scheme, moment, least))

    def _verdict(self, scheme: Scheme, moment: Expr, least: Expr) -> tuple[Statement, str]:
        draft, judgement = self.draft, self.study.judgement(scheme, moment)
        bound, reason = moment * RATE, f"So {scheme} is {judgement.verdict}. {judgement.reason}"
        if judgement.verdict == Verdict.INEFFICIENT:
            gap = self.study.gap(judgement, moment)
            sizes = [] if judgement.is_lower_bound or gap == oo else draft.forms(gap)
            statement = equal(bound - least, *sizes) & related(bound - least, ">", sympy.S.Zero)
        elif judgement.verdict == Verdict.EFFICIENT:
            statement = equal(least, bound)
        elif (needed := judgement.condition) is not None:
            draft.also_test_where(needed)
            draft.also_test_where(negation(needed))
            statement = replace(equal(least, bound), iff=draft.short(needed))
            reason = f"The condition for {scheme} to be efficient. {judgement.reason}"
        else:
            statement = related(least, "<=", bound)
        return statement, reason

    def steps(self, schemes: Sequence[Scheme], moment: Expr) -> list[CheckedStep]:
        """Where the event is not rare, only the last of the schemes is worth explaining."""
        self.introduce()
        self._rate()
        chosen = schemes if self.is_rare else schemes[-1:]
        for index, scheme in enumerate(chosen, start=1):
            self._scheme(scheme, moment, f"J{index}" if len(chosen) > 1 else "J")
        return self.draft.steps


def _statement(step: Step, value: Expr) -> Statement:
    if step.name == "lundberg_bound":
        return related(Symbol("probability"), "<=", value)
    return Statement((value,)) if value.is_Relational else equal(_named(step), value)


def _named(step: Step) -> Expr:
    """The left side for a step of a study: its label, if that is a function such as U(x, t)."""
    if found := re.fullmatch(r"(\w(?:_\w)?)\((\w(?:, \w)*)\)", step.label):
        return Function(found[1])(*map(Symbol, found[2].replace("θ", "theta").split(", ")))
    return Function("φ_star")(T) if step.name == "path" else Symbol(step.name)
