"""What the inversion needs of a law: log E exp(z·X) at complex z, and where the law lives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import acb, arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.inversion.nodes import Complexes, Nodes
from lda.calculus.inversion.tables import Allowance, Table, TooManyPointsError
from lda.models.core.support import Support

Evaluation = Callable[["Leaf", Nodes], Complexes]

_ASSUMED_DECAY = 1 / 25
"""Where no bound is known, a density's transform is taken to fall at least like this power."""
_RIPPLE_REACH, _RIPPLE_COST = 64, 2e5
"""In twists, the frequency beyond which a ripple is below 5 %; and the microseconds allowed."""


class Transform:
    """A measure on the line of mass at most 1, built from leaves.

    In its `support` the masses are not used, and `atoms` is a lattice that holds every point where
    the measure is not smooth: its atoms, and the kinks of its density. None means unknown.
    """

    support: Support
    parts: Sequence[Transform] = ()

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        """The logarithm of the transform, given those of the leaves. It rises with each of them,
        so bounds on the leaves give a bound on the whole.
        """
        raise NotImplementedError

    def edge(self, side: int) -> float:
        """How far the domain of Λ reaches from 0 on one side."""
        return min((part.edge(side) for part in self.parts), default=math.inf)

    @property
    def ball_cost(self) -> float:
        """Microseconds for each node in balls; infinite if it can be evaluated only in floats."""
        return sum(part.ball_cost + 6 for part in self.parts)

    @property
    def float_cost(self) -> float:
        """Microseconds for each node in floats."""
        return sum(part.float_cost + 0.1 for part in self.parts)

    @property
    def is_proved(self) -> bool:
        """Whether its balls and its envelope are rigorous."""
        return all(part.is_proved for part in self.parts)

    @functools.cached_property
    def atomic(self) -> Transform | None:
        """Its atoms alone, if it has any."""
        return self if self.support.discrete else self._atomic()

    def _atomic(self) -> Transform | None:
        return None

    @property
    def unshifted(self) -> tuple[Transform, Expr]:
        """Without a constant term, which would cost floats their digits; and that term."""
        return self, ZERO

    def table(self, theta: float, allowance: Allowance) -> Table:
        """The twisted probabilities of a discrete measure, if they can be listed."""
        raise TooManyPointsError

    def tables(self, theta: float, allowance: Allowance) -> tuple[Table, Table]:
        """Two tables whose convolution it is. Its tail can be read from them as they are."""
        return self.table(theta, allowance), Table.unit(theta)

    def recursion(self, level: Expr, side: int, effort: float) -> tuple[arb, arb] | None:
        """The mass and the mean excess beyond a level between two points of its lattice, on one
        side, if a recursion gives them within the effort.
        """
        return None

    def log_at(self, nodes: Nodes) -> Complexes:
        return self.fold(lambda leaf, at: leaf.log_at(at), nodes)

    def _on_axis(
        self, value: Callable[[Leaf, Nodes], arb], theta: arb, heights: tuple[arb, arb] | None
    ) -> arb:
        nodes = Nodes.real(theta, heights)
        return self.fold(lambda leaf, at: np.array([acb(value(leaf, at))]), nodes)[0].real

    def log_mass(self, theta: arb) -> arb:
        """Λ at a real point of its domain."""
        return self._on_axis(lambda leaf, at: leaf.log_mass(at.theta), theta, None)

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        """A bound on the real part of Λ(θ + it), for t from low to high."""

        def bound(leaf: Leaf, at: Nodes) -> arb:
            return (
                leaf.log_envelope(at.theta, *at.heights) if at.heights else leaf.log_mass(at.theta)
            )

        return self._on_axis(bound, theta, (low, high))

    def rounding(self, theta: arb) -> float:
        """A bound on the error of the transform in floats on a line, over its value at θ."""

        def raised(leaf: Leaf, at: Nodes) -> arb:
            return leaf.log_mass(at.theta) + leaf.rounding(at.theta)

        own = self.own_rounding(theta)
        return own + abs(float(self._on_axis(raised, theta, None) - self.log_mass(theta)))

    def own_rounding(self, theta: arb) -> float:
        """What its own arithmetic adds to that of its leaves, if that matters."""
        return 0.0

    def leaves(self, theta: arb) -> list[tuple[Leaf, arb, arb]]:
        """Each leaf that adds to the sum, with its twist and the factor that scales it."""
        found = []

        def note(leaf: Leaf, at: Nodes) -> arb:
            if at.heights:
                found.append((leaf, at.theta, at.heights[0]))
            return leaf.log_mass(at.theta)

        self._on_axis(note, theta, (arb(1), arb(1)))
        return found

    def width(self, theta: arb, level: float, bits: int) -> float:
        """The narrowest feature of the twisted law that may show in so many bits of a tail. The
        transform may die away and yet return, but it then does so before the frequency 2π/width.
        """
        widths = [leaf.own_width(at) * float(factor) for leaf, at, factor in self.leaves(theta)]
        return min([*widths, half_span(self.atomic.support) if self.atomic else math.inf])

    def ripple(self, theta: float) -> float:
        """The relative error of a smooth formula for the tail at this twist, if the transform dies
        away and returns. A return at the frequency t is a sawtooth with the period 2π/t.
        """
        deviation = self.moments(theta)[1]
        slope, span = max(abs(theta), 1 / deviation), float(self.support.span or 0)
        highest = min(_RIPPLE_REACH * slope, math.pi / span if span else math.inf)
        count = int(min(highest * deviation, _RIPPLE_COST / (1 + self.float_cost))) + 2
        nodes = Nodes.line(arb(theta), arb(1 / deviation / math.tau), count, False)
        heights = self.log_at(nodes).real
        sizes = np.exp(heights - heights[0])
        returns = sizes - np.minimum.accumulate(sizes)
        return float(np.nanmax(math.pi * returns * slope / np.hypot(slope, nodes.z.imag)))

    @functools.cached_property
    def moments(self) -> Callable[[float], tuple[float, float]]:
        return functools.lru_cache(maxsize=16)(self._rough_moments)

    def _rough_moments(self, theta: float) -> tuple[float, float]:
        """The twisted mean and standard deviation, from differences of Λ on the side towards 0."""
        step = -theta / 3
        while True:
            low, middle, high = (self.log_mass(arb(theta) + k * arb(step)) for k in range(3))
            bend = float(low + high - 2 * middle)
            if not bend > 1:  # Below rounding it is overstated, which errs towards more nodes.
                noise = 1e-15 * (1 + abs(float(middle))) * (not self.is_proved)
                return float(middle - low) / step, math.sqrt(max(bend, noise)) / abs(step)
            step /= 4


