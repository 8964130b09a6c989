"""The least q with P(S > q) ≤ tail, by the secant method in a bracket; and the mean beyond it."""

import math
from dataclasses import dataclass, replace

from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import fraction
from lda.calculus.arithmetic.constants import is_finite, order, to_float
from lda.calculus.arithmetic.interval import Interval
from lda.errors import PrecisionError
from lda.theory.exact.contour import Value
from lda.theory.exact.distribution import Distribution, working
from lda.theory.exact.leaves import exactly
from lda.theory.exact.tail import first_point

_ROUGH_BITS = 24
_TIE_BITS = 38
"""Atoms that share no lattice are told apart in floats, to so many bits."""
_LEAST_JUMP = 2.0**-20
"""A tie is believed only after an atom with this share of the tail."""
_END_BITS = 34
"""So far from an end, floats can tell its tail from that of the end itself."""
_EFFORTS = 0.5, 0.1
"""The share of the usual effort for each of many tails, and for a first try at it."""
_MOST_PROBES = 200
_FURTHEST = 1e4
"""In the logarithmic coordinate. Nearer an end than this, a level has too many digits."""


@dataclass(frozen=True)
class _Probe:
    """`score` falls as x grows, about linearly in y, and is 0 at the quantile. `side` is −1 below
    the quantile, 1 at it or above, and 0 if the tail is not known well enough to tell.
    """

    x: Expr
    y: arb
    side: int
    score: arb
    ratio: Value
    """P(S > x) over the tail."""


