"""Pictures of a crossing: the boundary with its paths, and the exponent of a moment in time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.sampled import on_floats
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import Process
from lda.problems.crossing import T
from lda.problems.plans import Size, portable
from lda.problems.schemes import Plain, Sequential
from lda.problems.walks import Phase, Schedule, Walks
from lda.render.pictures import Curve, Dots, Mark, Panel, Role, Rule
from lda.theory.processes.master import Master
from lda.theory.processes.study import ProcessStudy
from lda.theory.sides.band import BandStudy
from lda.theory.walks.study import WalkStudy
from lda.workflow.pictures import sampling
from lda.workflow.pictures.subject import Subject, padded

CrossingSubject = Subject[WalkStudy | ProcessStudy | BandStudy[Any]]
_STEPS = 512


def _times(subject: CrossingSubject) -> list[float]:
    """The most likely times, and then the witness."""
    points = [*subject.study.points, *([subject.witness[:1]] if subject.witness else [])]
    return [to_float(time) for (time,) in points if is_finite(time)]


def time_span(subject: CrossingSubject) -> float:
    """The horizon, unless all that matters happens long before it."""
    last, horizon = max(_times(subject), default=0), to_float(subject.study.problem.horizon)
    if horizon <= 8 * last or (not last and horizon < math.inf):
        return horizon
    return 2.5 * last or 1.0


def time_grid(subject: CrossingSubject, span: float) -> Array:
    early = span * np.geomspace(1e-6, 1 / _STEPS, 8)
    return np.unique([*np.linspace(0, span, _STEPS + 1), *early, *_times(subject)])


def _boundary(subject: CrossingSubject, times: Array) -> Array:
    return on_floats(subject.study.problem.boundary, T)(times)


def _stopped(subject: CrossingSubject, times: Array, paths: Array) -> Array:
    """Each path until it first meets a boundary."""
    sides = subject.study.problem.boundaries.items()
    met = [sign * (paths - on_floats(boundary, T)(times)) >= 0 for sign, boundary in sides]
    return sampling.stopped(paths, np.any(met, axis=0) & (times > 0))


def path_marks(times: Array, plain: Array, twisted: Array | None, name: str) -> list[Mark]:
    drawn = [] if twisted is None else [Curve(times, twisted, "sampled", f"sampled by {name}")]
    return [*drawn, Curve(times, plain, "unsampled", "plain samples")]


def _path_panel(
    subject: CrossingSubject,
    span: float,
    likeliest: Callable[[Array], Array],
    drawn: Sequence[Mark],
    words: str,
    name: str,
) -> Panel:
    times = time_grid(subject, span)
    boundary, path = _boundary(subject, times), likeliest(times)
    best = np.array(
        [to_float(t) for (t,) in subject.study.points if is_finite(t) and subject.is_rare]
    )
    passages = np.fmin.reduce([_boundary(subject, best * (1 + s)) for s in (-1e-12, 0, 1e-12)])
    marks: list[Mark] = [
        Curve(times, boundary, "boundary", "boundary $e(t)$"),
        Curve(times, path, "likeliest", "most likely path" if subject.is_rare else "mean path"),
        *drawn,
        Dots(best, passages, "minimiser"),
    ]
    samples = np.concatenate([[0], *(np.ravel(m.y) for m in drawn if isinstance(m, Curve))])
    finite = boundary[np.isfinite(boundary)]
    seen = [
        *path,
        *passages,
        *np.nanquantile(samples, [0.002, 0.998]),
        finite.min() if finite.size else 0,
    ]
    low, high = padded(seen)
    high = max(high, min(padded(finite)[1], high + 0.6 * (high - low)))
    caption = f"The boundary, with the {marks[1].label}{words}.{subject.remark}"
    return Panel(marks, "$t$", name, caption, (0, span), (low, high))


def exponent_panel(
    subject: CrossingSubject,
    times: Array,
    cost: Array,
    curves: dict[str, Array],
    name: str,
    caption: str,
) -> Panel:
    """The cost of crossing at each time, and the curves, of which the first is the subject's."""
    if not curves:
        name = "exponent"
        caption = "The cost of crossing at each time, whose least value is the rate."
    roles: list[Role] = ["moment", "tangent"]
    marks: list[Mark] = [
        Curve(times, values, role, label)
        for (label, values), role in zip(curves.items(), roles, strict=False)
    ]
    order, bound = to_float(subject.moment), subject.bound
    best = [to_float(t) for (t,) in subject.study.points if is_finite(t)]
    marks += [
        Curve(times, order * cost, "function", rf"${order:g}\times$cost of crossing at $t$"),
        Rule(bound, "bound", subject.bound_label),
        Dots(best, [bound] * len(best), "minimiser", "most likely time"),
    ]
    lowest = min(
        [bound, *(padded(values, 0)[0] for values in curves.values() if np.isfinite(values).any())]
    )
    if subject.witness and subject.judgement and subject.judgement.moment_rate is not None:
        value = to_float(subject.judgement.moment_rate)
        marks.append(Dots([to_float(subject.witness[0])], [value], "witness", "witness"))
        lowest = min(lowest, value) if math.isfinite(value) else lowest
    # A small shortfall is magnified, as far as the shape of the curves can still be seen.
    gap = bound - lowest
    height = 0.5 * bound if gap < 1e-4 * bound else min(max(0.5 * bound, gap), 6 * gap)
    ranges = (0, float(times[-1])), (lowest - 0.08 * (height + gap), bound + height)
    return Panel(marks, "$t$", name, caption, *ranges)


