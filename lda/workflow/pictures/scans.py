"""Pictures of a scan: where it stops, and what it costs to stop it at each mean."""

import math

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.errors import Error
from lda.problems.plans import portable
from lda.problems.walks import Phase, Schedule
from lda.render.pictures import Area, Bands, Curve, Dots, Mark, Panel, Rule
from lda.theory.scans.study import ScanStudy
from lda.workflow.pictures import sampling, space
from lda.workflow.pictures.crossings import path_marks
from lda.workflow.pictures.subject import Subject, padded, runs
from lda.workflow.pictures.transform import Transform


def _excess(study: ScanStudy, times: Array, sums: Array) -> Array:
    """t·g(s/t) − 1, or how far t lies outside the window: at least 0 where the scan stops."""
    first, last = map(to_float, study.window)
    with np.errstate(all="ignore"):
        (g,) = FloatFunction([study.problem.continued], study.problem.variables)([sums / times])
        inside = np.minimum(times - first, last - times) / last + 1e-12
        return np.nan_to_num(np.minimum(times * g - 1, inside), nan=-1)


def _samples(subject: Subject[ScanStudy], span: float) -> tuple[list[Mark], str]:
    study, rng = subject.study, np.random.default_rng(subject.seed)
    n = sampling.speed(subject.n, to_float(study.rate), span)
    times = sampling.walk_times(n, span)
    twists = [
        stop.theta for stop in study.infimum.minimisers[:4] if stop.is_finite and subject.is_rare
    ]
    schedules = [(Phase(math.inf, *portable(theta)),) for theta in twists if study.law.twistable]

    def drawn(chosen: list[Schedule]) -> Array:
        paths = sampling.walks(
            rng, study.law, (chosen * sampling.PATHS)[: sampling.PATHS], times, n
        )
        return sampling.stopped(paths, _excess(study, times, paths) >= 0)

    try:
        marks = path_marks(
            times, drawn([()]), drawn(list(schedules)) if schedules else None, r"$\theta^*$"
        )
    except Error:
        return [], ""
    return marks, f", and sampled paths at n = {n:g}"


def _stopping_panel(subject: Subject[ScanStudy]) -> Panel:
    study = subject.study
    last = to_float(study.window[1])
    stops = study.infimum.minimisers[:4] if subject.is_rare else []
    ends = [(to_float(stop.time), to_float(stop.time * stop.point[0])) for stop in stops]
    span = min(last, 3 * max((time for time, _ in ends), default=last))
    drawn, words = _samples(subject, span)
    marks: list[Mark] = [Curve([0, t], [0, s], "likeliest", "most likely path") for t, s in ends]
    marks += [*drawn, *(Dots([t], [s], "minimiser") for t, s in ends)]
    seen = np.concatenate([[0], *(np.ravel(m.y) for m in marks if isinstance(m, Curve))])
    ranges = (0.0, 1.04 * span), padded(seen, 0.25)
    times, sums = (np.linspace(*limits, 401) for limits in ranges)
    marks.append(Area(times, sums, _excess(study, *np.meshgrid(times, sums)), "the scan stops"))
    caption = f"Where the scan stops, with the most likely paths there{words}.{subject.remark}"
    return Panel(marks, "$t=k/n$", "$S_k/n$", caption, *ranges)


def _cost_panel(subject: Subject[ScanStudy]) -> Panel:
    study = subject.study
    transform, rate = Transform(study.law), to_float(study.rate)
    axis = transform.axis
    stops = [
        s for s in study.infimum.others if to_float(s.value) < 3 * rate and is_finite(*s.point)
    ]
    best = [axis.standard(x) for (x,) in study.points]
    witness = [axis.standard(x) for x in (subject.witness or ())[:1]]
    window = transform.window([*best, *witness, *(axis.standard(s.point[0]) for s in stops)])
    y = transform.grid(*window, *best)
    rates = transform.rate(y)
    costs = study.exponent((to_float(axis.origin) + to_float(axis.unit) * y)[None], rates)
    marks: list[Mark] = [
        Curve(axis.shown(y), costs, "function", "cost of stopping"),
        Rule(rate, "bound", "rate"),
        Dots(axis.shown(best), [rate] * len(best), "minimiser", "minimiser $x^*$"),
        *(Rule(x, "moment", "witness", upright=True) for x in axis.shown(witness).tolist()),
        Dots(axis.shown([0]), [0], "mean", "mean"),
        Bands([axis.window(ends) for ends in runs(y, np.isfinite(costs))], "event", "can stop"),
    ]
    caption = "The cost of stopping with the mean x. Its least value is the rate."
    name = r"$\Lambda^*(x)\cdot\max(\delta,\,1/g(x))$"
    return Panel(
        marks, axis.label("x"), name, caption, axis.window(window), (-0.1 * rate, 2.5 * rate)
    )


def line_panels(subject: Subject[ScanStudy]) -> list[Panel]:
    costs = [_cost_panel(subject)] if subject.is_rare else []
    return [_stopping_panel(subject), *costs]


def space_panels(subject: Subject[ScanStudy]) -> list[Panel]:
    """The event is drawn as the means that can stop the scan by the end of its window."""
    study = subject.study
    stage = space.Space(study.law, sympy.Ge(study.problem.g, 1 / study.window[1], evaluate=False))
    if not stage.is_flat:
        return [space.coordinate_panel(subject, stage)]
    level = to_float(study.rate / study.time) if subject.is_rare else 0
    return [space.plane_panel(subject, stage, level, with_moment=False)]
