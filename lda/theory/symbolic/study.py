"""The study of a problem with free parameters: one derivation for each case, joined."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case, Leaf, Path, Space, condition, piecewise
from lda.calculus.parametric.elimination import solved_equations
from lda.calculus.parametric.parametric_roots import named
from lda.calculus.parametric.probes import Probe
from lda.calculus.parametric.trial_values import Values
from lda.errors import Error, InputError, UnsupportedError
from lda.problems.catalogue import SCHEMES
from lda.problems.plans import Plan, Size
from lda.problems.problem import Problem
from lda.problems.schemes import Linear, Plain, Scheme
from lda.theory.efficiency import Judgement, Step, Verdict, joined_reasons
from lda.theory.judge import verdict_over_cases
from lda.theory.processes.formulas import readable
from lda.theory.study import TWO, Study
from lda.theory.symbolic.assumptions import (
    aliases,
    assumptions,
    free_names,
    implied_assumptions,
    requirements,
    unsettled,
    with_values,
)
from lda.theory.symbolic.best_values import (
    Candidate,
    best_steps,
    by_calculus,
    by_theorem,
    ideal,
    matching,
)
from lda.theory.symbolic.numerical_checks import DisagreementError, NumericalChecks, decisions
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution, neat

T = TypeVar("T")
_SWEEP = "Use sweep to find where the verdict changes."
_SECONDS = 8.0
"""For the condition of one scheme. After that, values alone speak."""
_TOO_LONG = CaseConclusion(None, "Its condition takes too long, or too many cases, to derive.")
_MOMENT_SECONDS = 2.5
_ASKED_SECONDS = 6.0
_BEST_SECONDS = 4.0
_NO_MOMENT = "No formula was found for its moment rate; assuming more may give one."
_PRESUMED = "The formula for its moment rate leaves out cases in which no values were found."
_DEPENDENT = "For these dependent increments, Λ alone does not settle it."


def _words(conditions: Sequence[Expr]) -> str:
    return " and ".join(map(notation, conditions))


def _paths(cases: Sequence[tuple[Leaf[Any], Any]]) -> list[Path]:
    return [leaf.path for leaf, _ in cases]


def _is_asked(scheme: Scheme) -> bool:
    """Whether its moment rate is the question. It then gets more time, and may leave out cases."""
    return bool(scheme.given) or scheme == Linear()


class SymbolicStudy(Study):
    """Its numbers are formulas that hold wherever the assumptions do.

    `numeric` makes the studies that check them. A caller that gives none may ask only for
    `efficiency`, and must check the answer itself. `also` adds to the problem's assumptions, and
    `further` to its free parameters. So does a `scheme` with free names, which can then be judged.
    """

    def __init__(
        self,
        problem: Problem,
        solve: Callable[[Any, Case], Solution],
        numeric: Callable[[Problem], Study] | None,
        also: Sequence[Expr] = (),
        further: Iterable[Expr] = (),
        scheme: Scheme = Plain(),  # noqa: B008
    ) -> None:
        super().__init__(problem, {})
        self._solve, self._aliases = solve, aliases(scheme)
        scheme = with_values(scheme, self._aliases)
        self._names = tuple(sorted(free_names(scheme) - problem.symbols, key=str))
        self._assumed = [c.xreplace(self._aliases) for c in (*assumptions(problem), *also)]
        required = requirements(problem, scheme)
        self.space = Space(
            {*problem.symbols, *further, *self._names},
            [*self._assumed, *required],
            numeric is None,
        )
        self._cases = self._explored(lambda solution: solution)
        self._checks = NumericalChecks(problem, self.space, numeric)
        self._gaps: dict[int, Expr | None] = {}
        if numeric is not None:
            self._describe(implied_assumptions(problem))
            if news := unsettled(required, self._assumed):
                self.notes = [
                    *self.notes,
                    f"The scheme is taken to mean that {_words(self._shown(tuple(news)))}.",
                ]

    @property
    def symbols(self) -> frozenset[Expr]:
        return frozenset(self.space.symbols)

    def _shown(self, value: Any) -> Any:
        """A formula, or a tuple of them, in the user's names and with its roots as plain functions.
        Only tests need more.
        """
        if isinstance(value, tuple):
            return tuple(map(self._shown, value))
        names = {alias: name for name, alias in self._aliases.items()}
        return named(value).xreplace(names) if isinstance(value, sympy.Basic) else value

    def _describe(self, implied: Sequence[Expr]) -> None:
        self.rate = self._joined(self._cases, lambda solution: solution.rate)
        point = self._joined(self._cases, lambda solution: solution.point)
        ties = self._joined(self._cases, lambda solution: solution.ties)
        is_tied = ties and all(solution.ties for _, solution in self._cases)
        self.points = [point, *(ties if is_tied else ())] if point else []
        self.twist = self._joined(self._cases, lambda solution: solution.twist) or ()
        self.time = self._joined(self._cases, lambda solution: solution.time)
        faults = self._checks.confirm(_paths(self._cases), self)
        if "rate" in faults:
            raise faults["rate"]
        self.rate = self._shown(self.rate)
        self.points = [] if "points" in faults else self._shown(tuple(self.points))
        self.twist = () if "twist" in faults else self._shown(self.twist)
        self.time = None if "time" in faults else self._shown(self.time)
        self.notes = [*self._notes(implied), *map(str, faults.values())]

    def _explored(self, ask: Callable[[Solution], T]) -> list[tuple[Leaf[T], T]]:
        return self._accepted(self._leaves(ask))

    def _leaves(self, ask: Callable[[Solution], T]) -> list[Leaf[T]]:
        return self.space.explore(lambda case: ask(self._solve(self.problem, case)))

    def _accepted(self, leaves: Sequence[Leaf[T]]) -> list[tuple[Leaf[T], T]]:
        failed = [leaf for leaf in leaves if isinstance(leaf.found, Error)]
        if failed:
            raise self._refusal(failed[0], leaves)
        return [(leaf, leaf.found) for leaf in leaves if not isinstance(leaf.found, Error)]

    def _refusal(self, failed: Leaf[T], leaves: Sequence[Leaf[T]]) -> Error:
        name = min(map(str, self.space.symbols))
        values = f"values, as in --set {name}=1, or use sweep --over {name}=LOW:HIGH"
        fault = failed.found
        cause = f"{fault}." if isinstance(fault, NoFormulaError) else f"of this: {fault}"
        enough = self._where_found(leaves)
        if enough == sympy.false and isinstance(fault, InputError):
            return fault
        if enough == sympy.false:
            return UnsupportedError(f"No formula was found, because {cause} Give {values}.")
        return InputError(
            f"Where {_words(failed.path)}, no formula was found, because {cause} "
            f'Assume more, as in --assume "{self._with_stated(enough)}"; or give {values}.'
        )

    def _where_found(self, leaves: Sequence[Leaf[T]]) -> Expr:
        good = [(leaf.path, sympy.S(not isinstance(leaf.found, Error))) for leaf in leaves]
        return sympy.true if all(ok for _, ok in good) else condition(self.space, good)

    def _with_stated(self, further: Expr) -> str:
        return notation(sympy.And(self.problem.assume, further))

    def _joined(self, cases: Sequence[tuple[Leaf[T], T]], pick: Callable[[T], Any]) -> Any:
        """A formula or a tuple, over the cases that have one; None if their shapes differ."""
        found = [(leaf.path, pick(result)) for leaf, result in cases]
        return self._merged([(path, value) for path, value in found if value not in (None, ())])

    def _merged(self, found: Sequence[tuple[Path, Any]]) -> Any:
        if not found or not isinstance(found[0][1], tuple):
            if found and not isinstance(found[0][1], Expr):
                return found[0][1] if len({value for _, value in found}) == 1 else None
            shown = [
                (path, value if value.has(*self.problem.variables) else neat(value))
                for path, value in found
            ]
            return self.space.comparable(piecewise(self.space, shown)) if found else None
        if len({len(value) for _, value in found}) > 1:
            return None
        size = len(found[0][1])
        return tuple(self._merged([(path, v[i]) for path, v in found]) for i in range(size))

    def _joined_steps(self, found: Sequence[tuple[Path, Sequence[Step]]]) -> list[Step]:
        by_name = {step.name: step for _, steps in found for step in steps}
        values = {
            name: self._merged(
                [(p, s.value) for p, steps in found for s in steps if s.name == name]
            )
            for name in by_name
        }
        return [
            replace(by_name[name], value=self._shown(v))
            for name, v in values.items()
            if v is not None
        ]

    def _notes(self, implied: Sequence[Expr]) -> Iterator[str]:
        if news := unsettled(implied, sympy.And.make_args(self.problem.assume)):
            yield f"The problem itself is taken to mean that {_words(news)}."
        rare = condition(self.space, [(leaf.path, sympy.S(s.is_rare)) for leaf, s in self._cases])
        if rare == sympy.false:
            yield "The event is impossible or not rare, for all the assumed values."
        elif not all(solution.is_rare for _, solution in self._cases):
            yield (
                f"The event is rare only where {notation(rare)}. For simpler formulas, write "
                f'--assume "{self._with_stated(rare)}".'
            )
        yield from dict.fromkeys(d for leaf, _ in self._cases for d in leaf.definitions)
        yield from dict.fromkeys(d for leaf, _ in self._cases for d in leaf.doubts)

    def steps(self) -> list[Step]:
        return self._joined_steps([(leaf.path, s.steps()) for leaf, s in self._cases])

    @property
    def schemes(self) -> list[Scheme]:
        return [SCHEMES[name]() for name in self._cases[0][1].schemes]

    @property
    def quickly_judged(self) -> Sequence[str]:
        return self._cases[0][1].quickly_judged

    def judgement(self, scheme: Scheme, moment: Expr = TWO) -> Judgement:
        if (scheme, moment) not in self._judgements:
            try:
                found = self._judged(with_values(scheme, self._aliases), moment)
            except DisagreementError as fault:
                found = Judgement(
                    verdict=Verdict.UNDECIDED,
                    moment_rate=None,
                    reason=str(fault),
                    plan=self._no_plan,
                )
            self._judgements[scheme, moment] = found
        return self._judgements[scheme, moment]

    def efficiency(self, scheme: Scheme, moment: Expr) -> tuple[Expr, list[Values]] | None:
        """The condition for efficiency, and values to test it at; None if a case is open."""
        cases = self._explored(lambda solution: solution.conclusion(scheme, moment).is_efficient)
        if any(efficient is None for _, efficient in cases):
            return None
        parts = [(leaf.path, sympy.S(efficient)) for leaf, efficient in cases]
        needed = condition(self.space, parts)
        return needed, [probe.values for probe in self._checks.probes(_paths(cases), [needed])]

    def _judged(self, scheme: Scheme, moment: Expr) -> Judgement:
        cases: list[tuple[Leaf[CaseConclusion], CaseConclusion]] = []
        tried: dict[str, Verdict] = {}
        found = attempt(lambda: self._leaves(lambda s: s.conclusion(scheme, moment)), _SECONDS)
        for leaf, conclusion in self._accepted(found or self._leaves(lambda _: _TOO_LONG)):
            own = self._checks.verdicts(leaf.path, conclusion.is_efficient, scheme, moment)
            tried |= own
            is_trusted = decisions(own) or getattr(self.problem.model, "independent", True)
            cases.append((leaf, conclusion if is_trusted else CaseConclusion(None, _DEPENDENT)))
        verdict, needed, caveat = self._verdict(cases, decisions(tried))
        if verdict == Verdict.UNDECIDED and caveat:
            caveat = [*self._checks.in_words(tried, scheme, moment), *caveat]
        doubts = (
            [] if verdict == Verdict.EFFICIENT else [d for leaf, _ in cases for d in leaf.doubts]
        )
        judgement = Judgement(
            verdict=verdict,
            moment_rate=None,
            reason=joined_reasons([*(f.reason for _, f in cases), *caveat, *doubts]),
            plan=self._no_plan,
            parameter=self._shown(self._everywhere(cases, lambda conclusion: conclusion.parameter)),
            steps=tuple(self._joined_steps([(leaf.path, f.steps) for leaf, f in cases])),
            condition=None if needed is None else self.space.comparable(needed),
        )
        self._checks.confirm_verdict(_paths(cases), judgement, scheme, moment)
        if needed is not None:
            solved = solved_equations(judgement.condition, self._names)
            solved = solved.replace(sympy.Eq, lambda a, b: sympy.Eq(a, neat(b), evaluate=False))
            judgement = replace(judgement, condition=self._shown(readable(solved)))
        known = [f for _, f in cases if f.moment_rate is not None or f.lowest]
        is_known = len(known) == len(cases) or (
            _is_asked(scheme) and not all(f.is_efficient for f in known)
        )
        return self._with_moment(judgement, scheme, moment) if is_known else judgement

    def _with_moment(self, judgement: Judgement, scheme: Scheme, moment: Expr) -> Judgement:
        def ask(case: Case) -> tuple[CaseConclusion, Expr]:
            solution = self._solve(self.problem, case)
            conclusion = solution.rated(scheme, moment)
            return conclusion, conclusion.gap(moment * solution.rate)

        seconds = _ASKED_SECONDS if _is_asked(scheme) else _MOMENT_SECONDS
        leaves = attempt(lambda: self.space.explore(ask), seconds) or []
        rated = [(leaf, leaf.found) for leaf in leaves if not isinstance(leaf.found, Error)]
        if not rated or (len(rated) < len(leaves) and not _is_asked(scheme)):
            return replace(judgement, reason=f"{judgement.reason} {_NO_MOMENT}")
        cases: list[tuple[Leaf[Any], CaseConclusion]] = [(leaf, pair[0]) for leaf, pair in rated]
        rate = self._joined(cases, lambda conclusion: conclusion.moment_rate)
        gap = self._joined(rated, lambda pair: pair[1])
        known = self._where_found(leaves)
        try:
            is_bound = self._checks.confirm_moment(_paths(cases), known, rate, gap, scheme, moment)
        except DisagreementError as fault:
            return replace(judgement, reason=f"{judgement.reason} {fault}")
        if known != sympy.true:
            rate, gap = (sympy.Piecewise((f, known), evaluate=False) for f in (rate, gap))
            where = f"Its moment rate has a formula only where {notation(self._shown(known))}."
            judgement = replace(judgement, reason=f"{judgement.reason} {where}")
        is_presumed = any(leaf.presumed for leaf, _ in rated)
        judgement = replace(
            judgement,
            moment_rate=self._shown(rate),
            is_lower_bound=is_bound or any(found.is_lower_bound for _, found in cases),
            steps=(
                *judgement.steps,
                *self._best(scheme, moment, [f.moment_rate for _, f in cases]),
            ),
            witness=self._shown(self._everywhere(cases, lambda conclusion: conclusion.witness)),
            reason=f"{judgement.reason} {_PRESUMED}" if is_presumed else judgement.reason,
        )
        self._gaps[id(judgement)] = self._shown(gap)
        self.notes = [*self.notes, *(d for leaf, _ in rated for d in leaf.definitions)]
        return judgement

    def _best(self, scheme: Scheme, moment: Expr, pieces: Sequence[Expr]) -> tuple[Step, ...]:
        """The best values of the scheme's own names, whatever is assumed of those."""
        names, paths = self._names, _paths(self._cases)

        def candidates() -> Iterator[tuple[list[Path], Candidate | None]]:
            ask = partial(by_theorem, scheme=scheme, names=names, moment=moment)
            if cases := attempt(lambda: self._explored(ask), _MOMENT_SECONDS):
                yield _paths(cases), self._joined(cases, lambda best: best)
            yield from ((paths, best) for best in by_calculus(pieces, names))
            if not self.problem.symbols:
                chosen = self._checks.judgement(Probe({}), ideal(scheme), moment)
                yield paths, matching(self._cases[0][1].given(scheme, moment), chosen, names)

        confirmed = (
            best
            for own, best in candidates()
            if best and self._checks.is_best(own, names, best, scheme, moment)
        )
        found = attempt(lambda: next(confirmed, None), _BEST_SECONDS) if names else None
        return best_steps(*self._shown((names, *found))) if found else ()

    def _everywhere(
        self,
        cases: Sequence[tuple[Leaf[Any], CaseConclusion]],
        pick: Callable[[CaseConclusion], Point],
    ) -> Point:
        """A formula that some case of a rare event lacks would be wrong there, so it is dropped."""
        known = (pick(conclusion) or conclusion.moment_rate in (0, oo) for _, conclusion in cases)
        return (all(known) and self._joined(cases, pick)) or ()

    def _verdict(
        self, cases: Sequence[tuple[Leaf[T], CaseConclusion]], seen: set[bool]
    ) -> tuple[Verdict, Expr | None, list[str]]:
        """The verdict, the condition for efficiency, and what qualifies them."""
        kinds = {conclusion.is_efficient for _, conclusion in cases}
        parts = [
            (leaf.path, f.criterion if f.is_efficient is None else sympy.S(f.is_efficient))
            for leaf, f in cases
        ]
        needed = None if any(part is None for _, part in parts) else condition(self.space, parts)
        is_complete = needed == sympy.true or any(f.in_every_case for _, f in cases)
        verdict = verdict_over_cases(kinds, seen, is_complete)
        if verdict == Verdict.CONDITIONAL:
            return verdict, needed, [] if needed is not None else [_SWEEP]
        if None in kinds:
            return verdict, needed, [_SWEEP]
        return verdict, needed if verdict == Verdict.UNDECIDED else None, []

    def _no_plan(self, size: Size) -> Plan:
        raise InputError(f"No value is given for {', '.join(map(str, self.space.symbols))}.")

    def gap(self, judgement: Judgement, moment: Expr = TWO) -> Expr | None:
        return self._gaps.get(id(judgement))

    @cached_property
    def recommended(self) -> Scheme:
        """The cheapest scheme that is efficient for all the assumed values."""
        for scheme in self.schemes:
            try:
                if (
                    scheme.name != "best_twist"
                    and self.judgement(scheme).verdict == Verdict.EFFICIENT
                ):
                    return scheme
            except Error:
                continue
        return self.schemes[-1]