def _schedules(
    subject: CrossingSubject, law: Increments, n: float, rng: np.random.Generator
) -> tuple[list[Schedule], str]:
    """The scheme's own; or if it has no fixed twists, the large-deviations twist throughout."""
    study = subject.study
    if isinstance(subject.scheme, Plain) or not subject.is_rare:
        return [], ""
    plan = subject.judgement.plan(Size(sympy.Rational(str(n)))) if subject.judgement else None
    if isinstance(plan, Walks):
        chosen = rng.choice(len(plan.schedules), sampling.PATHS, p=plan.weights)
        return [plan.schedules[i] for i in chosen], subject.scheme.name
    usable = study.twist[0] in law.domain and law.twistable
    schedule: Schedule = (Phase(math.inf, *portable(study.twist)),)
    return [schedule] * (sampling.PATHS if usable else 0), Sequential.name


def walk_samples(subject: CrossingSubject, span: float) -> tuple[list[Mark], str]:
    rng, law = np.random.default_rng(subject.seed), subject.study.problem.model
    assert isinstance(law, Increments)
    n = sampling.speed(subject.n, to_float(subject.study.rate), span)
    times = sampling.walk_times(n, span)

    def drawn(schedules: Sequence[Schedule]) -> Array:
        paths = sampling.walks(rng, law, schedules, times, n)
        return _stopped(subject, times, paths)

    try:
        plain = drawn([()] * sampling.PATHS)
        scheme = subject.scheme if subject.is_named else subject.study.recommended
        schedules, name = _schedules(replace(subject, scheme=scheme), law, n, rng)
        marks = path_marks(times, plain, drawn(schedules) if schedules else None, name)
    except Error:
        return [], " (no paths can be drawn from this law)"
    return marks, f" and sampled paths at n = {n:g}"


def _walk_paths(subject: Subject[WalkStudy]) -> Panel:
    study, span = subject.study, time_span(subject)
    mean = to_float(study.model.mean) if is_finite(study.model.mean) else math.nan
    time, level = map(
        to_float, (study.passage.at, study.passage.level) if subject.is_rare else (0 * T,) * 2
    )

    def likeliest(t: Array) -> Array:
        return np.where(t > time, level + mean * (t - time), level * t / time if time else 0)

    return _path_panel(subject, span, likeliest, *walk_samples(subject, span), "$S_k/n$")


def walk_panels(
    subject: Subject[WalkStudy], draw_paths: Callable[[Subject[Any]], Panel] = _walk_paths
) -> list[Panel]:
    study, paths = subject.study, draw_paths(subject)
    if not subject.is_rare:
        return [paths]
    times, curves = time_grid(subject, time_span(subject))[1:], {}
    for scheme in dict.fromkeys([subject.scheme, *[Sequential()] * (not subject.is_named)]):
        is_judged = replace(subject, scheme=scheme).judgement is not None
        if over_time := is_judged and study.moment_over_time(scheme, subject.moment):
            curves[scheme.name] = over_time.values(times, reach=2 * subject.bound)
    depth = max((subject.bound - padded(values, 0)[0] for values in curves.values()), default=0)
    cost = study.over_time.values(times, reach=subject.bound + max(depth, 0))
    caption = (
        f"The exponent of the {subject.moment_name}, from the paths that cross at time t. "
        "A scheme is efficient just if its curve nowhere falls below the dotted line."
    )
    name = f"exponent of the {subject.moment_name}"
    panels = [paths, exponent_panel(subject, times, cost, curves, name, caption)]
    return panels[::-1] if subject.judged and curves else panels


def process_samples(
    subject: CrossingSubject, span: float, shift: Expr, name: str
) -> tuple[list[Mark], str]:
    rng, times = np.random.default_rng(subject.seed), np.linspace(0, span, _STEPS + 1)
    n, process = (
        sampling.speed(subject.n, to_float(subject.study.rate), None),
        subject.study.problem.model,
    )
    assert isinstance(process, Process)

    def drawn(path: Expr) -> Array:
        paths = sampling.processes(rng, process, times, n)
        paths += np.nan_to_num(on_floats(path, T)(times))
        return _stopped(subject, times, paths)

    marks = path_marks(times, drawn(0 * T), None if shift == 0 else drawn(shift), name)
    return marks, f" and sampled paths at n = {n:g}"


def process_panels(subject: Subject[ProcessStudy]) -> list[Panel]:
    study, span, judgement = subject.study, time_span(subject), subject.judgement
    exponent = judgement.exponent if judgement else None
    master = exponent if isinstance(exponent, Master) else None
    shift = master.shift.path if master else study.most_likely_path
    shift = 0 * T if isinstance(subject.scheme, Plain) else shift
    samples = process_samples(subject, span, shift, subject.scheme.name if master else "twist")
    likeliest = on_floats(study.most_likely_path, T)
    paths = _path_panel(subject, span, likeliest, *samples, r"$X_t/\sqrt{n}$")
    if not subject.is_rare:
        return [paths]
    times = time_grid(subject, span)[1:]
    cost = on_floats(study.boundary**2 / (2 * study.process.variance), T)(times)
    curves = {subject.scheme.name: on_floats(master.formula, T)(times)} if master else {}
    caption = (
        f"The master function of {subject.scheme.name} against its bound. The shift is efficient "
        "just if it nowhere falls below the dotted line."
    )
    name = "master function"
    panels = [paths, exponent_panel(subject, times, cost, curves, name, caption)]
    return panels[::-1] if subject.judged and curves else panels
