"""estimate: the probability at one n, with an error bar that says when it cannot be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.isolation import isolated
from lda.errors import Error
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.schemes import Plain, Scheme
from lda.simulation.experiment import Experiment
from lda.simulation.runner import Budget, Job, Progress, Run, Runner, Stopped
from lda.simulation.tally import Tally
from lda.theory.efficiency import Verdict
from lda.theory.study import Study
from lda.workflow import arguments, kinds
from lda.workflow.arguments import DEFAULT_ERROR, DEFAULT_SECONDS
from lda.workflow.capping import cap_of
from lda.workflow.influence import influence
from lda.workflow.records import Record, Result, echo, exponential

_CONTROL_WORK = 2e7


@dataclass(frozen=True, kw_only=True)
class Measurement(Record):
    """With no hits, the probability and its error are None, and the interval starts at 0."""

    n: int | float
    scheme: str
    log_probability: float | None
    probability: str | None
    relative_error: float | None
    interval: tuple[str, str]
    samples: int
    hits: int
    effective_sample_size: float
    seconds: float
    stopped: Stopped


@dataclass(frozen=True, kw_only=True)
class Estimate(Measurement, Result):
    kind = "estimate"
    seed: int
    steps: int | None
    details: Mapping[str, Any]
    warnings: tuple[str, ...]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `estimate`. Its `estimate` is the result so far."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__(f"\n{estimate}")
        self.estimate = estimate


def _interval(low: float, high: float) -> tuple[str, str]:
    return exponential(min(low, 0)), exponential(min(high, 0))


def measurement(job: Job, scheme: Scheme, run: Run) -> dict[str, Any]:
    """The fields of `Measurement`."""
    tally, n = run.tallies[0], job.size.n
    # With no hits, only unweighted samples bound the probability (Clopper and Pearson).
    counted = isinstance(scheme, Plain) and tally.count
    bound = math.log(-math.expm1(math.log(0.025) / tally.count)) if counted else 0.0
    return {
        "n": int(n) if n.is_Integer else to_float(n),
        "scheme": str(scheme),
        "log_probability": tally.log_mean if tally.hits else None,
        "probability": exponential(tally.log_mean) if tally.hits else None,
        "relative_error": tally.relative_error if tally.hits else None,
        "interval": _interval(*(tally.log_interval if tally.hits else (-math.inf, bound))),
        "samples": tally.count * job.experiment.paths,
        "hits": job.experiment.hits(run.tallies) if tally.count else 0,
        "effective_sample_size": tally.effective_size,
        "seconds": run.seconds,
        "stopped": run.stopped,
    }


def _scheme_warnings(study: Study, scheme: Scheme, size: Size) -> Iterator[str]:
    judgement = study.judgement(scheme)
    is_best = judgement.verdict == Verdict.EFFICIENT or scheme == study.recommended
    better = "" if is_best else f" Use {study.recommended}."
    if judgement.verdict == Verdict.INEFFICIENT:
        gap = study.gap(judgement)
        growth = (
            "its variance is infinite" if gap == sympy.oo else "its cost grows exponentially in n"
        )
        if gap is not None and gap != sympy.oo:
            excess = to_float(size.n * gap)
            factor = f"{math.exp(excess):.3g}" if excess < 6 else exponential(excess, 2)
            growth += f", by a factor of about {factor} here"
        hidden = "" if isinstance(scheme, Plain) else " Its error bar may be far too small."
        yield f"{scheme} is inefficient: {growth}.{hidden}{better}"
    elif judgement.verdict != Verdict.EFFICIENT:
        yield f"{scheme} is not known to be efficient. {judgement.reason}{better}"
    yield from study.warnings(scheme, size)
    yield from study.cautions


def _run_warnings(run: Run, budget: Budget, experiment: Experiment) -> Iterator[str]:
    tally = run.tallies[0]
    if not tally.hits:
        yield (
            "No sample hit the event, so there is no estimate. That does not show that the "
            "probability is 0. Use the recommended scheme, or more samples."
        )
    elif tally.effective_size < 30 or tally.largest_share > 0.1:
        yield (
            f"A few weights dominate: the largest is {tally.largest_share:.0%} of the total, and "
            f"the effective sample size is {tally.effective_size:.1f}. The error bar is unreliable."
        )
    if tally.hits and tally.count < (fewest := experiment.fewest):
        yield (
            "So few samples may miss a rare kind of path that carries much of the event. "
            f"The error bar needs at least {fewest * experiment.paths:,}."
        )
    causes = {
        Stopped.INTERRUPTED: "Interrupted",
        Stopped.MAX_SECONDS: f"Stopped at the time budget of {budget.seconds:g} s",
        Stopped.SAMPLES: "Stopped at the sample budget" if budget.relative_error else "",
    }
    if causes.get(run.stopped):
        goal = (
            f"a relative error of {budget.relative_error:g}" if budget.relative_error else "the end"
        )
        yield f"{causes[run.stopped]}, before reaching {goal}."


def _control(study: Study, scheme: Scheme, job: Job, seed: int, runner: Runner) -> Tally | None:
    """A short run of an efficient scheme, which sees the mass that an inefficient one may miss."""
    if isinstance(scheme, Plain) or study.judgement(scheme).verdict == Verdict.EFFICIENT:
        return None
    size = replace(job.size, samples=None)
    safer = study.default_scheme(size)
    if study.judgement(safer).verdict != Verdict.EFFICIENT:
        return None
    try:
        control = kinds.job(study.problem, size, study.judgement(safer).plan(size))
        samples = min(100_000, _CONTROL_WORK / control.experiment.cost) * control.experiment.paths
        tally = runner.run(control, (seed, 1), Budget(0.005, math.ceil(samples))).tallies[0]
    except Error:  # The warning that the scheme is inefficient stands without it.
        return None
    return tally if tally.effective_size > 100 else None


def _widened(result: Estimate, own: Tally, control: Tally | None) -> Estimate:
    """If the control contradicts the sample's own error bar, widen that bar to hold both."""
    if control is None or not own.hits:
        return result
    apart = abs(own.log_mean - control.log_mean)
    if apart <= 3 * math.hypot(own.relative_error, control.relative_error):
        return result
    ends = [*own.log_interval, *control.log_interval]
    warning = (
        f"This estimate misses the truth: a short run of an efficient scheme gives "
        f"{exponential(control.log_mean, 3)} ± {control.relative_error:.1%}, while the sample's "
        f"own error is {own.relative_error:.2%}. The error and interval now hold both."
    )
    return replace(
        result,
        relative_error=max(own.relative_error, apart / 2),
        interval=_interval(min(ends), max(ends)),
        warnings=(*result.warnings, warning),
    )


