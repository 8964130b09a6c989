"""A density cut at its local minima, into parts that a sampler can invert one by one."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb

from lda.calculus.integration.adaptive import Quadrature, Share
from lda.calculus.integration.integrand import Arm, arms
from lda.calculus.integration.panels import Panel
from lda.calculus.integration.piece import Piece

_SHALLOW = 0.5
"""A local minimum of the log-density that is less deep than this does not part two modes."""

Span = tuple[float, float, int, Share]
"""A panel's ends in the signed coordinate, that sign, and the panel."""


@dataclass(frozen=True)
class Mode:
    """Its coordinate is u on the second arm of the piece, and −u on the first."""

    arms: Sequence[Arm]
    low: float
    high: float
    centre: float
    width: float
    top: arb
    mass: arb

    def height(self, v: float) -> float:
        """The log-density at centre + width · v, less that at the centre."""
        u = self.centre + self.width * arb(v)
        height = self.arms[int(u > 0)].evaluate(abs(u), 48)[0][0] - self.top
        return float(height) if height.is_finite() else -math.inf


def _minima(heights: Sequence[tuple[float, arb]]) -> list[float]:
    """The places of the local minima that have higher ground on both sides."""
    found = []
    top = bottom = heights[0][1]
    place = heights[0][0]
    for u, height in heights:
        if min(top, height) - bottom > _SHALLOW:
            found.append(place)
            top = bottom = height
        if height > top:
            top = bottom = height
        elif height < bottom:
            bottom, place = height, u
    return found


def _mass(quadrature: Quadrature, span: Span, low: float, high: float) -> arb:
    """The rule that suffices for a panel suffices for a part of it."""
    start, end, side, share = span
    if low <= start and end <= high:
        return share.value
    first, last = sorted((side * max(low, start), side * min(high, end)))
    return quadrature.rule(Panel(share.panel.arm, first, last, quadrature.bits), share.degree, ())


def _modes(quadrature: Quadrature, run: Sequence[Span]) -> list[Mode]:
    """The modes in a run of adjacent panels."""
    heights = sorted(
        (side * float(u), height.mid())
        for _, _, side, share in run
        for (u, _), height in zip(
            share.panel.points(share.degree), share.panel.columns(share.degree)[1], strict=True
        )
    )
    found = []
    for low, high in itertools.pairwise([run[0][0], *_minima(heights), run[-1][1]]):
        inside = [(u, height) for u, height in heights if low <= u <= high]
        centre, top = max(inside, key=lambda node: node[1])
        lower = (abs(u - centre) for u, height in inside if height < top - 1)
        masses = (_mass(quadrature, s, low, high) for s in run if s[0] < high and s[1] > low)
        width, mass = min(lower, default=high - low), sum(masses, arb(0))
        found.append(Mode(quadrature.arms, low, high, centre, width, top, mass))
    return found


def modes(piece: Piece, bits: int, apart: bool) -> list[Mode]:
    """The modes of a piece with a finite end. If `apart`, none lies on both of its arms."""
    quadrature = Quadrature(arms(piece, ()), [], bits)
    spans: list[Span] = []
    for share in quadrature.shares():
        side = -1 if share.panel.arm is quadrature.arms[0] else 1
        low, high = sorted((side * share.panel.low, side * share.panel.high))
        spans.append((low, high, side, share))
    runs: list[list[Span]] = []
    for span in sorted(spans, key=lambda span: span[0]):
        if runs and runs[-1][-1][1] == span[0] and not (apart and span[0] == 0):
            runs[-1].append(span)
        else:
            runs.append([span])
    return [mode for run in runs for mode in _modes(quadrature, run)]
