"""Pictures of a lower boundary, which are the reflected problem's turned back; and of two."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.sampled import on_floats
from lda.problems.crossing import T
from lda.problems.schemes import Plain, Sequential
from lda.render.pictures import Curve, Dots, Mark, Panel
from lda.theory.sides.band import BandStudy
from lda.theory.sides.process_plans import ProcessBand
from lda.theory.sides.process_verdicts import Masters
from lda.theory.sides.study import NAMES, Side, SidesStudy
from lda.theory.walks.study import WalkStudy
from lda.workflow.pictures import crossings
from lda.workflow.pictures.subject import Subject, padded

Draw = Callable[[Subject[Any]], list[Panel]]
_IN_VIEW = 4.5
"""A far side that costs more than this times the bound cannot spoil the most likely shift."""


def _alone(subject: Subject[SidesStudy[Any]], side: Side[Any]) -> Subject[Any]:
    return replace(subject, study=side.study, scheme=side.facing(subject.scheme))


def _has_paths(panel: Panel) -> bool:
    return any(mark.role == "boundary" for mark in panel.marks if isinstance(mark, Curve))


def _turned(mark: Mark) -> Mark:
    assert isinstance(mark, Curve | Dots)
    label = "lower boundary" if mark.role == "boundary" else mark.label
    return replace(mark, y=-np.asarray(mark.y), label=label)


def _upside_down(panel: Panel) -> Panel:
    assert panel.y_range is not None
    low, high = panel.y_range
    return replace(panel, marks=list(map(_turned, panel.marks)), y_range=(-high, -low))


def lower_panels(draw: Draw, subject: Subject[SidesStudy[Any]]) -> list[Panel]:
    panels = draw(_alone(subject, subject.study.near))
    return [_upside_down(panel) if _has_paths(panel) else panel for panel in panels]


def _span(subject: Subject[BandStudy[Any]]) -> float:
    """Long enough for a far side that can spoil a twist."""
    sides = (
        s for s in subject.study.possible if to_float(s.study.rate) <= _IN_VIEW * subject.bound
    )
    own = (crossings.time_span(replace(_alone(subject, side), scheme=Plain())) for side in sides)
    return max([crossings.time_span(subject), *own])


def _band_panel(
    subject: Subject[BandStudy[Any]],
    times: Array,
    likeliest: dict[int, Array],
    samples: tuple[list[Mark], str],
    name: str,
) -> Panel:
    """`likeliest` has the most likely path to each side, in that side's signs."""
    edges = {s: on_floats(e, T)(times) for s, e in subject.study.problem.boundaries.items()}
    paths = [sign * path for sign, path in likeliest.items()]
    marks: list[Mark] = [Curve(times, [*edges.values()], "boundary", "boundaries"), *samples[0]]
    if paths:
        marks.append(Curve(times, paths, "likeliest", "most likely path to each"))
    drawn = np.concatenate([[0], *(np.ravel(m.y) for m in samples[0] if isinstance(m, Curve))])
    nearest = [sign * np.nanmin(sign * edge) for sign, edge in edges.items()]
    seen = [*np.ravel(paths), *np.nanquantile(drawn, [0.002, 0.998]), *nearest]
    caption = f"The two boundaries, with the most likely path to each{samples[1]}.{subject.remark}"
    return Panel(marks, "$t$", name, caption, (0, float(times[-1])), padded(seen, 0.15))


def _with_exponents(
    subject: Subject[BandStudy[Any]],
    paths: Panel,
    times: Array,
    costs: list[Array],
    moments: dict[int, Array],
) -> list[Panel]:
    name = f"exponent of the {subject.moment_name}"
    caption = (
        f"The {name} under {subject.scheme.name}, from the paths that meet each boundary at "
        "time t. The scheme is efficient if neither curve falls below the dotted line."
    )
    curves = {f"{subject.scheme.name}, {NAMES[sign]}": row for sign, row in moments.items()}
    panel = crossings.exponent_panel(subject, times, np.fmin.reduce(costs), curves, name, caption)
    return [panel, paths] if subject.judged and curves else [paths, panel]


def walk_band_panels(subject: Subject[BandStudy[WalkStudy]]) -> list[Panel]:
    span, sides = _span(subject), subject.study.possible if subject.is_rare else []
    times, likeliest = crossings.time_grid(subject, span), {}
    for side in sides:
        time, level = to_float(side.study.passage.at), to_float(side.study.passage.level)
        likeliest[side.sign] = np.where(times <= time, level * times / (time or np.inf), np.nan)
    paths = _band_panel(subject, times, likeliest, crossings.walk_samples(subject, span), "$S_k/n$")
    if not sides:
        return [paths]
    shown = subject if subject.is_named else replace(subject, scheme=Sequential())
    found, times, reach = shown.judgement and shown.judgement.exponent, times[1:], 4 * subject.bound
    moments = (
        {s: e.values(times, reach) for s, e in found.items()} if isinstance(found, dict) else {}
    )
    costs = [side.study.over_time.values(times, reach) for side in sides]
    return _with_exponents(shown, paths, times, costs, moments)


def process_band_panels(subject: Subject[ProcessBand]) -> list[Panel]:
    span, sides = _span(subject), subject.study.possible if subject.is_rare else []
    times, sign = crossings.time_grid(subject, span), subject.study.near.sign
    found = subject.judgement and subject.judgement.exponent
    masters = {sign: found.near, -sign: found.far} if isinstance(found, Masters) else {}
    shift = sign * masters[sign].shift.path if masters else ZERO
    samples = crossings.process_samples(subject, span, shift, subject.scheme.name)
    likeliest = {s.sign: on_floats(s.study.most_likely_path, T)(times) for s in sides}
    paths = _band_panel(subject, times, likeliest, samples, r"$X_t/\sqrt{n}$")
    if not sides:
        return [paths]
    times = times[1:]
    costs = [
        on_floats(s.study.boundary**2 / (2 * s.study.process.variance), T)(times) for s in sides
    ]
    moments = {s.sign: on_floats(masters[s.sign].formula, T)(times) for s in sides if masters}
    return _with_exponents(subject, paths, times, costs, moments)