def half_span(support: Support) -> float:
    span: Expr | None = support.span
    return 0.0 if span is None else float(span) / 2 or math.inf


class Leaf(Transform):
    """A measure that is evaluated directly. A subclass sets `support` and the costs, and gives
    `log_at`, `rounding` and `edge`. All else is optional: `_atomic` if it has both atoms and a
    density, `table` if it can list its twisted probabilities, and a proved `log_envelope`.
    """

    ball_cost: float = math.inf
    float_cost: float = 1.0
    is_proved: bool = False
    may_return: bool = False
    """Whether it is to be expected to die away and yet return, as far as its envelope allows."""

    def log_at(self, nodes: Nodes) -> Complexes:
        """Λ at the nodes, on any branch: in balls if they are, which needs a finite `ball_cost`."""
        raise NotImplementedError

    def rounding(self, theta: arb) -> float:
        raise NotImplementedError

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        return leaf(self, nodes)

    def log_mass(self, theta: arb) -> arb:
        if self.is_proved:
            return self.log_at(Nodes.real(theta))[0].real
        return arb(self._float_mass(float(theta)))

    @functools.cached_property
    def _float_mass(self) -> Callable[[float], float]:
        def at(theta: float) -> float:
            return float(self.log_at(Nodes(np.array([complex(theta)]), arb(theta)))[0].real)

        return functools.lru_cache(maxsize=64)(at)

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        """For a density it must be concave in log(low), so that its slope bounds its tail."""
        if self.atomic:
            return self.log_mass(theta)
        return (
            self.log_mass(theta) - _ASSUMED_DECAY / 2 * ((low * self.own_width(theta)) ** 2).log1p()
        )

    def own_width(self, theta: arb) -> float:
        return half_span(self.support) if self.support.discrete else self.moments(float(theta))[1]
