"""Formulas against the numerical route, which shares none of their derivation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

from sympy import Expr

from lda.calculus.arithmetic.balls import ball, ball_at
from lda.calculus.formulas.printing import notation
from lda.calculus.parametric.cases import Path, Space
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.calculus.parametric.trial_values import Values
from lda.errors import Error, PrecisionError
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.study import Study
from lda.theory.symbolic.solution import CaseConclusion, Solution

_POINTS = 3
"""For a formula with one case. With several, each has at least one."""
_OPEN_POINTS = 4
_BITS = 256


def _agrees(formula: Expr, values: Values, truth: Expr, scale: Expr) -> bool:
    if formula.is_infinite or truth.is_infinite:
        return bool(formula == truth)
    roots = {root: root.xreplace(values) for root in formula.atoms(ParametricRoot)}
    found, wanted = ball_at(formula.xreplace(roots), values, _BITS), ball(truth, 64)
    room = (abs(wanted) + (0 if scale.is_infinite else abs(ball(scale, 64)))) * 1e-9 + 1e-60
    return bool(found.is_finite() and not abs(found - wanted) > room)


class SpotChecks:
    """Without a numerical route there are none, and the caller must do its own."""

    def __init__(
        self, problem: Problem, space: Space, numeric: Callable[[Problem], Study] | None
    ) -> None:
        self._problem, self._space, self._numeric = problem, space, numeric
        self._studies: dict[tuple[Expr, ...], Study | Error] = {}

    def _points(self, path: Path, count: int) -> Iterator[tuple[Values, Study]]:
        """Values in this case, each with its study. Those without one are passed over."""
        if self._numeric is None:
            return
        found: Study | Error | None = None
        wanted = count
        for values in islice(self._space.samples(path), count + 3):
            key = tuple(values[symbol] for symbol in sorted(values, key=str))
            if key not in self._studies:
                try:
                    self._studies[key] = self._numeric(self._problem.given(values))
                except Error as fault:
                    self._studies[key] = fault
            found = self._studies[key]
            if isinstance(found, Study):
                yield values, found
                if not (wanted := wanted - 1):
                    return
        if wanted == count and isinstance(found, Error):
            raise type(found)(f"At {_written(values)}, which the assumptions allow: {found}")

    def confirm(self, path: Path, solution: Solution, cases: int) -> None:
        for values, study in self._points(path, max(1, _POINTS + 1 - cases)):
            pairs = [(solution.rate, study.rate)]
            if solution.is_rare and len(study.points) == 1:
                formulas, truths = solution.point + solution.twist, (*study.points[0], *study.twist)
                pairs += zip(formulas, truths, strict=True)
            if not all(_agrees(formula, values, truth, study.rate) for formula, truth in pairs):
                raise _mismatch("the rate, the minimiser or the twist", values)

    def verdicts(
        self, path: Path, conclusion: CaseConclusion, scheme: Scheme, moment: Expr, cases: int
    ) -> set[bool]:
        """Whether the scheme is efficient at some values in this case, which must bear it out."""
        count = _OPEN_POINTS if conclusion.is_efficient is None else _POINTS - 1
        seen = set()
        for values, study in self._points(path, max(1, count + 1 - cases)):
            try:
                judgement = study.judgement(scheme.changed(study.problem.resolved), moment)
            except PrecisionError:
                continue
            if judgement.verdict != Verdict.UNDECIDED:
                seen.add(judgement.verdict == Verdict.EFFICIENT)
                if not _bears_out(judgement, conclusion, values, study.rate):
                    raise _mismatch(f"the scheme {scheme}", values)
        return seen


def _bears_out(
    judgement: Judgement, conclusion: CaseConclusion, values: Values, scale: Expr
) -> bool:
    if conclusion.is_efficient not in (None, judgement.verdict == Verdict.EFFICIENT):
        return False
    if conclusion.moment_rate is None or judgement.moment_rate is None:
        return True
    return _agrees(conclusion.moment_rate, values, judgement.moment_rate, scale)


def _written(values: Values) -> str:
    return ", ".join(f"{name} = {notation(value)}" for name, value in values.items())


def _mismatch(what: str, values: Values) -> PrecisionError:
    return PrecisionError(
        f"The formula for {what} disagrees with the numerical analysis at {_written(values)}, so "
        "it is withheld. Give values with --set, or use sweep."
    )
