"""Adaptive quadrature and summation that account for all of the mass.

Branch and bound keeps an upper bound on the mass of every panel and tail, and always takes the
largest. So no peak is missed, however narrow or far. A panel is split until Gauss-Legendre's error
on it is small, by the bound from an ellipse on which the integrand is analytic (Petras, 2002).
`acb.integral` uses the same bound, but evaluates the formulas afresh for each θ and each moment,
and its plain enclosures are too wide where H and θ·g cancel.

On an arm that is not enclosed, estimates stand in for the bounds that are missing: the difference
from Fejér's rule for the error, and samples for the mass of a panel or a tail.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import acb, arb

from lda.calculus.integration import asymptotics
from lda.calculus.integration.atoms import exponentials, weighted_moment
from lda.calculus.integration.integrand import Arm, Form, Node, exponent
from lda.calculus.integration.panels import BLOCK, MAJOR, RHO, Panel, failure, whole

Order = tuple[int, ...]

_MOST_SPLITS = 6000
_MOST_TERMS = 400_000
_PROBED_FROM, _PROBES = 32, (1, 1.25, 1.5, 2)
"""A tail with no bound is followed to this u at least, and probed at these multiples of it."""
_RESOLVED = 100
"""Two rules are compared only where the bound on a panel is within this factor of their result."""
_INFINITY = arb.pos_inf()


def _degrees(bits: int) -> list[int]:
    """A few degrees only, so that nearby values of θ use the same nodes."""
    return [math.ceil((bits / 3 + 8) * share) for share in (0.2, 0.4, 0.6, 0.8, 1)]


def _monomial(statistics: Sequence[arb], order: Order) -> arb:
    return math.prod(
        (g for g, k in zip(statistics, order, strict=True) for _ in range(k)), start=arb(1)
    )


def _upper(bound: arb) -> arb:
    return bound.upper() if bound.is_finite() else _INFINITY


@dataclass(frozen=True)
class _Bound:
    """On a box, the weight and each |g| are at most these, and the weight varies on this scale."""

    weight: arb
    statistics: Sequence[arb]
    scale: arb

    def moment(self, order: Order) -> arb:
        return _upper(self.weight * _monomial(self.statistics, order))


@dataclass(frozen=True)
class Share:
    """A panel's integral, and the degree of the rule that gave it."""

    panel: Panel
    value: arb
    degree: int


