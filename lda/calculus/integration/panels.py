"""The parts into which an arm is split, with their nodes and enclosures, which serve every θ."""

from __future__ import annotations

import functools
import math

from flint import acb, arb

from lda.calculus.arithmetic.balls import precision
from lda.calculus.integration.integrand import Arm, Enclosure, Form, Node
from lda.errors import PrecisionError

Rule = tuple[tuple[arb, arb], ...]

RHO = 4
"""The sum of the ellipse's semi-axes, over the panel's half-width: each node gains four bits."""
MAJOR, _MINOR = (RHO + 1 / RHO) / 2, (RHO - 1 / RHO) / 2
BLOCK = 16
"""So few points of a lattice cost less to add than to bound."""
_FURTHEST, _FURTHEST_POINT = 2.0**14, 2.0**52


def failure() -> PrecisionError:
    return PrecisionError(
        "A numerical integral did not converge: its integrand is too sharp, too rough or too "
        "heavy-tailed. Rescale the law, or write its density in a simpler form."
    )


@functools.lru_cache(maxsize=64)
def _gauss_legendre(degree: int, bits: int) -> Rule:
    with precision(bits):
        return tuple(arb.legendre_p_root(degree, k, weight=True) for k in reversed(range(degree)))


@functools.lru_cache(maxsize=8)
def _fejer(degree: int, bits: int) -> Rule:
    """Fejér's first rule, on the Chebyshev points."""
    with precision(bits):
        cosines = [(arb(k) / (2 * degree)).cos_pi() for k in range(4 * degree)]

        def weight(k: int) -> arb:
            waves = range(1, degree // 2 + 1)
            terms = (cosines[2 * j * k % (4 * degree)] / (4 * j * j - 1) for j in waves)
            return 2 * (1 - 2 * sum(terms, arb(0))) / degree

        return tuple((cosines[k], weight(k)) for k in range(1, 2 * degree, 2))


class Panel:
    """The u from low up to high on an arm, with all that is known of them for every θ."""

    def __init__(self, arm: Arm, low: float, high: float, bits: int) -> None:
        self.arm, self.low, self.high, self.bits = arm, low, high, bits
        self.is_tail = high == math.inf
        self._columns: dict[tuple[int, bool], list[tuple[arb, ...]]] = {}
        self._enclosures: dict[tuple[Form, bool], Enclosure | None] = {}
        self._tangents: dict[Form, list[arb]] = {}
        if not self.is_tail:
            last = arb(high) - int(arm.is_lattice)
            self.centre, self.radius = (last + low) / 2, (last - low) / 2
            self.width = arb(high) - low

    @functools.cached_property
    def children(self) -> list[Panel]:
        low, high, is_lattice = self.low, self.high, self.arm.is_lattice
        if self.is_tail:
            middle = max(2 * low, BLOCK if is_lattice else 1.0)
        else:
            middle = (low + high) // 2 if is_lattice else (low + high) / 2
        is_too_far = self.is_tail and middle > (_FURTHEST_POINT if is_lattice else _FURTHEST)
        if is_too_far or not low < middle < high:
            raise failure()
        return [Panel(self.arm, a, b, self.bits) for a, b in ((low, middle), (middle, high))]

    @functools.cached_property
    def middle(self) -> tuple[Node, int]:
        point = self.centre.floor() if self.arm.is_lattice else self.centre
        return self.arm.evaluate(point, self.bits)

    @functools.cached_property
    def range(self) -> Node:
        """H and the statistics on the whole panel, whether or not they are smooth."""
        height, *statistics = self.arm.function([arb(self.centre, self.radius)], self.middle[1])
        return height, statistics

    @property
    def is_fine(self) -> bool:
        """Whether it is narrow enough for samples to stand in for a bound that is missing."""
        return self.high - self.low <= max(self.low, 8) / 8

    @functools.cached_property
    def samples(self) -> list[Node]:
        """The integrand at evenly spaced points, from just before the panel to just after it."""
        points = [self.centre + self.radius * k / 2 for k in range(-3, 4)]
        if self.arm.is_lattice:
            points = [u.floor().max(arb(0)) for u in points]
        return [self.arm.evaluate(u, self.bits)[0] for u in points]

    def tangents(self, form: Form) -> list[arb]:
        if form not in self._tangents:
            self._tangents[form] = form.tangents([self.centre], self.middle[1])
        return self._tangents[form]

    def enclosure(self, form: Form, on_ellipse: bool) -> Enclosure | None:
        if (form, on_ellipse) not in self._enclosures:
            across, up = (MAJOR, _MINOR) if on_ellipse else (1, 0)
            box = acb(self.centre + arb(0, across * self.radius), arb(0, up * self.radius))
            self._enclosures[form, on_ellipse] = form.on(box, self.middle[1])
        return self._enclosures[form, on_ellipse]

    def points(self, degree: int, second: bool = False) -> list[tuple[arb, arb]]:
        """The u and the weights of Gauss-Legendre's rule or the second rule, or of the lattice."""
        if self.arm.is_lattice:
            return [(arb(k), arb(1)) for k in range(int(self.low), int(self.high))]
        working = self.bits + 96
        rule = (_fejer if second else _gauss_legendre)(degree, working)
        with precision(working):
            return [(self.centre + self.radius * root, self.radius * w) for root, w in rule]

    def columns(self, degree: int, second: bool = False) -> list[tuple[arb, ...]]:
        """At those points: the weights, H, and each statistic."""
        if (degree, second) not in self._columns:
            nodes = (
                (w, self.arm.evaluate(u, self.bits)[0]) for u, w in self.points(degree, second)
            )
            rows = [(weight, height, *statistics) for weight, (height, statistics) in nodes]
            self._columns[degree, second] = list(zip(*rows, strict=True))
        return self._columns[degree, second]


@functools.lru_cache(maxsize=128)
def whole(arm: Arm, bits: int) -> Panel:
    return Panel(arm, 0, arm.length, bits)
