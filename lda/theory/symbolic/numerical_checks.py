"""Formulas, as they are published, against the numerical route, which shares no derivation.

Joining cases and simplifying can spoil a formula that was right in each case. So the final one is
tested: in each case, around each boundary of a case or of the formula, and at values far apart.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import TypeVar

import sympy
from sympy import Expr, oo
from sympy.core.function import AppliedUndef

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import is_closed, published, variables
from lda.calculus.arithmetic.real import shortest_form
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Path, Space
from lda.calculus.parametric.parametric_roots import ParametricRoot, named
from lda.calculus.parametric.probes import Probe, Probes, comparisons
from lda.calculus.parametric.substitution import agrees_at, rounded_at, truth_at
from lda.calculus.parametric.trial_values import Values
from lda.errors import Error, PrecisionError
from lda.models.gaussian.processes import T
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.study import Study
from lda.theory.symbolic.assumptions import with_values

Found = TypeVar("Found")
_OPEN_POINTS = 3
"""In a case that no theorem decides, where these values are all that is known."""
_SPARE_POINTS = 3
"""Further values to try in a case, if the numerical route fails at the first."""
_SECONDS = 3.0
"""For one analysis beyond the first of each case. Near a boundary it may be nearly degenerate."""
_BRIEF_SECONDS = 1.0
"""Exactly on a boundary, or at far values, an analysis that is slow seldom decides anything."""
_ALL_SECONDS, _LAST_SECONDS = 6.0, 0.1
"""Once such analyses have taken the first of these in all, each gets only the second."""
_BESIDE = sympy.Rational(1, 1000)
"""The relative step from a best value. Its square is well above the error of a moment rate."""


class DisagreementError(PrecisionError):
    def __init__(self, what: str, probe: Probe) -> None:
        super().__init__(
            f"The formula for {what} disagrees with the numerical analysis at {probe}, so it is "
            "withheld. Give values with --set, or use sweep."
        )


@lru_cache(maxsize=128)
def _as_published(formula: Expr) -> Expr:
    """After the rewriting that results apply, with its roots still able to take values."""
    if not is_closed(formula):
        return formula
    roots = {type(root).__name__: type(root) for root in formula.atoms(ParametricRoot)}
    shown = published(
        shortest_form(named(formula)) if isinstance(formula, Expr) else named(formula)
    )
    return shown.replace(
        lambda node: isinstance(node, AppliedUndef), lambda node: roots[node.name](*node.args)
    )


def _by_name(values: Values) -> Values:
    """A published formula has plain symbols."""
    return values | {sympy.Symbol(symbol.name): value for symbol, value in values.items()}


def _differs(formula: Expr | None, probe: Probe, truth: Expr | None, scale: Expr) -> bool:
    if formula is None or truth is None:
        return False
    agrees = agrees_at(_as_published(formula), _by_name(probe.values), truth, scale)
    return agrees is False or (agrees is None and not probe.on_boundary)


def _all_agree(formulas: Sequence[Expr], probe: Probe, truths: Sequence[Expr], scale: Expr) -> bool:
    pairs = zip(formulas, truths, strict=True)
    return not any(_differs(formula, probe, truth, scale) for formula, truth in pairs)


def _condition_differs(condition: Expr, probe: Probe, truth: Judgement) -> bool:
    """One that holds t claims to be true at every time, so it must fail at a witness."""
    is_efficient, values = truth.verdict == Verdict.EFFICIENT, probe.values
    if T in variables(condition) and T not in values:
        if len(truth.witness) != 1 or truth.witness[0].is_infinite or truth.is_lower_bound:
            return False
        values = {**values, T: truth.witness[0]}
        if is_efficient:  # There the two sides tie, to the digits that are known.
            values[T] *= sympy.Rational(9, 10)
    found = truth_at(_as_published(condition), _by_name(values))
    return found != is_efficient and not (found is None and probe.on_boundary)


def decisions(tried: dict[str, Verdict]) -> set[bool]:
    """Whether the scheme is efficient, at those of the values tried where that was decided."""
    return {found == Verdict.EFFICIENT for found in tried.values() if found != Verdict.UNDECIDED}


class NumericalChecks:
    """Without a numerical route there are none, and the caller must do its own."""

    def __init__(
        self, problem: Problem, space: Space, numeric: Callable[[Problem], Study] | None
    ) -> None:
        self._problem, self._space, self._numeric = problem, space, numeric
        self._probes = Probes(space)
        self._studies: dict[str, Study | Error | None] = {}
        self._verdicts: dict[tuple[str, Scheme, Expr], Judgement | None] = {}
        self._spare = _ALL_SECONDS

    def _optional(self, work: Callable[[], Found], probe: Probe) -> Found | None:
        own = _BRIEF_SECONDS if probe.on_boundary or probe.is_far else _SECONDS
        start = time.thread_time()
        found = attempt(work, max(min(own, self._spare), _LAST_SECONDS))
        self._spare -= time.thread_time() - start
        return found

    def _study(self, probe: Probe, is_needed: bool = False) -> Study | Error | None:
        """Probes that differ only in the scheme's own names share one."""
        own = Probe({k: v for k, v in probe.values.items() if k in self._problem.symbols})

        def work() -> Study | Error | None:
            try:
                return self._numeric and self._numeric(self._problem.given(own.values))
            except Error as fault:
                return fault

        if str(own) not in self._studies or (is_needed and self._studies[str(own)] is None):
            self._studies[str(own)] = work() if is_needed else self._optional(work, probe)
        return self._studies[str(own)]

    def _inside(self, path: Path, count: int = 1) -> list[Probe]:
        """Values in this case that have a study. There must be some."""
        found: list[Probe] = []
        for values in islice(self._space.samples(path), count + _SPARE_POINTS):
            # Only a case that is itself a boundary needs irrational values.
            probe = Probe(values, on_boundary=not all(v.is_Rational for v in values.values()))
            if isinstance(study := self._study(probe, is_needed=True), Study):
                found.append(probe)
                if len(found) == count:
                    break
        if not found and isinstance(study, Error):
            raise type(study)(f"At {probe}, which the assumptions allow: {study}")
        return found

    def probes(
        self, paths: Sequence[Path], formulas: Iterable[Expr | None] = ()
    ) -> Iterator[Probe]:
        """Where to test formulas that were joined from these cases."""
        own = [found for f in formulas if f is not None for found in comparisons(f)]
        return chain(self._probes.of_cases(paths, own), self._probes.overall())

    def _studied(
        self, paths: Sequence[Path], formulas: Iterable[Expr | None]
    ) -> Iterator[tuple[Probe, Study]]:
        inside = [probe for path in paths for probe in self._inside(path)]
        for probe in {str(p): p for p in (*inside, *self.probes(paths, formulas))}.values():
            if isinstance(study := self._study(probe), Study):
                yield probe, study

    def confirm(self, paths: Sequence[Path], claims: Study) -> dict[str, DisagreementError]:
        """Which of the attributes rate, points, twist and time are wrong at some values."""
        faults: dict[str, DisagreementError] = {}
        formulas = [claims.rate, claims.time, *claims.twist, *chain(*claims.points)]
        for probe, study in self._studied(paths, formulas):
            wrong = [("rate", "the rate")] * _differs(claims.rate, probe, study.rate, study.rate)
            # Where minimisers tie, either route may take any of them.
            if study.rate not in (0, oo) and len(study.points) == 1 >= len(claims.points):
                if claims.points and not _all_agree(
                    claims.points[0], probe, study.points[0], study.rate
                ):
                    wrong.append(("points", "the minimiser"))
                if claims.twist and not _all_agree(claims.twist, probe, study.twist, study.rate):
                    wrong.append(("twist", "the twist"))
                if _differs(claims.time, probe, study.time, sympy.S.Zero):
                    wrong.append(("time", "the most likely time"))
            elif study.rate not in (0, oo) and len(study.twist) == 1:
                for point in claims.points:
                    if not any(_all_agree(point, probe, p, study.rate) for p in study.points):
                        wrong.append(("points", "the minimiser"))
            for name, words in wrong:
                faults.setdefault(name, DisagreementError(words, probe))
        return faults

    def judgement(self, probe: Probe, scheme: Scheme, moment: Expr) -> Judgement | None:
        """That of the numerical route, unless it fails or takes too long."""
        study, key = self._study(probe), (str(probe), scheme, moment)
        if isinstance(study, Study) and key not in self._verdicts:
            self._verdicts[key] = self._optional(
                lambda: study.judgement(with_values(scheme, probe.values), moment), probe
            )
        return self._verdicts.get(key)

    def _decided(self, probe: Probe, scheme: Scheme, moment: Expr) -> Judgement | None:
        found = self.judgement(probe, scheme, moment)
        return None if found is None or found.verdict == Verdict.UNDECIDED else found

    def _verdict_at(self, probe: Probe, scheme: Scheme, moment: Expr) -> Verdict:
        """Inside a case it has no time limit, and a scheme that is refused there is an error."""
        if probe.on_boundary:
            found = self.judgement(probe, scheme, moment)
            return found.verdict if found else Verdict.UNDECIDED
        study = self._study(probe)
        assert isinstance(study, Study)
        try:
            return study.judgement(with_values(scheme, probe.values), moment).verdict
        except PrecisionError:
            return Verdict.UNDECIDED

    def verdicts(
        self, path: Path, is_efficient: bool | None, scheme: Scheme, moment: Expr
    ) -> dict[str, Verdict]:
        """The verdicts at some values in this case, which must bear it out."""
        tried = {}
        for probe in self._inside(path, _OPEN_POINTS if is_efficient is None else 1):
            tried[str(probe)] = verdict = self._verdict_at(probe, scheme, moment)
            is_decided = verdict != Verdict.UNDECIDED
            if is_decided and is_efficient not in (None, verdict == Verdict.EFFICIENT):
                raise DisagreementError(f"the efficiency of {scheme}", probe)
        return tried

    def in_words(self, tried: dict[str, Verdict], scheme: Scheme, moment: Expr) -> list[str]:
        """The first values lie close together, so those that look efficient get far ones too."""
        if set(tried.values()) == {Verdict.EFFICIENT}:
            far = ((p, self.judgement(p, scheme, moment)) for p in self._probes.overall())
            tried = tried | {str(probe): found.verdict for probe, found in far if found}
        groups = (
            f"{verdict} at {' and at '.join(at for at in tried if tried[at] == verdict)}"
            for verdict in dict.fromkeys(tried.values())
        )
        return [f"It is {'; '.join(groups)}. Other values may differ."] if tried else []

    def confirm_verdict(
        self, paths: Sequence[Path], claim: Judgement, scheme: Scheme, moment: Expr
    ) -> None:
        """A verdict with no condition is one whose condition is always true, or never."""
        constant = {Verdict.EFFICIENT: sympy.true, Verdict.INEFFICIENT: sympy.false}
        condition = constant.get(claim.verdict, claim.condition)
        for probe, _ in self._studied(paths, [condition]) if condition is not None else ():
            truth = self._decided(probe, scheme, moment)
            if truth and _condition_differs(condition, probe, truth):
                raise DisagreementError(f"the efficiency of {scheme}", probe)

    def confirm_moment(
        self,
        paths: Sequence[Path],
        where: Expr,
        rate: Expr,
        gap: Expr,
        scheme: Scheme,
        moment: Expr,
    ) -> bool:
        """Whether the number that it agrees with is only a lower bound, at some values."""
        is_lower_bound = False
        for probe, study in self._studied(paths, [rate, gap]):
            if truth_at(where, probe.values) and (truth := self._decided(probe, scheme, moment)):
                is_lower_bound |= truth.is_lower_bound
                pairs = (rate, truth.moment_rate), (gap, study.gap(truth, moment))
                if any(_differs(formula, probe, value, study.rate) for formula, value in pairs):
                    raise DisagreementError(f"the moment rate of {scheme}", probe)
        return is_lower_bound

    def is_best(
        self,
        paths: Sequence[Path],
        names: Point,
        found: tuple[Point, Expr],
        scheme: Scheme,
        moment: Expr,
    ) -> bool:
        """Whether the moment rate at these values of the scheme's names is the one found, and is no
        higher beside them, nor at the probe's own values.
        """
        best, rate = dict(zip(names, found[0], strict=True)), found[1]
        confirmed: set[int] = set()
        for probe, study in self._studied(paths, [rate, *best.values()]):
            if id(study) in confirmed or probe.on_boundary or study.rate == oo:
                continue
            at = {name: rounded_at(formula, probe.values) for name, formula in best.items()}
            if None in at.values() or (top := rounded_at(rate, probe.values)) is None:
                return False
            steps = (
                {name: value + way * (value or 1) * _BESIDE}
                for name, value in at.items()
                for way in (-1, 1)
            )
            points = (probe.values | moved for moved in (at, *(at | s for s in steps), {}))
            judged = (self.judgement(Probe(point), scheme, moment) for point in points)
            rates = (judgement and judgement.moment_rate for judgement in judged)
            if (own := next(rates)) is None:
                continue
            if not agrees_at(top, {}, own, study.rate):
                return False
            if any(to_float(other) > to_float(own) for other in rates if other is not None):
                return False
            confirmed.add(id(study))
        return bool(confirmed)