class Quadrature:
    """The moments of some arms at one θ, which may be a ball. Use it inside `precision`."""

    def __init__(self, arms: Sequence[Arm], point: Sequence[arb], bits: int) -> None:
        self.arms, self.point, self.bits = arms, point, bits
        self._coefficients: dict[Form, list[arb]] = {}
        self._bounds: dict[tuple[Panel, bool], _Bound] = {}
        self._weights: dict[tuple[Panel, int, bool], list[arb]] = {}
        self._tails: dict[tuple[Arm, float, Order], arb] = {}
        self._integrals: dict[Order, arb] = {}

    def _taylor_bound(self, panel: Panel, form: Form, on_ellipse: bool) -> _Bound | None:
        """The lesser of the plain enclosure and Taylor's formula about the panel's centre."""
        found = panel.enclosure(form, on_ellipse)
        if found is None:
            return None
        if form not in self._coefficients:
            self._coefficients[form] = form.coefficients(self.point, self.bits + 32)
        coefficients, tangents = self._coefficients[form], panel.tangents(form)
        height = slope = arb(0)
        plain = curvature = acb(0)
        for j, c in enumerate(coefficients):
            height, slope = height + c * tangents[j], slope + c * tangents[len(coefficients) + j]
            plain, curvature = plain + c * found.values[j], curvature + c * found.curvatures[j]
        reach = panel.radius * MAJOR if on_ellipse else panel.radius
        steepness, bend = slope.abs_upper(), curvature.abs_upper()
        rise = bend if on_ellipse else curvature.real.upper().max(arb(0))
        top = min(_upper(plain.real), _upper(height + reach * (steepness + reach * rise / 2)))
        scale = 1 / (steepness + bend.sqrt() + 1 / panel.width)
        return _Bound(_upper(top.exp() * found.factor), found.statistics, scale)

    def _bound(self, panel: Panel, on_ellipse: bool) -> _Bound:
        if (panel, on_ellipse) not in self._bounds:
            found = [self._taylor_bound(panel, form, on_ellipse) for form in panel.arm.forms]
            if not (on_ellipse or any(found)):
                weight = _upper(_upper(exponent(panel.range, self.point)).exp())
                scale = panel.width / _RESOLVED if panel.is_fine else arb(0)
                found = [_Bound(weight, [g.abs_upper() for g in panel.range[1]], scale)]
            unknown = _Bound(_INFINITY, [arb(1)] * len(self.point), arb(0))
            best = min(filter(None, found), key=lambda bound: bound.weight, default=unknown)
            self._bounds[panel, on_ellipse] = best
        return self._bounds[panel, on_ellipse]

    def _term(self, node: Node, order: Order) -> arb:
        return abs(exponent(node, self.point).upper().exp() * _monomial(node[1], order))

    def _beyond(self, arm: Arm, u: float, order: Order) -> arb:
        """A proved bound on the mass from u on."""
        if (arm, u, order) not in self._tails:
            self._tails[arm, u, order] = self._tail_bound(arm, u, order)
        return self._tails[arm, u, order]

    def _tail_bound(self, arm: Arm, u: float, order: Order) -> arb:
        tail = arm.tail(u, self.bits)
        if tail is not None:
            factors = [*self.point, *map(arb, order)]
            parts = map(asymptotics.scaled, [*tail.statistics, *tail.log_sizes], factors)
            with contextlib.suppress(asymptotics.NoExpansionError):
                return _upper(tail.asymptotics.integral(asymptotics.total(tail.log_weight, *parts)))
        return _INFINITY

    def _probed(self, arm: Arm, u: float, order: Order) -> arb:
        """An estimate of the mass from u on, if the integrand falls there."""
        if u < _PROBED_FROM:
            return _INFINITY
        terms = [self._term(arm.evaluate(arb(u * k), self.bits)[0], order) for k in _PROBES]
        sizes = [term.upper() for term in terms if term.is_finite()]
        if sizes and sizes[-1] > sizes[0]:
            return _INFINITY
        return _upper(u * sum(sizes, arb(0)))

    def _sampled(self, panel: Panel, order: Order) -> arb:
        """An estimate of the mass, with room for a log-concave peak beside each local maximum."""
        if not panel.is_fine:
            return _INFINITY
        terms = [self._term(node, order) for node in panel.samples]
        sizes = [term.upper() for term in terms if term.is_finite() and term.upper() > 0]
        peaks = [
            here * here / min(before, after)
            for before, here, after in zip(sizes, sizes[1:], sizes[2:], strict=False)
            if before <= here >= after
        ]
        return _upper(max(map(_upper, [*sizes, *peaks]), default=arb(0)) * panel.width)

    def _is_loose(self, panel: Panel, mass: arb, tolerance: arb) -> bool:
        """Whether its bound is infinite, or matters where its centre is far from mattering."""
        if not mass.is_finite():
            return True
        centre = exponent(panel.middle[0], self.point).upper().exp()
        return bool(centre * panel.width < tolerance < mass)

    def _mass(self, panel: Panel, order: Order, tolerance: arb) -> arb:
        """An upper bound on the integral of the absolute value, proved if the arm is enclosed."""
        arm = panel.arm
        if panel.is_tail:
            return (self._beyond if arm.has_tail_bound else self._probed)(arm, panel.low, order)
        mass = _upper(self._bound(panel, False).moment(order) * panel.width)
        if arm.has_tail_bound and arm.length == math.inf and self._is_loose(panel, mass, tolerance):
            # Far out, a box may overflow or be very loose. Few starts are used, as each is dear.
            grain = 2 ** max(int(panel.low).bit_length() - 2, 0) if arm.is_lattice else 0.5
            mass = min(mass, self._beyond(arm, panel.low // grain * grain, order))
        return mass if arm.is_enclosed or mass.is_finite() else self._sampled(panel, order)

    def _least_mass(self, panel: Panel, order: Order) -> arb:
        """Roughly the mass near its centre. This sets the tolerance, and bounds nothing."""
        if panel.is_tail:
            return arb(0)
        scale = 1 if panel.arm.is_lattice else self._bound(panel, False).scale
        mass = self._term(panel.middle[0], order) * scale
        return mass.lower() if mass.is_finite() and mass > 0 else arb(0)

    def rule(self, panel: Panel, degree: int, order: Order, second: bool = False) -> arb:
        weights, heights, *statistics = panel.columns(degree, second)
        if (panel, degree, second) not in self._weights:
            terms = exponentials(heights, statistics, self.point)
            self._weights[panel, degree, second] = list(map(operator.mul, weights, terms))
        return weighted_moment(self._weights[panel, degree, second], statistics, order)

    def _share(self, panel: Panel, order: Order, tolerance: arb) -> Share | None:
        """None if the panel must be split first."""
        if panel.is_tail:
            return None
        if panel.arm.is_lattice:
            is_short = panel.high - panel.low <= BLOCK
            return Share(panel, self.rule(panel, 0, order), 0) if is_short else None
        size = self._bound(panel, True).moment(order) * panel.radius * 64 / (15 * (RHO**2 - 1))
        if not (size.is_finite() or panel.arm.is_enclosed):
            return self._agreed(panel, order, tolerance) if panel.is_fine else None
        for degree in _degrees(self.bits):
            # Trefethen (2008), Theorem 4.5, where n + 1 is the number of nodes.
            error = size / RHO ** (2 * degree - 2)
            if error <= tolerance:
                value = self.rule(panel, degree, order) + arb(0, error.upper())
                return Share(panel, value, degree) if value.is_finite() else None
        return None

    def _agreed(self, panel: Panel, order: Order, tolerance: arb) -> Share | None:
        degree, zeroth = _degrees(self.bits)[2], (0,) * len(order)
        mass = self.rule(panel, degree, zeroth)
        if not self._mass(panel, zeroth, tolerance) < _RESOLVED * mass.upper():
            return None
        value = self.rule(panel, degree, order)
        second = self.rule(panel, 2 * degree, order, second=True)
        if not (value + second).is_finite() or abs(value - second) > tolerance:
            return None
        return Share(panel, value.union(second) + arb(0, tolerance), degree)

    def _search(self, order: Order) -> Iterator[Share | arb]:
        """The panels that matter, and then a ball for each of the others."""
        waiting: list[tuple[arb, bool, int, Panel]] = []
        serial, splits, tolerance = itertools.count(), 0, arb(0)
        fresh, unit = [whole(arm, self.bits) for arm in self.arms], arb(2) ** -self.bits
        is_lattice = self.arms[0].is_lattice
        while True:
            for panel in fresh:
                tolerance = max(tolerance, self._least_mass(panel, order) * unit)
                # Tails go first and then the newest, so that a divergence shows at once.
                rank = -self._mass(panel, order, tolerance), not panel.is_tail, -next(serial)
                heapq.heappush(waiting, (*rank, panel))
            if not waiting or -waiting[0][0] <= tolerance:
                break
            panel = heapq.heappop(waiting)[-1]
            share = self._share(panel, order, tolerance)
            fresh = panel.children if share is None else []
            splits += share is None
            if splits > (_MOST_TERMS // BLOCK if is_lattice else _MOST_SPLITS):
                raise failure()
            if share is not None:
                yield share
        yield from (arb(0, -entry[0]) for entry in waiting)

    def shares(self) -> list[Share]:
        """The panels that hold all of the mass that matters."""
        return [part for part in self._search((0,) * len(self.point)) if isinstance(part, Share)]

    def integral(self, order: Order) -> arb:
        if order not in self._integrals:
            parts = (p.value if isinstance(p, Share) else p for p in self._search(order))
            self._integrals[order] = sum(parts, arb(0))
        return self._integrals[order]
