"""Pictures of a scalar law and of its sample mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.render.pictures import Bands, Curve, Dots, Mark, Panel, Rule
from lda.theory.means.study import LineStudy
from lda.workflow.pictures.subject import Range, Subject, margin, padded, runs
from lda.workflow.pictures.transform import Transform

_FURTHEST = 12
"""A side of the region whose rate is more than so many times the least is left off."""


def _tangents(transform: Transform, points: Sequence[Expr]) -> list[tuple[Expr, float, float]]:
    """Each point that has a finite twist other than 0, with that twist scaled, and Λ* there."""
    law = transform.law
    inside = [x for x in points if x in law.support.means and transform.axis.standard(x)]
    return [
        (x, to_float(law.twist_at(x) * law.spread), to_float(law.rate_at(x)))
        for x in inside
        if is_finite(law.twist_at(x))
    ]


def rate_panel(transform: Transform, window: Range, points: Sequence[Expr], label: str) -> Panel:
    law, axis = transform.law, transform.axis
    marked = [axis.standard(x) for x in points]
    y = transform.grid(*window, 0, *marked)
    rates, heights = transform.rate(y), [to_float(law.rate_at(x)) for x in points]
    top = min(padded([0, *rates], 0.08)[1], 2.4 * max(heights, default=0) or 5)
    marks: list[Mark] = [Curve(axis.shown(y), rates, "function", r"$\Lambda^*(x)$")]
    for x, z, rate in (touching := _tangents(transform, points)):
        line = rate + z * (np.array(window) - axis.standard(x))
        marks.append(Curve(axis.shown(window), line, "tangent", r"tangent, of slope $\theta^*$"))
    marks.append(Dots(axis.shown(marked), heights, "minimiser", label))
    if is_finite(law.mean):
        marks.append(Dots(axis.shown([0]), [0], "mean", "mean"))
    caption = "The rate function Λ*." + " The slope of its tangent is the twist θ*." * bool(
        touching
    )
    ranges = axis.window(window), (-0.05 * top, top)
    return Panel(marks, axis.label("x"), r"$\Lambda^*(x)$", caption, *ranges)


def cgf_panel(transform: Transform, points: Sequence[Expr]) -> Panel:
    """Where the mean is many deviations from 0, its linear term would hide the curvature."""
    axis, touching = transform.axis, _tangents(transform, points)
    twists = [z for _, z, _ in touching]
    low, high = padded([0, *twists], 0.55) if any(twists) else (-2.0, 2.0)
    rim = (high - low) / 12
    low, high = max(low, transform.domain[0] - rim), min(high, transform.domain[1] + rim)
    ends = [end for end in transform.domain if low < end < high]
    z = np.union1d(np.linspace(low, high, 401), [0, *twists, *ends])
    unit, drift = to_float(axis.unit), to_float(axis.origin / axis.unit)
    drift *= (whole := abs(drift) <= 6 * (high - low))
    name = r"$\Lambda(\theta)$" if whole else r"$\Lambda(\theta)-\theta\cdot\mathrm{mean}$"
    values = transform.cgf(z) + drift * z
    marks: list[Mark] = [Rule(0, "guide"), Rule(0, "guide", upright=True)]
    marks.append(Curve(z / unit, values, "function", name))
    seen = values[np.abs(z[:, None] - [*ends, np.inf]).min(axis=1) > rim / 6].tolist()
    for x, twist, rate in touching:
        slope = axis.standard(x) + drift
        line = slope * np.array([low, high]) - rate
        seen += [-1.3 * rate, slope * twist - rate]
        marks += [
            Curve(
                [low / unit, high / unit], line, "tangent", "tangent" + ", of slope $x^*$" * whole
            ),
            Dots([twist / unit], [slope * twist - rate], "minimiser", r"twist $\theta^*$"),
            Dots([0], [-rate], "measured", r"$-\Lambda^*(x^*)$"),
        ]
    marks += [Rule(end / unit, "bound", "end of the domain", upright=True) for end in ends]
    caption = "The cumulant generating function Λ" + ("." if whole else ", less its linear term.")
    caption += " Its tangent at the twist meets θ = 0 at −Λ*(x*)." * bool(touching)
    return Panel(marks, r"$\theta$", name, caption, (low / unit, high / unit), padded(seen))


def law_panels(law: Increments, points: Sequence[Expr]) -> list[Panel]:
    transform = Transform(law)
    points = [x for x in points if x in law.support.means]
    window = transform.window([transform.axis.standard(x) for x in points])
    return [rate_panel(transform, window, points, "$x^*$"), cgf_panel(transform, points)]


def _inside(study: LineStudy, transform: Transform, y: Array) -> Mask:
    return np.asarray(margin(study.region, {X: transform.axis}, [y]) >= 0)


def _event(study: LineStudy, transform: Transform, window: Range) -> Bands:
    """An interval too thin for the grid is drawn as a line."""
    axis, y = transform.axis, np.linspace(*window, 2001)
    exact = [(axis.standard(i.low), axis.standard(i.high)) for i in study.line.intervals or []]
    thin = [(a, a) for a, b in exact if b - a < 6 * (y[1] - y[0]) and window[0] <= a <= window[1]]
    found = [*thin, *runs(y, _inside(study, transform, y))]
    return Bands([axis.window(ends) for ends in found], "event", "event")


def _moment_panel(
    subject: Subject[LineStudy], transform: Transform, window: Range, event: Bands
) -> Panel:
    """Λ*(x) + (r − 1) · max(θ·x − Λ(θ)), over the scheme's twists."""
    study, axis, law = subject.study, transform.axis, transform.law
    marked = [axis.standard(x) for x in [*study.nearest, *(subject.witness or ())]]
    y = transform.grid(*window, *marked)
    lines = [
        to_float(theta * axis.unit) * y + to_float(theta * axis.origin - law.cgf_at(theta))
        for (theta,) in subject.twists(1)
    ]
    values = transform.rate(y) + to_float(subject.moment - 1) * np.max(lines, axis=0)
    inside = _inside(study, transform, y) | np.isin(y, marked)
    lowest = [axis.standard(x) for (x,) in study.points]
    marks: list[Mark] = [
        event,
        Curve(axis.shown(y), values, "moment level"),
        Curve(axis.shown(y), np.where(inside, values, np.nan), "moment", subject.scheme.name),
        Rule(subject.bound, "bound", subject.bound_label),
        Dots(
            axis.shown(lowest), values[np.searchsorted(y, lowest)], "minimiser", "minimiser $x^*$"
        ),
    ]
    if subject.witness and window[0] <= marked[-1] <= window[1]:
        marks.append(Dots(axis.shown(marked[-1:]), values[y == marked[-1]], "witness", "witness"))
    shown = [subject.bound, *values[np.isin(y, lowest)], padded(values, 0)[0]]
    low, high = padded(shown, 0.08)
    caption = (
        f"The exponent of the {subject.moment_name} under {subject.scheme.name}. The scheme is "
        "efficient just if it nowhere falls below the dotted line on the event."
    )
    ranges = axis.window(window), (low, high + 0.6 * (high - low))
    return Panel(marks, axis.label("x"), f"exponent of the {subject.moment_name}", caption, *ranges)