class Quantile:
    """`low` and `high` bracket it. They are equal if it is known exactly, as an atom."""

    def __init__(self, distribution: Distribution, tail: Expr, bits: int) -> None:
        self._distribution, self._quick = map(distribution.with_effort, _EFFORTS)
        if distribution.transform.support.discrete:  # Less effort would cost it digits of floats.
            self._distribution = distribution
        self._tail, self._support = tail, distribution.transform.support
        self._scale, self._probes = distribution.search.scale, list[_Probe]()
        with working(bits):
            atomic = distribution.transform.atomic
            self._atoms = atomic.support if atomic and atomic.support.span is not None else None
            span = to_float(self._atoms.span) if self._atoms else None
            is_fine = atomic and (span is None or 0 < span < self._scale * 2.0**-_TIE_BITS)
            self._bits = min(bits, _TIE_BITS) if is_fine else bits
            self._atoms = None if is_fine else self._atoms
            self._allows_ties = self._support.discrete
            self.low, self.high = self._at_an_end() or self._search()
            if self._is_false_tie():
                self._allows_ties, self._probes = False, []
                self.low, self.high = self._search()

    def _is_false_tie(self) -> bool:
        """Whether the tail only tends to the one asked for, as to the pd of a dominant loan."""
        is_tied = any(p.side > 0 and not p.ratio.ball <= 1 for p in self._probes)
        is_close = any(p.side < 0 and self._is_near(p.ratio.ball) for p in self._probes)
        return self._allows_ties and is_tied and is_close

    def _is_near(self, ratio: arb) -> bool:
        return bool(ratio - 1 < _LEAST_JUMP * exactly(1 / self._tail - 1).min(arb(1)))

    def _level(self, y: arb) -> Expr:
        """From a coordinate that is logarithmic towards each end, and 0 at the centre."""
        centre, low, high = self._distribution.centre, self._support.low, self._support.high
        if not is_finite(low) and not is_finite(high):
            return centre + fraction(self._scale * y.sinh())
        end = low if is_finite(low) and (y < 0 or not is_finite(high)) else high
        outward = 1 if end == high else -1
        return end + fraction(exactly(centre - end) * (-outward * y).exp())

    def _coordinate(self, x: Expr) -> arb:
        centre, low, high = self._distribution.centre, self._support.low, self._support.high
        if not is_finite(low) and not is_finite(high):
            return (exactly(x - centre) / self._scale).asinh().mid()
        end = low if is_finite(low) and (order(x, centre) < 0 or not is_finite(high)) else high
        ratio = (exactly(x - end) / exactly(centre - end)).log()
        return (ratio if end == low else -ratio).mid()

    def _probe(self, x: Expr, closed: bool = False) -> _Probe:
        """No more digits are computed than the distance from the quantile calls for."""
        best = min((abs(float(p.score)) for p in self._probes), default=1.0)
        most = max(self._bits, _END_BITS) + 16
        most += max(0, int(-float(exactly(self._tail).log()))).bit_length()
        guess = _ROUGH_BITS - 3 * math.log2(min(max(best, 1e-300), 1))
        for bits, source in ((min(int(guess), most), self._quick), (most, self._distribution)):
            found = source.probability([Interval(x, oo, closed)], bits)
            excess = found.rest.ball + exactly(found.whole - self._tail)
            if not excess.contains(0):
                break
        odds = found.ball / (1 - found.whole - found.rest.ball)
        wanted = exactly(self._tail) / exactly(1 - self._tail)
        score = (odds.log().asinh() - wanted.log().asinh()).mid()
        # On a lattice, a tail that agrees with the one asked for to every digit is a tie.
        is_tie = self._allows_ties and abs(excess) < found.size * arb(2) ** -_TIE_BITS
        side = -1 if excess > 0 else 1 if excess <= 0 or is_tie else 0
        ratio = replace(found.rest, ball=found.ball / exactly(self._tail))
        ratio = replace(
            ratio, is_proved=ratio.is_proved and (excess > 0 or excess <= 0 or not side)
        )
        probe = _Probe(
            x, self._coordinate(x), side, score if score.is_finite() else arb(1e9), ratio
        )
        self._probes.append(probe)
        return probe

    def _at_an_end(self) -> tuple[Expr, Expr] | None:
        """If the tail at an atom there is the one asked for, it is tried just inside too."""
        for inward, end in ((1, self._support.low), (-1, self._support.high)):
            if not (self._distribution.transform.atomic and is_finite(end)):
                continue
            if (side := self._probe(end, closed=inward < 0).side) == inward:
                return end, end
            size = arb(abs(to_float(end)) or self._scale) * 2.0**-_END_BITS
            inside = end + inward * fraction(size)
            if not side and self._probe(inside).side == inward:
                return (end, inside) if inward > 0 else (inside, end)
        return None

    def _atom_near(self, x: Expr, low: Expr, high: Expr) -> Expr | None:
        """A point strictly between two levels that may be an atom."""
        if self._atoms is None or self._atoms.atoms is None:
            return None
        points = [self._atoms.low]
        if span := self._atoms.span:
            above = first_point(self._atoms.atoms, x, closed=True)
            points = [above, above - span]
        return next((a for a in points if order(low, a) < 0 < order(high, a)), None)

    def _bracket(self) -> tuple[_Probe, _Probe]:
        """Steps from the centre that start at a few standard deviations, and double."""
        step = min(self._scale / abs(to_float(self._level(arb(1)) - self._level(arb(0)))), 1.0)
        ends: dict[int, _Probe] = {}
        y = step / 7
        while len(ends) < 2:
            if abs(y) > _FURTHEST:
                raise PrecisionError(
                    "The quantile lies too near the end of the support, or too far out, to be "
                    "found. Ask for a less extreme tail."
                )
            probe = self._probe(self._level(arb(y)))
            if probe.side:
                ends[probe.side] = probe
            step *= 2
            y += step if 1 not in ends else -step
        return ends[-1], ends[1]

    def _resolution(self, low: Expr, high: Expr) -> arb:
        ends = exactly(low), exactly(high)
        size = abs(ends[0]).min(abs(ends[1])).lower() if ends[0] * ends[1] > 0 else arb(self._scale)
        return size * arb(2) ** -(self._bits + 1)

    def _search(self) -> tuple[Expr, Expr]:
        low, high = self._bracket()
        recent, widths, tested = [low, high], [high.y - low.y], None
        for _ in range(_MOST_PROBES):
            least = self._resolution(low.x, high.x)
            atom = self._atom_near(high.x, low.x, high.x + fraction(least))
            if atom == high.x != tested and self._atom_near(high.x, low.x, high.x) is None:
                tested = atom
                if self._support.discrete or self._probe(atom, closed=True).side < 0:
                    return atom, atom
            x = self._next(recent, low, high, len(widths) > 3 and 2 * widths[-1] > widths[-4])
            if (atom := self._atom_near(x, low.x, high.x)) is not None:
                x = atom
            elif self._support.discrete and self._atoms and self._atoms.atoms:
                return (first_point(self._atoms.atoms, low.x, closed=False),) * 2
            elif exactly(high.x - low.x) < 4 * least:
                break
            elif abs(exactly(x - recent[-1].x)) < least:  # Step over it, to close the bracket.
                x = recent[-1].x - recent[-1].side * fraction(2 * least)
            probe = self._probe(x)
            if not probe.side:
                return self._around(probe, low, high, least)
            low, high = (probe, high) if probe.side < 0 else (low, probe)
            is_closing = abs(probe.score) < abs(recent[-1].score) / 4
            recent, widths = (
                [recent[-1], probe],
                [*widths[is_closing * len(widths) :], high.y - low.y],
            )
        return low.x, high.x

    def _next(self, recent: list[_Probe], low: _Probe, high: _Probe, is_slow: bool) -> Expr:
        for first, second in [] if is_slow else [recent, (low, high)]:
            y = second.y - second.score * (second.y - first.y) / (second.score - first.score)
            if low.y < y < high.y and max(abs(first.score), abs(second.score)) < 1e9:
                return self._level(y.mid())
        return self._level(((low.y + high.y) / 2).mid())

    def _around(self, probe: _Probe, low: _Probe, high: _Probe, least: arb) -> tuple[Expr, Expr]:
        """The nearest levels on each side at which the error of the tail does not hide its side."""
        slope = abs((high.ratio.ball - low.ratio.ball).mid()) / exactly(high.x - low.x)
        ends = []
        for side, end in ((-1, low), (1, high)):
            step = fraction(least.max(2 * probe.ratio.ball.rad() / slope))
            while side * order(end.x, x := probe.x + side * step) > 0:
                if self._probe(x).side == side:
                    break
                step *= 8
            else:
                x = end.x
            ends.append(x)
        return ends[0], ends[1]

    @property
    def value(self) -> Value:
        ends = [p.ratio for p in self._probes if p.x in (self.low, self.high)]
        found = sum((end * 0 for end in ends), Value(arb(0)))
        with working(self._bits):
            return replace(found, ball=exactly(self.low).union(exactly(self.high)))

    def shortfall(self) -> Value:
        """q + E(S − q)⁺/tail. It rises from its minimum at the slope 1 − P(S > q)/tail."""
        excess = self._distribution.mean_excess(self.high, self._bits + 4)
        with working(self._bits):
            ratios = [p.ratio.ball for p in self._probes if p.x == self.high]
            slope = (1 - ratios[0]).abs_upper() if ratios else arb(1)
            slack = arb(0).union(slope * exactly(self.high - self.low))
            mean = exactly(self.high) - slack + excess.ball / exactly(self._tail)
            return replace(excess, ball=mean)
