"""A vector mean: in the plane (Dieker and Mandjes, 2005, Figures 1 and 2), and beyond it."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Point
from lda.errors import PrecisionError
from lda.models.core.increments import Increments
from lda.render.pictures import Area, Bands, Curve, Dots, Mark, Panel, Rule
from lda.theory.standardised import Standardised
from lda.theory.study import Study
from lda.theory.vectors.study import VectorStudy
from lda.workflow.pictures.levels import Levels
from lda.workflow.pictures.subject import (
    Axis,
    Range,
    Subject,
    margin,
    nothing_to_draw,
    padded,
    runs,
)

_RADII = np.array([1, 1 / 3, 2 / 3, 4 / 3, 5 / 3])
"""Level curves lie where a normal law would have them at these shares of the main one's radius."""
_GRID = 301


class Space:
    """A vector law and a region, in the coordinates of `Standardised`."""

    def __init__(self, law: Increments, region: Expr) -> None:
        self.standard, self.region = Standardised(law, rational=True), region
        self.axes = [Axis(frame.origin, frame.unit) for frame in self.standard.frames]
        self.named = dict(zip(self.standard.variables, self.axes, strict=True))
        means = [marginal.mean for marginal in self.standard.marginals]
        if not is_finite(*means):
            raise nothing_to_draw("a coordinate has no finite mean.")
        self.mean = self.points([tuple(means)])[:, 0]
        used = [i for i, x in enumerate(self.named) if region.has(x)]
        self.is_flat = len(used) <= 2
        """Whether one plane shows the whole problem."""
        self.plane = sorted(list(dict.fromkeys([*used, 0, 1]))[:2])

    def points(self, points: Sequence[Point]) -> Array:
        """As (coordinate, point)."""
        rows = [self.standard.float_point(point) for point in points]
        return np.reshape(rows, (len(points), len(self.axes))).T

    def levels(self, centre: Array | None = None) -> Levels:
        zero = np.zeros(len(self.axes))
        return Levels(
            self.standard.extended_conjugate, self.plane, zero if centre is None else centre
        )

    def shown(self, points: Array) -> tuple[Array, Array]:
        """From the two standard coordinates of the plane."""
        first, second = (self.axes[i] for i in self.plane)
        return first.shown(points[0]), second.shown(points[1])

    def area(self, window: Sequence[Range]) -> Area:
        lines = np.array([np.linspace(*ends, _GRID) for ends in window])
        named = {self.standard.variables[i]: self.axes[i] for i in self.plane}
        return Area(*self.shown(lines), margin(self.region, named, np.meshgrid(*lines)), "event")

    def panel(self, marks: list[Mark], seen: Array, caption: str) -> Panel:
        """With equal scales, unless the coordinates differ much in their range."""
        first, second = axes = [self.axes[i] for i in self.plane]
        units = np.array([to_float(axis.unit) for axis in axes])
        ends = np.array([padded(row, 0.14) for row in seen])
        widths = np.ptp(ends, axis=1) * units
        if to_scale := bool(widths.max() < 2.5 * widths.min()):
            more = (np.maximum(widths, widths[::-1] * [1.15, 0.75]) - widths) / units
            ends += np.outer(more, [-0.5, 0.5])
        window = [(low, high) for low, high in ends.tolist()]
        marks = [*marks, Dots(*self.shown(self.mean[self.plane, None]), "mean", "mean")]
        marks += [] if self.region == sympy.true else [self.area(window)]
        if any(
            self.standard.marginals[i].support.mass(s) != 0 for i in self.plane for s in (-1, 1)
        ):
            caption += " A curve that reaches the edge of the support follows it."
        if len(self.axes) > 2:
            caption += " The other coordinates are left free."
        names = (axis.label(f"x_{{{i + 1}}}") for axis, i in zip(axes, self.plane, strict=True))
        ranges = first.window(window[0]), second.window(window[1])
        return Panel(marks, next(names), next(names), caption, *ranges, to_scale=to_scale)


def _rate_curves(space: Space, level: float, label: str) -> tuple[list[Mark], Array]:
    curves = space.levels().curves((level * _RADII**2).tolist())
    main, others = space.shown(curves[:, 0]), space.shown(curves[:, 1:])
    return [Curve(*main, "function", label), Curve(*others, "level")], curves[:, 0]


def law_panels(law: Increments) -> list[Panel]:
    space = Space(law, sympy.true)
    marks, seen = _rate_curves(space, 1, r"$\Lambda^*(x)=1$")
    caption = "Level curves of the rate function Λ*, at 1/9, 4/9, 1, 16/9 and 25/9."
    return [space.panel(marks, seen, caption)]


def _moment_curves(
    subject: Subject[Study], space: Space, theta: Point
) -> tuple[list[Mark], Array] | None:
    """Λ* + (r − 1)(θ·x − Λ(θ)) has the level curves of the law twisted by −(r − 1)·θ."""
    power, law = subject.moment - 1, space.standard.law
    fall = tuple(-power * value for value in theta)
    if (
        not any(theta)
        or not law.admits(fall)
        or space.standard.extended_conjugate.jet(space.standard.float_twist(fall)) is None
    ):
        return None
    above = subject.bound + to_float(law.cgf_at(*fall) + power * law.cgf_at(*theta))
    if not 0 < above < np.inf:
        return None
    curves = space.levels(space.standard.float_twist(fall)).curves(
        (above * _RADII[:3] ** 2).tolist()
    )
    weight = r"\theta\cdot x-\Lambda(\theta)"
    weight = weight if power == 1 else f"{to_float(power):g}({weight})"
    label = rf"$\Lambda^*+{weight}=$ {subject.bound_label}"
    main, others = space.shown(curves[:, 0]), space.shown(curves[:, 1:])
    return [Curve(*main, "moment", label), Curve(*others, "moment level")], curves[:, 0]


