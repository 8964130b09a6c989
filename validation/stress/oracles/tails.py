"""The law of a sum at one n by recursions, convolutions and finite sums. None inverts a transform.

Each function gives a `Survival`. One that subtracts from 1 keeps 40 digits down to 1e-50.
"""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from validation.stress.oracles.chains import Chain
from validation.stress.oracles.numerics import Mpf, mp, real

Survival = Callable[[Fraction, bool], Mpf]
"""(s, closed) → P(S ≥ s) if closed, and otherwise P(S > s)."""

_NEGLIGIBLE = mp.mpf("1e-95")


def listed(masses: Mapping[Fraction, Fraction | Mpf]) -> Survival:
    def survival(s: Fraction, closed: bool) -> Mpf:
        return mp.fsum(real(p) for x, p in masses.items() if x > s or (closed and x == s))

    return survival


def convolution(masses: Mapping[Fraction, Fraction], n: int) -> Survival:
    total = {Fraction(0): Fraction(1)}
    for _ in range(n):
        total, before = Counter(), total
        for x, p in before.items():
            for y, q in masses.items():
                total[x + y] += p * q
    return listed(total)


def chain_sum(chain: Chain, n: int) -> Survival:
    now = {(chain.start, 0): Fraction(1)}
    for _ in range(n):
        now, before = Counter(), now
        for (state, total), p in before.items():
            for target, q in enumerate(chain.transition[state]):
                now[target, total + chain.increments[target]] += p * q
    masses = Counter()
    for (_, total), p in now.items():
        masses[total] += p
    return listed(masses)


def panjer(a: Fraction, b: Fraction, none: Mpf, claims: Mapping[int, Fraction]) -> Survival:
    """For a count with pₖ = (a + b/k)·pₖ₋₁ and p₀ = `none`, and whole claims above 0."""
    masses = [none]

    def survival(s: Fraction, closed: bool) -> Mpf:
        count = max(0, -(-s // 1) if closed else s // 1 + 1)
        while (k := len(masses)) < count:
            terms = (real((a + b * j / k) * p) * masses[k - j] for j, p in claims.items() if j <= k)
            masses.append(mp.fsum(terms))
        return 1 - mp.fsum(masses[:count])

    return survival


def gamma(shape: Fraction) -> Survival:
    """With the shape 0, it is the constant 0."""

    @functools.cache
    def survival(s: Fraction, closed: bool) -> Mpf:
        if s <= 0 or not shape:
            return mp.mpf(s < 0 or (s == 0 and bool(closed or shape)))
        return mp.gammainc(real(shape), real(s), regularized=True)

    return survival


def poisson_many(rate: Fraction, sums: Callable[[int], Survival]) -> Survival:
    """A Poisson number of terms, from the sum of each number of them."""
    sums = functools.cache(sums)

    def survival(s: Fraction, closed: bool) -> Mpf:
        total, chance, k = mp.zero, mp.exp(-real(rate)), 0
        while k < rate or chance > max(total * mp.mpf("1e-42"), _NEGLIGIBLE):
            total += chance * sums(k)(s, closed)
            k += 1
            chance *= real(rate) / k
        return total

    return survival


def irwin_hall(n: int) -> Survival:
    def survival(s: Fraction, closed: bool) -> Mpf:
        below = min(max(n - s, 0), n)
        terms = (
            (-1) ** k * int(mp.binomial(n, k)) * (below - k) ** n for k in range(int(below) + 1)
        )
        return real(Fraction(sum(terms))) / mp.factorial(n)

    return survival


def laplace(n: int) -> Survival:
    """Its absolute value is a mixture of gamma laws."""

    def survival(s: Fraction, closed: bool) -> Mpf:
        weights = (mp.binomial(2 * n - k - 1, n - 1) / 2 ** (2 * n - k) for k in range(1, n + 1))
        far = mp.fsum(w * gamma(Fraction(k))(abs(s), True) for k, w in enumerate(weights, 1))
        return far if s >= 0 else 1 - far

    return survival


def limited_exponentials(limit: Fraction) -> Callable[[int], Survival]:
    """Sums of min(X, limit). One term is the signed mixture G + exp(−limit)·(limit + (0 − G))."""
    gammas = functools.cache(lambda shape: gamma(Fraction(shape)))

    def sums(n: int) -> Survival:
        def survival(s: Fraction, closed: bool) -> Mpf:
            if s > n * limit or (s == n * limit and not closed):
                return mp.zero
            return mp.fsum(
                mp.binomial(n, j)
                * mp.exp(-j * real(limit))
                * (-1) ** i
                * mp.binomial(j, i)
                * gammas(n - j + i)(s - j * limit, closed)
                for j in range(min(n, max(s // limit, 0)) + 1)
                for i in range(j + 1)
            )

        return survival

    return sums


def ruin_by_unit_claims(load: Fraction, capital: Fraction) -> Mpf:
    """Erlang's formula for the waiting time of a queue with constant service."""
    rests = [real(load * (capital - k)) for k in range(int(capital) + 1)]
    terms = (mp.exp(rest) * (-rest) ** k / mp.factorial(k) for k, rest in enumerate(rests))
    return 1 - real(1 - load) * mp.fsum(terms)


def ruin_by_exponential_mixture(load: Fraction, rates: Sequence[int], capital: Fraction) -> Mpf:
    """Claims have one of two rates, equally often. Lundberg's equation is then a quadratic."""
    a, b = map(mp.mpf, rates)
    intensity = real(load) / ((1 / a + 1 / b) / 2)
    half, product = (a + b - intensity) / 2, a * b - intensity * (a + b) / 2
    low, high = (half + sign * mp.sqrt(half**2 - product) for sign in (-1, 1))
    far = (intensity * (1 - real(load)) - real(load) * low) / (high - low)
    return (real(load) - far) * mp.exp(-low * real(capital)) + far * mp.exp(-high * real(capital))
