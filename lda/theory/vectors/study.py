"""What to draw for a vector sample mean at one n: covers, mixtures and the default scheme."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.infimum import Point
from lda.calculus.optimize.branch import Branch, Iterate, whitening
from lda.calculus.optimize.sqp import FloatMinimum
from lda.models.core.law import Law
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.schemes import Adaptive, Plain, Scheme, Twist, TwistMixture
from lda.theory.covering import Cover
from lda.theory.efficiency import Judgement
from lda.theory.study import TWO, Verdicts
from lda.theory.vectors.cover import boundary_cover
from lda.theory.vectors.defensive_mixture import DefensiveMixture, defensive_mixture
from lda.theory.vectors.gaussian_proposals import NormalMap, narrow_pieces
from lda.theory.vectors.rate import VectorRate

_LATTICE_MARGIN, _CONTINUOUS_FACTOR = 16, 100
"""An infinite twist becomes log n plus the first on a lattice, or else n times the second."""


class VectorStudy(VectorRate):
    def __init__(self, problem: SampleMean, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self._covers: dict[tuple[Expr, Expr], Cover] = {}
        self._mixtures: dict[tuple[Expr, Expr], DefensiveMixture] = {}

    def drawable(self, thetas: Iterable[Sequence[Expr]], size: Size) -> list[Point]:
        """Standardised twists as the original ones. An infinite one becomes a finite one under
        which almost every sum is at the edge; the weights are exact for it.
        """
        n = to_float(size.n)

        def finite(value: Expr, index: int) -> Expr:
            if not value.is_infinite:
                return value
            spaced = self.standard.marginals[index].support.span
            return sympy.sign(value) * math.ceil(
                math.log(n) + _LATTICE_MARGIN if spaced else _CONTINUOUS_FACTOR * n
            )

        return [
            self.standard.original_twist([finite(t, i) for i, t in enumerate(theta)])
            for theta in thetas
        ]

    def cover(self, size: Size, moment: Expr = TWO) -> Cover:
        """The twists that cover the boundary at this n."""
        if (size.n, moment) not in self._covers:
            gaps, minima = not all(self.search.found.values()), self.search.minima
            self._covers[size.n, moment] = boundary_cover(
                minima, to_float(size.n), to_float(moment), gaps=gaps
            )
        return self._covers[size.n, moment]

    @cached_property
    def is_normal(self) -> bool:
        """Whether the sum is exactly normal in the coordinates that the region depends on."""
        pinned = any(piece.pinned for piece in self.pieces)
        plain = isinstance(self.law, Law) and bool(self.used) and not pinned
        return plain and self.conjugate.is_quadratic_in(self.used)

    def normal_map(self, size: Size) -> NormalMap:
        """For a normal law, the sample mean in terms of a standard normal vector."""
        _, mean, covariance = self.conjugate.function.coefficients
        root = whitening(covariance[np.ix_(self.used, self.used)])[0]
        frame = np.zeros((len(mean), root.shape[1]))
        frame[self.used] = root / math.sqrt(to_float(size.n))
        return NormalMap(mean, frame)

    def defensive_mixture(self, size: Size, moment: Expr = TWO) -> DefensiveMixture:
        """For a normal law, what the adaptive scheme draws that vector from."""
        if (size.n, moment) not in self._mixtures:
            if self.rate == 0:
                cover = Cover(np.zeros((1, self.law.dimension)), np.ones(1))
                minima = self._mean_in_each_piece()
            else:
                cover, minima = self.cover(size, moment), self.search.minima
            self._mixtures[size.n, moment] = defensive_mixture(
                cover, minima, self.normal_map(size), to_float(size.n)
            )
        return self._mixtures[size.n, moment]

    def _mean_in_each_piece(self) -> list[FloatMinimum]:
        mean, hessian = self.conjugate.function.coefficients[1:]
        state = Iterate(np.zeros(len(mean)), mean, hessian, 0.0)
        branches = (Branch(self.conjugate, piece) for piece in self.pieces)
        return [
            FloatMinimum(branch, state, 0.0, np.zeros(len(branch.constraints)))
            for branch in branches
        ]

    def narrow_pieces(self, size: Size) -> list[tuple[FloatMinimum, float]]:
        """The narrow pieces that need more than their share of the draws, and how much more."""
        if self.rate == 0 or any(self.standard.marginals[i].support.atoms for i in self.used):
            return []
        minima = [
            m for m in self.search.minima if m.converged and m.branch.free and not m.non_steep
        ]
        return narrow_pieces(minima, to_float(size.n)) if len(minima) > 1 else []

    def _is_narrow(self, size: Size) -> bool:
        return (
            self.defensive_mixture(size).has_proposals
            if self.is_normal
            else bool(self.narrow_pieces(size))
        )

    def default_scheme(self, size: Size) -> Scheme:
        """An efficient twist ignores the rest of the boundary, which matters while n is small,
        and the shape of the region, which matters where it is narrow.
        """
        if self.rate == oo:
            return Plain()
        if (self.rate != 0 and self.dominating is None) or self._is_narrow(size):
            return Adaptive()
        if self.rate == 0:
            return Plain()
        return Twist() if len(self.dominating or ()) == 1 else TwistMixture()

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        found = list(self.unresolved)
        if any(m.minimum.non_steep for m in self.minimisers):
            found.append("Λ is not steep at the minimiser, so even the best twist seldom hits.")
        adaptive = isinstance(scheme, Adaptive)
        if not (adaptive and self.is_normal) and self.narrow_pieces(size):
            found.append(
                "Part of the region is so narrow that a twist seldom hits it, so the estimate may "
                "leave it out. "
                + ("Estimate that part on its own." if adaptive else "Use adaptive.")
            )
        if adaptive and self.minimisers and self.cover(size).is_coarse:
            found.append(
                "The boundary is too wide for the twists to cover it finely, so rare large "
                "weights may be missing from the sample. Run it longer and compare."
            )
        return found

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        """On a lattice n·x is kept whole if a short period does that; otherwise n is made large."""
        first, periods = self.settled(judgement), []
        points = [*self.points, *([judgement.witness] if judgement.witness else [])]
        for i in self.used:
            support = self.standard.marginals[i].support
            if support.span and support.atoms:
                periods += [support.atoms.period(point[i]) for point in points]
        period = math.lcm(*filter(None, periods))
        if None in periods or period > 20 * first:
            first, period = 10 * first, 1
        return self.multiples(first, period)
