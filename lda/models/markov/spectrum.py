"""Λ of a chain: the logarithm of the Perron root of Pᵢⱼ · E exp(θ·increment), and its vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, exp, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed, numeric, variables
from lda.calculus.arithmetic.matrices import is_surd
from lda.calculus.formulas.printing import notation
from lda.calculus.spectral import characteristic
from lda.calculus.spectral.graphs import Values
from lda.calculus.spectral.perron import LogComponent, LogPerronRoot, TwistedMatrix
from lda.calculus.univariate.limits import value_at
from lda.errors import PrecisionError
from lda.models.core.increments import Quantity
from lda.models.core.measure import log_of
from lda.models.markov.chain import Chain
from lda.models.markov.rewards import Rewards

ROOT = sympy.Symbol("rho", positive=True)
_MOST_TRANSFORMS = 9
"""With more distinct increments, factoring the characteristic polynomial takes too long."""
_FAR = 4, 100
"""An offset of so many spans is taken out of the constants: of floats, and of exact numbers."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    chain: Chain
    rewards: Rewards
    thetas: tuple[Expr, ...]

    @cached_property
    def _transforms(self) -> list[Expr]:
        """A symbol for the moment generating function of each distinct increment."""
        count = len(self.rewards.points) + len(self.rewards.laws)
        return [sympy.Dummy(positive=True) for _ in range(count)]

    @cached_property
    def _matrix(self) -> sympy.Matrix:
        factors = np.array(self._transforms, dtype=object)[self.rewards.labels]
        return sympy.Matrix(self.chain.graph.matrix(self.chain.probabilities * factors))

    @cached_property
    def _factor(self) -> Expr | None:
        size = self.chain.graph.size
        if size > characteristic.LARGEST_SYMBOLIC or len(self._transforms) > _MOST_TRANSFORMS:
            return None
        if not all(map(is_closed, self.chain.probabilities)):
            return None
        stochastic = dict.fromkeys(self._transforms, ONE)
        return characteristic.perron_factor(self._matrix, ROOT, stochastic)

    @cached_property
    def formula(self) -> Expr | None:
        """Λ in the symbols of the transforms, if it has a closed form that is sought."""
        if not self.chain.is_stochastic:
            return None
        if self.chain.graph.size == 2:
            a, b, c, d = self._matrix
            if a + d != 0 and sympy.expand(a * d - b * c) != 0:
                return sympy.log(characteristic.root_of_two(self._matrix))
            return sympy.log(a + d) if a + d != 0 else log_of(b * c) / 2
        if not self._may_be_solved():
            return None
        zero = None if self._factor is None else characteristic.largest_zero(self._factor, ROOT)
        return None if zero is None else log_of(zero[0]) / zero[1]

    def _may_be_solved(self) -> bool:
        """A quick necessary test for a closed form, with numbers in place of the transforms."""
        graph = self.chain.graph
        if graph.size > characteristic.LARGEST_SYMBOLIC:
            return False
        if not all(p.is_Rational for p in self.chain.probabilities):
            return True
        numbers = {z: sympy.Rational(k + 11, 7) for k, z in enumerate(self._transforms)}
        return characteristic.may_be_quadratic(self._matrix.xreplace(numbers), graph.period)

    def exponents(self, theta: Sequence[Expr]) -> list[Expr]:
        """Λ of each distinct increment, measured from the centre."""
        constants = self.rewards.cgfs(tuple(theta))[: len(self.rewards.points)]
        at = dict(zip(self.thetas, theta, strict=True))
        free = any(map(variables, theta))
        laws = self.rewards.laws
        others = (w.cgf.xreplace(at) if free or w.symbols else w.cgf_at(*theta) for w in laws)
        return [exponent - self._drift.xreplace(at) for exponent in (*constants, *others)]

    def _filled(self, formula: Expr, theta: Sequence[Expr]) -> Expr:
        pairs = list(zip(self._transforms, self.exponents(theta), strict=True))
        logarithms = {sympy.log(z): value for z, value in pairs}
        return formula.xreplace(logarithms | {z: exp(value) for z, value in pairs})

    @cached_property
    def _centre(self) -> list[Expr]:
        """What the constants are measured from, so that an offset costs no digits or powers."""
        points = self.rewards.points
        is_symbolic = points.dtype == object and any(map(variables, points.flat))
        if not len(points) or is_symbolic or (self.chain.is_exact and self.rewards.laws):
            return [ZERO] * len(self.thetas)
        first = self.rewards.point(0)
        limits = _FAR[self.chain.is_exact] * np.ptp(points.astype(float), axis=0)
        return [v if abs(v) > far else ZERO for v, far in zip(first, limits, strict=True)]

    @cached_property
    def _drift(self) -> Expr:
        return sympy.Add(*(c * theta for c, theta in zip(self._centre, self.thetas, strict=True)))

    @cached_property
    def kernel(self) -> LogPerronRoot:
        chain, rewards = self.chain, self.rewards
        if chain.is_exact or rewards.points.dtype == object:
            slopes, formulas = np.zeros((0, len(self.thetas))), rewards.cgfs(self.thetas)
        else:
            slopes, formulas = rewards.measured(self._centre), []
        centred = tuple(formula - self._drift for formula in formulas)
        matrix = TwistedMatrix(
            chain.graph, chain.probabilities, rewards.labels, slopes, centred, self.thetas
        )
        return LogPerronRoot(matrix)

    @cached_property
    def _numerical(self) -> Expr:
        return self._drift + numeric(self.kernel, self.thetas)

    @cached_property
    def cgf(self) -> Expr:
        if self.formula is None:
            return self._numerical
        return self._drift + self._filled(self.formula, self.thetas)

    @cached_property
    def log_mass(self) -> Expr:
        """Λ(0) for weights that are not stochastic, even where a law's formula is singular at 0."""
        found = self._numerical
        for name in self.thetas:
            found = value_at(found, name, ZERO)
        return found

    def two_state_twist(self, x: Expr) -> tuple[Expr, Expr] | None:
        """The twist with mean x and its Λ, for two states that each add a constant.

        The likeliest rate of switching, given the share of time in each state, solves a quadratic.
        """
        rewards = self.rewards
        if self.chain.graph.size != 2 or rewards.laws or rewards.labels.tolist() != [0, 1, 0, 1]:
            return None
        (low, high), (stay, leave, back, rest) = rewards.points[:, 0], self.chain.probabilities
        share, odds = (x - low) / (high - low), stay * rest / (leave * back)
        root = sympy.sqrt(1 + 4 * (odds - 1) * share * (1 - share))
        below = root + 1 - 2 * share
        theta = sympy.log(_surd((root - 1 + 2 * share) * stay / (below * rest))) / (high - low)
        return theta, theta * low + sympy.log(_surd(stay * (root + 1) / below))

    @cached_property
    def known(self) -> dict[tuple[Expr, ...], Expr]:
        """Values of Λ that were found in a simpler form than its formula gives."""
        return {}

    def mean_at(self, theta: Expr) -> Expr:
        """Λ′ at any point of the domain, even an end where the laws' own formulas are singular."""
        means = [law.mean_at(theta) for law in self.rewards.laws]
        if infinite := [mean for mean in means if not is_finite(mean)]:
            return sympy.Add(*infinite)
        if self.formula is None:
            return value_at(self._numerical.diff(self.thetas[0]), self.thetas[0], theta)
        terms = zip(self._transforms, [*self.rewards.points[:, 0], *means], strict=True)
        return self._filled(sympy.Add(*(z * self.formula.diff(z) * m for z, m in terms)), [theta])

    def moments(self) -> tuple[Expr, Expr]:
        """The long-run mean, and the limit of Var Sₙ/n."""
        laws, fundamental = self.rewards.laws, self.chain.fundamental
        if not is_finite(*(law.mean for law in laws)):
            return self.mean_at(ZERO), oo
        infinite_variance = any(law.variance.is_infinite for law in laws)
        if fundamental is None:
            curvature = self._numerical.diff(self.thetas[0], 2).xreplace({self.thetas[0]: ZERO})
            return self.mean_at(ZERO), oo if infinite_variance else curvature
        graph, chances = self.chain.graph, self.chain.probabilities
        means = self._on_edges([*self.rewards.points[:, 0], *(law.mean for law in laws)])
        mean, *others = fundamental @ graph.sums(chances * means)
        if infinite_variance:
            return _tidy(mean), oo
        bias = np.array([ZERO, *others], dtype=object)
        residuals = means - mean + bias[graph.targets] - bias[graph.sources]
        noise = self._on_edges([ZERO] * len(self.rewards.points) + [w.variance for w in laws])
        return _tidy(mean), _tidy(fundamental[0] @ graph.sums(chances * (residuals**2 + noise)))

    def _on_edges(self, values: Sequence[Expr]) -> Values:
        return np.array(values, dtype=object)[self.rewards.labels]

    def equations(self) -> list[Quantity]:
        """What defines Λ, where no formula gives it."""
        if self.formula is not None or self.chain.graph.size > 4 or self._factor is None:
            return []
        offset = f"{notation(self._drift)} + " if any(self._centre) else ""
        label = f"Λ = {offset}log ρ for the largest zero ρ of"
        return [("characteristic_polynomial", label, self._filled(self._factor, self.thetas))]

    def eigenvector(self, theta: Sequence[Expr]) -> tuple[Expr, ...]:
        if self.formula is None:
            others = range(1, self.chain.graph.size)
            return (ONE, *(exp(LogComponent(self.kernel, theta, state)) for state in others))
        root = self.formula
        if tuple(theta) in self.known:
            root = self.known[tuple(theta)] - self._centre[0] * theta[0]
        vector = characteristic.eigenvector(self._matrix, exp(root))
        return tuple(_surd(self._filled(component, theta)) for component in vector)

    def transitions(self, theta: Sequence[Expr]) -> tuple[tuple[Expr, ...], ...]:
        """The twisted matrix of a small chain."""
        graph, vector = self.chain.graph, np.array(self.eigenvector(theta), dtype=object)
        tilts = self._on_edges([exp(value) for value in self.exponents(theta)])
        weights = self.chain.probabilities * tilts * vector[graph.targets]
        rows = graph.matrix(weights / graph.sums(weights)[graph.sources], ZERO)
        return tuple(tuple(map(_surd, row)) for row in rows.tolist())

    def floats(self, theta: Sequence[Expr]) -> tuple[Array, Array]:
        """The twisted probability of each edge, and the logarithm of the eigenvector."""
        found = self.kernel.floats(theta)
        if found is None:
            raise PrecisionError(
                "The chain's eigenvector could not be found at so large a twist. Move the "
                "threshold away from the edge of the support, or use a smaller twist."
            )
        return found


def _surd(value: Expr) -> Expr:
    """a + b·√c, if it is a fraction of such numbers with one c."""
    roots = {power for power in value.atoms(sympy.Pow) if not power.exp.is_Integer}
    if not is_surd(value) or len(roots) != 1 or not (root := roots.pop()).base.is_Rational:
        return value
    return sympy.expand(sympy.radsimp(sympy.together(value))) if root.exp.q == 2 else value


def _tidy(value: Expr) -> Expr:
    return sympy.factor(value) if variables(value) and value.count_ops() < 200 else value