def _out_of_reach(study: LineStudy) -> list[Expr]:
    """The nearest point of an impossible region."""
    try:
        parts = solution_set(study.region, X, Interval())
    except Error:
        return []
    points = [part.nearest(study.law.origin) for part in parts]
    return sorted(points, key=lambda x: abs(to_float(x - study.law.origin)))[:1]


def line_panels(subject: Subject[LineStudy]) -> list[Panel]:
    study = subject.study
    transform, minimisers = Transform(study.law), [x for (x,) in study.points]
    near = [
        x for x, rate in study.rates.items() if to_float(rate) <= _FURTHEST * to_float(study.rate)
    ]
    near = _out_of_reach(study) if study.rate == oo else near
    marked = [transform.axis.standard(x) for x in (*near, *(subject.witness or ())) if is_finite(x)]
    window = transform.window([y + 0.1 * np.sign(y) * (study.rate == oo) for y in marked])
    event = _event(study, transform, window)
    minimisers = [x for x in minimisers if is_finite(x) and subject.is_rare]
    rate = rate_panel(transform, window, minimisers, "minimiser $x^*$")
    caption = f"{rate.caption} The event is shaded.{subject.remark}"
    rate = replace(rate, marks=[*rate.marks, event], caption=caption)
    panels = [rate, cgf_panel(transform, minimisers)]
    if not (subject.is_rare and subject.twists(1) and (subject.judged or subject.witness)):
        return panels
    moment = _moment_panel(subject, transform, window, event)
    return [moment, rate] if subject.judged else [*panels, moment]
