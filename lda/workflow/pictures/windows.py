"""Pictures of a queue and of ruin by a date: the paths, and the rate against the time allowed."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sympy import Expr, Rational, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.errors import Error
from lda.problems.boundary import Section
from lda.problems.plans import Size, portable
from lda.problems.ruin import TwistedClaims
from lda.problems.schemes import Plain, Scheme
from lda.problems.walks import Phase, Schedule
from lda.render.pictures import Curve, Dots, Mark, Panel, Rule
from lda.theory.queues.study import QueueStudy
from lda.theory.walks.over_time import ExponentOverTime, reachable
from lda.theory.walks.ruin import RuinByDate
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.windows import CRITICAL_RATIO
from lda.workflow.pictures import sampling
from lda.workflow.pictures.crossings import path_marks, walk_panels
from lda.workflow.pictures.subject import Subject

_SHOWN = 2.5
"""A long window is shown for so many times the length of the most likely overflow."""
_POINTS, _MOST_CLAIMS = 1000, 50_000


def _lengths(study: WalkStudy) -> tuple[float, float]:
    """The time that the most likely path takes, and the time to show."""
    length = to_float(study.time) if study.time is not None else math.inf
    span = min(to_float(study.problem.horizon), _SHOWN * length or 1)
    return length, span if span < math.inf else 1.0


def _samples(subject: Subject[QueueStudy], start: float, span: float) -> tuple[list[Mark], str]:
    """Plain paths, and paths that are twisted from the start of the most likely overflow."""
    study, rng = subject.study, np.random.default_rng(subject.seed)
    n = sampling.speed(subject.n, to_float(study.rate), span)
    times = sampling.walk_times(n, span)

    def drawn(schedule: Schedule) -> Array:
        sums = sampling.walks(rng, study.model, [schedule] * sampling.PATHS, times, n)
        lengths = sums - np.minimum.accumulate(sums, axis=1)
        return sampling.stopped(lengths, lengths >= 1)

    twist: tuple[Expr, ...] = study.twist if subject.is_rare else ()
    try:
        twisted = None
        if twist and twist[0] in study.model.domain:
            twisted = drawn((Phase(round(start * n), ZERO), Phase(math.inf, *portable(twist))))
        marks = path_marks(times, drawn(()), twisted, "its twist")
    except Error:
        return [], " (no paths can be drawn from this law)"
    return marks, f", and sampled paths at n = {n:g}"


def _queue_paths(subject: Subject[QueueStudy]) -> Panel:
    study = subject.study
    length, span = _lengths(study)
    start = (span - length) / 3 if subject.is_rare else 0
    marks: list[Mark] = [Curve([0, span], [1, 1], "boundary", "level $n$")]
    words = "The queue"
    if length <= span:
        label = "most likely overflow" if subject.is_rare else "mean path"
        marks.append(Curve([0, start, start + length], [0, 0, 1], "likeliest", label))
        words += f", with the {label}"
    samples, drawn = _samples(subject, start, span)
    marks += [*samples, *[Dots([start + length], [1], "minimiser")] * subject.is_rare]
    caption = f"{words}{drawn}.{' It may start at any time.' * (start > 0)}{subject.remark}"
    return Panel(marks, "$k/n$", "$Q_k/n$", caption, (0, span), (-0.05, 1.45))


def _reserves(subject: Subject[RuinByDate], times: Array) -> tuple[list[Mark], str]:
    """The capital that is left, in plain paths and in those of the scheme."""
    study, rng = subject.study, np.random.default_rng(subject.seed)
    problem, n = study.problem, to_float(study.problem.speed())

    def drawn(scheme: Scheme) -> Array:
        plan = study.judgement(scheme).plan(Size(problem.speed()))
        assert isinstance(plan, TwistedClaims)
        counts = np.arange(min(math.ceil(8 * plan.typical) + 20, _MOST_CLAIMS), dtype=float)
        claims, dates = (
            sampling.walks(rng, law, [(Phase(math.inf, twist),)] * sampling.PATHS, counts, n)
            for law, twist in ((problem.claims, plan.claims), (problem.waits, plan.waits))
        )
        paid = [
            np.append(row[:-1], np.nan)[own.searchsorted(times, "right") - 1]
            for row, own in zip(claims, dates, strict=True)
        ]
        left = 1 + to_float(problem.premium) * times - np.array(paid)
        return sampling.stopped(left, left <= 0)

    scheme = subject.scheme if subject.is_named else study.recommended
    try:
        twisted = None if scheme == Plain() else drawn(scheme)
        return path_marks(times, drawn(Plain()), twisted, scheme.name), ", and sampled paths"
    except Error:
        return [], " (no paths can be drawn from this law)"


def _ruin_paths(subject: Subject[RuinByDate]) -> Panel:
    length, span = _lengths(subject.study)
    samples, drawn = _reserves(subject, np.linspace(0, span, _POINTS))
    marks: list[Mark] = [Curve([0, span], [0, 0], "boundary", "ruin"), *samples]
    if length <= span:
        label = "most likely ruin" if subject.is_rare else "mean path"
        marks += [Curve([0, length], [1, 0], "likeliest", label), Dots([length], [0], "minimiser")]
    highest = max([1, *(np.nanmax(mark.y) for mark in samples if isinstance(mark, Curve))])
    caption = f"The capital over calendar time{drawn}.{subject.remark}"
    heights = -0.15, 1.05 * min(highest, 3)
    return Panel(marks, "time$/n$", "capital$/n$", caption, (0, 1.02 * span), heights)


def _ratio_panel(subject: Subject[WalkStudy]) -> Panel:
    """The rate is the least cost of a crossing at any time up to the ratio."""
    study, rate = subject.study, to_float(subject.study.rate)
    ratio = to_float(study.problem.horizon)
    found = (to_float(step.value) for step in study.steps() if step.name == CRITICAL_RATIO[0])
    critical = next(found, None)
    scale = ratio if critical is None else min(critical, 8 * ratio)
    span = 1.5 * max(scale, min(ratio, 4 * scale))
    line = reachable([Section(ZERO, Rational(span), ONE)], study.model.support)
    over_time = ExponentOverTime([(s, study.over_time.parts[0][1]) for s in line], study.standard)
    ratios = np.linspace(0, span, _POINTS)[1:]
    rates = np.minimum.accumulate(over_time.values(ratios, reach=3 * rate))
    marks: list[Mark] = [Curve(ratios, rates, "function", "rate")]
    if critical is not None and critical < span:
        marks.append(Rule(critical, "guide", "critical ratio", upright=True))
    if ratio < span:
        marks.append(Dots([ratio], [rate], "minimiser", "this problem"))
    caption = "The rate against the time allowed. Below the critical ratio, the twist is stronger."
    return Panel(marks, "within$/n$", "rate", caption, (0, span), (0, 2.5 * rate))


def _panels(
    draw_paths: Callable[[Subject[Any]], Panel], subject: Subject[WalkStudy]
) -> list[Panel]:
    """A verdict, and a steady state, show the exponent of the moment as a walk does."""
    if subject.judged or subject.study.problem.horizon == oo or not subject.is_rare:
        return walk_panels(subject, draw_paths)
    return [draw_paths(subject), _ratio_panel(subject)]


queue_panels, ruin_panels = partial(_panels, _queue_paths), partial(_panels, _ruin_paths)
