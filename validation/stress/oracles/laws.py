"""Scalar laws: Λ written by hand, Λ* from it, and the exact law of a sum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import TypeAlias

from scipy import stats

from validation.stress.oracles.numerics import Function, Mpf, derivative, mp, real, root

Level: TypeAlias = Fraction | float
Distribution: TypeAlias = stats.distributions.rv_frozen


@dataclass(frozen=True)
class Law:
    """A law with a steep Λ. `atoms` are the probabilities of the two ends of `support`."""

    text: str
    cgf: Function
    mean: Fraction
    support: tuple[Level, Level] = (-inf, inf)
    atoms: tuple[Level, Level] = (0, 0)
    domain: tuple[Level, Level] = (-inf, inf)
    closed_twist: Function | None = None
    sum_of: Callable[[int], Distribution] | None = None
    whole: bool = False

    def twisted_mean(self, theta: Mpf) -> Mpf:
        return derivative(self.cgf, theta)

    def twist(self, x: Mpf) -> Mpf:
        """The θ with Λ′(θ) = x, for x inside the support."""
        if self.closed_twist:
            return self.closed_twist(x)
        reach = mp.mpf("0.7")
        while not self.twisted_mean(-reach) < x < self.twisted_mean(reach):
            reach *= 3
        return root(lambda theta: self.twisted_mean(theta) - x, -reach, reach)

    def rate(self, x: Mpf) -> Mpf:
        """Λ*(x)."""
        low, high = map(real, self.support)
        if low < x < high:
            theta = self.twist(x)
            return theta * x - self.cgf(theta)
        return -mp.log(real({low: self.atoms[0], high: self.atoms[1]}.get(x, 0)))


def normal(mu: Fraction, sigma: Fraction) -> Law:
    m, v = real(mu), real(sigma**2)
    return Law(
        f"Normal({mu}, {sigma})",
        lambda theta: m * theta + v * theta**2 / 2,
        mu,
        closed_twist=lambda x: (x - m) / v,
        sum_of=lambda n: stats.norm(n * float(mu), n**0.5 * float(sigma)),
    )


def gamma(shape: Fraction, rate: Fraction) -> Law:
    k, r = real(shape), real(rate)
    return Law(
        f"Exponential(rate={rate})" if shape == 1 else f"Gamma({shape}, rate={rate})",
        lambda theta: -k * mp.log(1 - theta / r),
        shape / rate,
        support=(0, inf),
        domain=(-inf, rate),
        closed_twist=lambda x: r - k / x,
        sum_of=lambda n: stats.gamma(n * float(shape), scale=float(1 / rate)),
    )


def laplace(scale: Fraction) -> Law:
    b = real(scale)
    return Law(
        f"Laplace(0, {scale})",
        lambda theta: -mp.log(1 - (b * theta) ** 2),
        Fraction(0),
        domain=(-1 / scale, 1 / scale),
        closed_twist=lambda x: x / (b * (b + mp.hypot(b, x))),
    )


def poisson(rate: Fraction) -> Law:
    m = real(rate)
    return Law(
        f"Poisson({rate})",
        lambda theta: m * (mp.exp(theta) - 1),
        rate,
        support=(0, inf),
        atoms=(mp.exp(-m), 0),
        closed_twist=lambda x: mp.log(x / m),
        sum_of=lambda n: stats.poisson(n * float(rate)),
        whole=True,
    )


def binomial(trials: int, chance: Fraction) -> Law:
    p = real(chance)
    return Law(
        f"Bernoulli({chance})" if trials == 1 else f"Binomial({trials}, {chance})",
        lambda theta: trials * mp.log(1 - p + p * mp.exp(theta)),
        trials * chance,
        support=(0, trials),
        atoms=((1 - chance) ** trials, chance**trials),
        closed_twist=lambda x: mp.log(x * (1 - p) / (p * (trials - x))),
        sum_of=lambda n: stats.binom(n * trials, float(chance)),
        whole=True,
    )


def quadrature_rate(values: Sequence[Mpf], weights: Sequence[Mpf], level: Fraction) -> Mpf:
    """Λ*(level) for the law that a quadrature rule puts on its values."""
    offsets = [value - real(level) for value in values]

    def tilted(theta: Mpf) -> list[Mpf]:
        return [w * mp.exp(theta * x) for x, w in zip(offsets, weights, strict=True)]

    def excess(theta: Mpf) -> Mpf:
        masses = tilted(theta)
        return mp.fdot(masses, offsets) / mp.fsum(masses)

    reach = mp.one
    while not excess(-reach) < 0 < excess(reach):
        reach *= 3
    return mp.log(mp.fsum(weights) / mp.fsum(tilted(root(excess, -reach, reach))))
