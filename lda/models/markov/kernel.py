"""Λ, its domain and its support, for any positive weights on the edges of a chain."""

import functools
import operator
from functools import cached_property

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, order
from lda.calculus.arithmetic.floats import Mask
from lda.calculus.arithmetic.interval import Interval
from lda.models.core.cumulant import Cumulant
from lda.models.core.support import Support
from lda.models.markov.chain import Chain
from lda.models.markov.cycles import ExtremeMean, atoms_of
from lda.models.markov.rewards import Rewards
from lda.models.markov.spectrum import Spectrum


class AdditiveKernel(Cumulant):
    """Λ is the logarithm of the Perron root of weightᵢⱼ · E exp(θ·increment)."""

    chain: Chain

    @cached_property
    def rewards(self) -> Rewards:
        raise NotImplementedError

    @property
    def starts(self) -> Mask:
        """The states in which a path can begin."""
        raise NotImplementedError

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.chain, self.rewards, self.thetas)

    @cached_property
    def _ends(self) -> dict[int, ExtremeMean]:
        return {side: ExtremeMean(self.chain, self.rewards, side) for side in (-1, 1)}

    @cached_property
    def _constant_mean(self) -> Expr | None:
        """The mean of every cycle, if they all have the same one: then the sum cannot wander."""
        low, high = (self._ends[side].value for side in (-1, 1))
        return low if order(low, high) == 0 else None

    def _cgf(self) -> Expr:
        return self.spectrum.cgf

    def _domain(self) -> Interval:
        """Every edge lies on a cycle, so one infinite entry makes the Perron root infinite."""
        return functools.reduce(operator.and_, (w.domain for w in self.rewards.laws), Interval())

    def _finite(self) -> Expr:
        return sympy.And(*(law.finite for law in self.rewards.laws))

    def _moments(self) -> tuple[Expr, Expr]:
        if self._constant_mean is not None:
            return self._constant_mean, ZERO
        return self.spectrum.moments()

    def _edge_mean(self, side: int) -> Expr:
        return self.spectrum.mean_at(self.domain.end(side))

    def _support(self) -> Support:
        """The ends are the extreme means of cycles, and the mass of each is exp(−Λ*) there."""
        low, high = self._ends[-1], self._ends[1]
        is_constant = self._constant_mean is not None
        masses = (sympy.exp(self.log_mass),) * 2 if is_constant else (low.mass, high.mass)
        discrete = all(law.support.discrete for law in self.rewards.laws)
        return Support(low.value, high.value, *masses, atoms_of(self.rewards), discrete)

    def has_regular_end(self, side: int) -> bool:
        return self._ends[side].is_regular(self.starts)

    def reaches_end(self, side: int) -> bool:
        span = self.support.span
        return bool(span) and self._ends[side].is_reached(self.starts, span)