def plane_panel(subject: Subject[Study], space: Space, level: float, with_moment: bool) -> Panel:
    """`level` is Λ* at the first minimiser."""
    study, rare = subject.study, subject.is_rare and level > 0
    label = r"$\Lambda^*=$ rate" if with_moment else r"$\Lambda^*=\Lambda^*(x^*)$"
    marks, seen = _rate_curves(space, level if rare else 1, label if rare else r"$\Lambda^*=1$")
    caption = f"The event, shaded, with level curves of the rate function Λ*.{subject.remark}"
    twists = subject.twists(len(space.axes)) if with_moment and rare else []
    if len(twists) == 1 and (found := _moment_curves(subject, space, twists[0])):
        # The dashed curve can be vast, and the view follows it only so far.
        low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
        near = found[1].clip(low - 1.1 * (high - low), high + 1.1 * (high - low))
        marks, seen = marks + found[0], np.hstack([seen, near])
        caption += (
            f" The dashed curves are those of the exponent of the {subject.moment_name} under "
            f"{subject.scheme.name}, which is efficient just if the event does not reach inside "
            "the bold one."
        )
    points = space.points(study.points if rare else [])[space.plane]
    witness = space.points([subject.witness] if subject.witness else [])[space.plane]
    marks.append(Dots(*space.shown(points), "minimiser", "minimiser $x^*$"))
    marks.append(Dots(*space.shown(witness), "witness", "witness"))
    return space.panel(marks, np.hstack([seen, points, witness]), caption)


def coordinate_panel(subject: Subject[Study], space: Space) -> Panel:
    """Which coordinates the event moves, in any dimension."""
    if not subject.is_rare:
        raise nothing_to_draw(
            f"the region has over two dimensions, and no minimiser.{subject.remark}"
        )
    spreads = [
        m.spread if not is_finite(m.variance) or m.variance == 0 else sympy.sqrt(m.variance)
        for m in space.standard.marginals
    ]
    scales = np.array([to_float(a.unit / s) for a, s in zip(space.axes, spreads, strict=True)])
    index = np.arange(1.0, len(scales) + 1)

    def moved(point: Point) -> Array:
        return np.asarray((space.points([point])[:, 0] - space.mean) * scales)

    first, *others = subject.study.points[:12]
    marks: list[Mark] = [
        Rule(0, "guide"),
        Dots(index, moved(first), "minimiser", "minimiser $x^*$"),
    ]
    marks += [Curve([i, i], [0, y], "level") for i, y in zip(index, moved(first), strict=True)]
    marks += [Dots(index + 0.12, moved(point), "measured", "other minimisers") for point in others]
    if subject.witness:
        marks.append(Dots(index - 0.12, moved(subject.witness), "witness", "witness"))
    caption = "How far each coordinate of the most likely point lies from its mean."
    ticks = index[:: -(-len(index) // 12)].tolist()
    window = 0.4, len(index) + 0.6
    return Panel(
        marks, "coordinate", "standard deviations from the mean", caption, window, None, ticks
    )


def _ray_panels(subject: Subject[Study], space: Space) -> list[Panel]:
    """Along the means of the twists s·θ*, on which Λ* is known without a search."""
    if not is_finite(*subject.study.twist):
        return []
    theta, conjugate = (
        space.standard.float_twist(subject.study.twist),
        space.standard.extended_conjugate,
    )
    shares = np.linspace(-1.4, 1.4, 29 if conjugate.slow else 281)
    rates, means = np.full(len(shares), np.nan), np.full((len(theta), len(shares)), np.nan)
    for i, share in enumerate(shares):
        try:
            jet = conjugate.jet(share * theta)
        except PrecisionError:
            continue
        if jet is not None:
            rates[i], means[:, i] = share * theta @ jet[1] - jet[0], jet[1]
    inside = margin(space.region, space.named, list(means)) >= -1e-9
    rate = to_float(subject.study.rate)
    marks: list[Mark] = [
        Curve(shares, rates, "function", r"$\Lambda^*$"),
        Dots([1], [rate], "minimiser", "minimiser $x^*$"),
        Dots([0], [0], "mean", "mean"),
        Bands(runs(shares, inside), "event", "event"),
    ]
    caption = "The rate function along the means of the twists s·θ*, which lead to the minimiser."
    name = r"$\Lambda^*(\nabla\Lambda(s\,\theta^*))$"
    return [Panel(marks, "$s$", name, caption, (-1.4, 1.4), (-0.1 * rate, 2.2 * rate))]


def mean_panels(subject: Subject[VectorStudy]) -> list[Panel]:
    study = subject.study
    space = Space(study.law, study.region)
    if space.is_flat:
        return [plane_panel(subject, space, to_float(study.rate), with_moment=True)]
    return [coordinate_panel(subject, space), *_ray_panels(subject, space)]
