"""Finite n: the probability to expect, and the samples that each scheme will need."""

import math
from dataclasses import dataclass

from lda.calculus.arithmetic.constants import to_float
from lda.errors import Error, InputError
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.theory.finite.forecast import NoSharpFormulaError
from lda.theory.study import Study
from lda.workflow.arguments import DEFAULT_ERROR, error_of
from lda.workflow.kinds import kind_of
from lda.workflow.records import Record, exponential

LARGEST_N = 10**12
_LARGEST_COUNT = 15 * math.log(10)


@dataclass(frozen=True, kw_only=True)
class Approximation(Record):
    """The bound holds at every n. The probability is exact if that is its method; otherwise its
    relative error vanishes with n.

    Where no sharp formula applies, the probability and the method are None, and a note says why.
    """

    n: int | float
    relative_error: float
    log_probability: float | None
    probability: str | None
    method: str | None
    log_chernoff_bound: float | None
    chernoff_bound: str | None


def _cause(fault: Error) -> str:
    return f"{fault}." if isinstance(fault, NoSharpFormulaError) else f"of this: {fault}"


def _finite(logarithm: float | None) -> float | None:
    return logarithm if logarithm is not None and math.isfinite(logarithm) else None


def planned_size(problem: Problem, n: object, relative_error: object) -> Size | None:
    if n is None and problem.n is None:
        if relative_error is not None:
            raise InputError("A relative error needs an n to plan for. Give one, as in --n 100.")
        return None
    return Size(problem.speed(n))


class Planner:
    """Predictions at one size, if there is one. `notes` gathers why any are missing."""

    def __init__(self, study: Study, size: Size | None, relative_error: object = None) -> None:
        self.error = DEFAULT_ERROR if relative_error is None else error_of(relative_error)
        self.approximation: Approximation | None = None
        self._notes: list[str] = []
        self._missing: dict[str, str] = {}
        if size is None:
            return
        if study.symbols or size.n > LARGEST_N:
            needs = "a value for every parameter" if study.symbols else "n ≤ 1e12, the limit"
            self._notes.append(f"Predictions at one n need {needs}.")
            return
        kind = kind_of(study.problem)
        self._forecast = kind.forecast(study, size, kind.question)
        self.approximation = self._approximated(size)

    def _approximated(self, size: Size) -> Approximation:
        bound, sharp = self._forecast.log_bound, None
        try:
            sharp = self._forecast.sharp
            self._notes += sharp.caveats
        except Error as fault:
            self._notes.append(
                "No sharp formula gives the probability or the samples needed at this n, "
                f"because {_cause(fault)} A short run of estimate measures both."
            )
        return Approximation(
            n=int(size.n) if size.n.is_Integer else to_float(size.n),
            relative_error=self.error,
            log_probability=_finite(sharp.log_probability) if sharp else None,
            probability=exponential(sharp.log_probability, 4) if sharp else None,
            method=sharp.method if sharp else None,
            log_chernoff_bound=_finite(bound),
            chernoff_bound=None if bound is None else exponential(bound, 4),
        )

    @property
    def exact_probability(self) -> str | None:
        found = self._forecast.exact if self.approximation else None
        return exponential(found.log_probability, 4) if found and found.method == "exact" else None

    def log_relative_variance(self, scheme: Scheme) -> float | None:
        if self.approximation is None or self.approximation.method is None:
            return None
        try:
            return self._forecast.log_relative_variance(scheme)
        except Error as fault:
            self._missing[scheme.name] = _cause(fault)
            return None

    def samples_needed(self, scheme: Scheme) -> int | str | None:
        """A whole number; from 1e15 on a decimal string, so that 1e1339 and inf survive."""
        variance = self.log_relative_variance(scheme)
        if variance is None:
            return None
        count = variance - 2 * math.log(self.error)
        if count < _LARGEST_COUNT:
            return max(1, math.ceil(math.exp(count)))
        return "inf" if count == math.inf else exponential(count, 3)

    def notes(self, scheme: Scheme) -> list[str]:
        """Those that bear on the scheme that is to be run."""
        cause = self._missing.get(scheme.name)
        missing = f"No sharp formula gives the samples for {scheme.name}, because {cause}"
        return self._notes + [missing] * bool(cause)
