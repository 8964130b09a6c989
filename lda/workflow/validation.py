"""validate: do simulated probabilities and second moments decay at the predicted rates?"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief
from lda.errors import InputError, UnsupportedError
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.schemes import Plain, Scheme
from lda.render.numbers import DIGITS
from lda.simulation.decay import FEWEST_SIZES, fit_decay
from lda.simulation.runner import Budget, Job, Progress, Run, Runner, Stopped
from lda.simulation.tally import Tally
from lda.theory.efficiency import Verdict
from lda.theory.study import Study
from lda.workflow import arguments, kinds
from lda.workflow.estimation import Measurement, measurement, runner_of
from lda.workflow.planning import Planner
from lda.workflow.records import Record, Result, echo, real

_SIGMAS = 4
_UNMODELLED = 0.004
"""Allowed for terms outside the fitted model, as a fraction of the rate."""
_COARSEST = 0.025
"""The widest tolerance, as a fraction of the rate, at which a match counts as agreement."""
_ROUNDS = ((0.01, 1e7), (0.004, 1e8), (0.002, 1e9))
"""The relative error to aim for at each size, and the random numbers to spend on it."""


class Status(StrEnum):
    AGREES = "agrees"
    INCONCLUSIVE = "inconclusive"
    DISAGREES = "disagrees"


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """`tolerance` is four standard errors, plus the error of the fitted model."""

    predicted: Real | None
    fitted: float | None = None
    standard_error: float | None = None
    tolerance: float | None = None
    status: Status | None = None


@dataclass(frozen=True, kw_only=True)
class SizeRow(Measurement):
    """The probability by an efficient scheme, and the second moment of the scheme under test."""

    log_second_moment: float | None
    second_moment_error: float | None
    relative_variance: float | None
    predicted_relative_variance: float | None = None
    exact_probability: str | None = None


@dataclass(frozen=True, kw_only=True)
class WeightCheck(Record):
    """Two schemes at an n so small that both must find the same probability."""

    rows: tuple[Measurement, Measurement]
    standard_errors: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Validation(Result):
    kind = "validation"
    scheme: str
    verdict: Verdict
    status: Status
    rate: Comparison
    moment_rate: Comparison
    weights: WeightCheck | None
    rows: tuple[SizeRow, ...]
    seed: int
    notes: tuple[str, ...]


def _compared(
    predicted: Expr, points: Sequence[tuple[float, Tally]], rate: float, digits: int
) -> Comparison:
    usable = [(n, t.log_mean, t.relative_error) for n, t in points if t.effective_size >= 20]
    if len(usable) < FEWEST_SIZES:
        return Comparison(predicted=real(predicted, digits), status=Status.INCONCLUSIVE)
    decay, wanted = fit_decay(*zip(*usable, strict=True)), to_float(predicted)
    # A rate of 0 has no relative error, so the scale is at least what these sizes can resolve.
    scale = max(abs(wanted), rate, 30 / usable[-1][0])
    tolerance = _SIGMAS * decay.standard_error + decay.model_error + _UNMODELLED * scale
    status = Status.AGREES if tolerance <= _COARSEST * scale else Status.INCONCLUSIVE
    if abs(decay.rate - wanted) > tolerance:
        status = Status.DISAGREES
    return Comparison(
        predicted=real(predicted, digits),
        fitted=decay.rate,
        standard_error=decay.standard_error,
        tolerance=tolerance,
        status=status,
    )


class _Validator:
    """The runs of one validation, which share a seed and a time budget."""

    def __init__(
        self, study: Study, scheme: Scheme, seed: int, runner: Runner, seconds: float
    ) -> None:
        self.study, self.scheme, self.judgement = study, scheme, study.judgement(scheme)
        self.seed, self.runner = seed, runner
        self.deadline = time.perf_counter() + seconds
        self.efficient = self.judgement.verdict == Verdict.EFFICIENT
        self.runs = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def with_prediction(self, row: SizeRow, size: Size) -> SizeRow:
        planner = Planner(self.study, size)
        row = replace(row, exact_probability=planner.exact_probability)
        found = planner.log_relative_variance(self.scheme)
        if found is None or found > 700:
            return row
        return replace(row, predicted_relative_variance=math.exp(found))

    def job(self, scheme: Scheme, size: Size) -> Job:
        return kinds.job(self.study.problem, size, self.study.judgement(scheme).plan(size))

    def run(self, job: Job, error: float, work: float, share: float) -> Run:
        cost, paths = job.experiment.cost, job.experiment.paths
        samples = max(work / cost, 4000 / paths, 60) * paths
        self.runs += 1
        budget = Budget(error, math.ceil(samples), share * self.seconds_left)
        run = self.runner.run(job, (self.seed, self.runs), budget)
        if run.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        return run

    def measure(
        self, size: Size, error: float, work: float, share: float
    ) -> tuple[SizeRow, Tally, Tally]:
        """The row for one size, and the tallies of the probability and of the second moment.

        An inefficient scheme's own samples miss its large weights, so its probe measures them.
        """
        scheme = self.scheme if self.efficient else self.study.default_scheme(size)
        job = self.job(scheme, size)
        run = self.run(job, error, work, share if self.efficient else share / 2)
        first, second = run.tallies[0], Tally()
        if self.judgement.probe is not None:
            plans = self.judgement.plan(size), self.judgement.probe(size)
            probed = kinds.job(self.study.problem, size, *plans)
            second = self.run(probed, error, work, share / 2).tallies[0]
        elif isinstance(self.scheme, Plain):
            second = first
        elif scheme == self.scheme:
            second = first.squared
        excess = second.log_mean - 2 * first.log_mean if first.hits and second.hits else math.inf
        row = SizeRow(
            **measurement(job, scheme, run),
            log_second_moment=second.log_mean if second.hits else None,
            second_moment_error=second.relative_error if second.hits else None,
            relative_variance=max(math.expm1(excess), 0) if excess < 700 else None,
        )
        return row, first, second

    def weights(self) -> WeightCheck | None:
        """Rates cannot see a weight that is wrong by a constant factor. Plain sampling can."""
        study, gap = self.study, self.study.gap(self.judgement)
        if self.judgement.verdict == Verdict.UNDECIDED:  # Nothing else here runs such a scheme.
            gap = gap or sympy.S.Zero
        if gap is None or gap == sympy.oo:
            return None
        rate, gap = to_float(study.rate), to_float(gap)
        wanted = 1 / max(rate / 2, gap / 1.5, 1e-4 if rate else 0.1)
        size = study.size_near(wanted)
        size = size if size.n <= 1.5 * wanted else Size(sympy.Integer(max(1, int(wanted))))
        if to_float(size.n) * max(rate / 8, gap / 3) > 1:
            return None
        schemes = study.recommended if isinstance(self.scheme, Plain) else self.scheme, Plain()
        try:
            jobs = [self.job(scheme, size) for scheme in schemes]
            runs = [self.run(job, 0.005, 1e7, 0.1) for job in jobs]
        except UnsupportedError:
            return None
        own, plain = (run.tallies[0] for run in runs)
        if schemes[0] == Plain() or min(own.effective_size, plain.effective_size) < 100:
            return None
        apart = (own.log_mean - plain.log_mean) / math.hypot(
            own.relative_error, plain.relative_error
        )
        first, second = (
            Measurement(**measurement(*parts)) for parts in zip(jobs, schemes, runs, strict=True)
        )
        status = Status.DISAGREES if abs(apart) > 5 else Status.AGREES
        return WeightCheck(rows=(first, second), standard_errors=apart, status=status)


def _overall(*statuses: Status | None) -> Status:
    return max(filter(None, statuses), key=list(Status).index)


def _notes(
    validator: _Validator, status: Status, moment: Comparison, weights: WeightCheck | None
) -> list[str]:
    notes = []
    if moment.status is None:
        notes.append("The second moment is infinite or has no predicted rate, so it is not fitted.")
    elif validator.judgement.probe is not None and not isinstance(validator.scheme, Plain):
        notes.append(
            "The scheme's own samples would hide its variance. So its second moment is measured by "
            "a second sampler, aimed at the witness, which evaluates the scheme's weights."
        )
    if weights is None:
        notes.append("The weights were not checked against plain sampling: no n suits both.")
    if status == Status.INCONCLUSIVE:
        notes.append(
            "The fit is too loose to tell a 3 % error. Allow more time with --max-seconds."
        )
    return notes


def _grid_notes(validator: _Validator, rate: Expr, moment_rate: Expr | None) -> list[str]:
    notes, judgement = [], validator.judgement
    if rate != validator.study.rate:
        notes.append(
            f"The rate is {brief(validator.study.rate)} in continuous time and {brief(rate)} on "
            "the grid that ran. The prediction is moved by the difference."
        )
    if judgement.moment_rate is not None and moment_rate != judgement.moment_rate:
        notes.append(
            "The predicted moment rate is that of the grid that ran, over the paths that first "
            f"cross at each of its times. In continuous time it is "
            f"{'at least ' * judgement.is_lower_bound}{brief(judgement.moment_rate)}."
        )
    return notes


def _claim(value: Any, problem: Problem) -> Expr:
    claim = problem.resolved(expression(value, "The claimed rate"))
    if not (claim.is_number and claim.is_finite):
        raise InputError(f"The claimed rate must be a finite number, but it is {value}.")
    return claim


@isolated
def validate(
    problem: Problem,
    scheme: Any = None,
    *,
    claimed_rate: Any = None,
    max_seconds: float | None = None,
    digits: int = DIGITS,
    rng: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Fit both decay rates over rising n, and compare them with the theory's or with a claim.

    >>> from lda import SampleMean
    >>> problem = SampleMean("Exponential(rate=1)", "x >= 2")
    >>> print(validate(problem, claimed_rate=0.32, rng=1).status)
    disagrees
    """
    arguments.problem_of(problem).require_values()
    digits, seed = arguments.digits_of(digits), arguments.seed_of(rng)
    seconds = arguments.seconds_of(max_seconds, arguments.DEFAULT_SECONDS)
    named = None if scheme is None else arguments.scheme_of(scheme, problem)
    study = kinds.study(problem)
    if study.rate == sympy.oo:
        raise InputError("The event is impossible, so it has no decay to fit. Change the event.")
    claim = study.rate if claimed_rate is None else _claim(claimed_rate, problem)
    validator = _Validator(
        study, named or study.recommended, seed, runner_of(workers, executor, progress), seconds
    )
    sizes, weights = study.sample_sizes(validator.judgement), validator.weights()
    simulated, predicted = study.simulated_rates(validator.judgement, sizes[0])
    claim, scale = claim + (simulated - study.rate), to_float(study.rate)
    for error, work in _ROUNDS:
        start = validator.seconds_left
        found = [
            validator.measure(s, error, work, 1 / (len(sizes) - i)) for i, s in enumerate(sizes)
        ]
        rate = _compared(claim, [(row.n, first) for row, first, _ in found], scale, digits)
        moment = Comparison(predicted=None if predicted is None else real(predicted, digits))
        if predicted is not None and not predicted.is_infinite:
            moment = _compared(predicted, [(row.n, m) for row, _, m in found], scale, digits)
        status = _overall(rate.status, moment.status, weights.status if weights else None)
        if status != Status.INCONCLUSIVE or validator.seconds_left < 2 * (
            start - validator.seconds_left
        ):
            break
    return Validation(
        **echo(problem, digits, scheme=named, claimed_rate=claimed_rate, max_seconds=max_seconds),
        scheme=str(validator.scheme),
        verdict=validator.judgement.verdict,
        status=status,
        rate=rate,
        moment_rate=moment,
        weights=weights,
        rows=tuple(map(validator.with_prediction, (row for row, _, _ in found), sizes)),
        seed=seed,
        notes=(
            *_grid_notes(validator, simulated, predicted),
            *_notes(validator, status, moment, weights),
        ),
    )