def runner_of(workers: int | None, executor: Executor | None, progress: Progress | None) -> Runner:
    count = None if workers is None else arguments.whole(workers, "workers", arguments.MOST_WORKERS)
    return Runner(count, executor, progress)


@isolated
def estimate(
    problem: Problem,
    n: Any = None,
    scheme: Any = None,
    *,
    relative_error: float | None = None,
    samples: int | None = None,
    max_seconds: float | None = None,
    steps: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """Simulate until the relative error is 1 %, for at most 60 s; or draw `samples`, if given.

    >>> from lda import SampleMean
    >>> result = estimate(SampleMean("Exponential(rate=1)", "x >= 2"), n=10_000, rng=1)
    >>> result.probability[-6:], result.relative_error <= 0.01
    ('e-1336', True)
    """
    problem = arguments.problem_of(problem, n)
    problem.require_values()
    size = Size(
        problem.speed(n),
        None if steps is None else arguments.whole(steps, "steps", 2**24),
        None if samples is None else arguments.whole(samples, "samples", 1e15),
    )
    target = 0 if samples else DEFAULT_ERROR
    budget = Budget(
        target if relative_error is None else arguments.error_of(relative_error),
        size.samples or math.inf,
        arguments.seconds_of(max_seconds, math.inf if samples else DEFAULT_SECONDS),
    )
    seed, runner = arguments.seed_of(rng), runner_of(workers, executor, progress)
    named = None if scheme is None else arguments.scheme_of(scheme, problem)
    study = uncapped = kinds.study(problem)
    if cap := None if named else cap_of(study, size.n):
        study = cap.study
    chosen = named or study.default_scheme(size)
    judgement = study.judgement(chosen)
    common: dict[str, Any] = {"seed": seed, "steps": size.steps}
    common |= echo(
        problem,
        scheme=chosen,
        n=size.n,
        relative_error=relative_error,
        samples=samples,
        max_seconds=max_seconds,
    )
    if study.is_impossible(size):
        return _zero(size, chosen, common)
    job = kinds.job(study.problem, size, judgement.plan(size))
    run = runner.run(job, (seed, 0), budget)
    drawn = run.tallies[0].count > 0
    warnings = [
        *problem.cautions,
        *influence(uncapped, size.n),
        *_scheme_warnings(study, chosen, size),
        *_run_warnings(run, budget, job.experiment),
    ]
    measured = measurement(job, chosen, run)
    details = job.experiment.details(run.tallies) if drawn else {}
    if cap:
        details = {**details, **cap.details}
        warnings += cap.warnings(measured["log_probability"])
    result = Estimate(
        **common,
        **measured,
        details=details,
        warnings=(*warnings, *(job.experiment.remarks(run.tallies) if drawn else ())),
    )
    if run.stopped == Stopped.INTERRUPTED:
        raise Interrupted(result)
    return _widened(result, run.tallies[0], _control(study, chosen, job, seed, runner))


def _zero(size: Size, scheme: Scheme, common: Mapping[str, Any]) -> Estimate:
    return Estimate(
        **common,
        n=int(size.n) if size.n.is_Integer else to_float(size.n),
        scheme=str(scheme),
        log_probability=None,
        probability="0",
        relative_error=None,
        interval=("0", "0"),
        samples=0,
        hits=0,
        effective_sample_size=0.0,
        seconds=0.0,
        stopped=Stopped.EXACT,
        details={},
        warnings=("The event is impossible: its probability is exactly 0, with no simulation.",),
    )
