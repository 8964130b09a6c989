"""Σ count · xᵏ · exp(θ·x) over as many as a million exact points, to any precision.

Neighbouring points form a block, and a block's sum is a Taylor series in θ whose coefficients are
power sums. So the points are visited once for each coefficient, not once for each θ.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from flint import arb, arb_poly
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.implicit import is_certified

Integers = NDArray[Any]
"""An array of Python integers, which may be of any size."""


_Sum = tuple[int, int, int]
"""(middle ± error) · 2^power."""
_LIMB = 28
_MASK = (1 << _LIMB) - 1
_MOST_PRODUCTS = 64
"""So many products of two limbs add up within a machine integer."""


def _carry(limbs: Integers) -> None:
    for _ in range(2):
        carry = limbs[1:] >> _LIMB
        limbs[1:] &= _MASK
        limbs[:-1] += carry


def _count_limbs(counts: Integers) -> tuple[Integers, Integers]:
    """The counts as rows of limbs, so short that no sum of products overflows; and their places."""
    size = 61 - _LIMB - len(counts).bit_length()
    shifts = range(0, int(counts.max()).bit_length(), size)
    limbs = [counts >> shift & ((1 << size) - 1) for shift in shifts] if shifts[1:] else [counts]
    return np.array(limbs, dtype=np.int64), integers([1 << shift for shift in shifts])


def _power_sums(offsets: Integers, counts: Integers, bits: int) -> Iterator[_Sum]:
    """Σ count · offsetʲ for j = 0, 1, …, each to within 2^−bits of the largest possible.

    The powers are held in fixed point, as rows of limbs in machine integers, which NumPy multiplies
    many times faster than Python multiplies its own.
    """
    sizes, (weights, places) = np.abs(offsets), _count_limbs(counts)
    scale, signs = int(sizes.max()).bit_length(), np.where(offsets < 0, -1, 1)
    width, last = -(-scale // _LIMB), bits // _LIMB + 3
    sizes = sizes << (width * _LIMB - scale)
    factor = [(sizes >> (_LIMB * k) & _MASK).astype(np.int64) for k in reversed(range(width))][
        :last
    ]
    power = np.zeros((last + 1, len(offsets)), dtype=np.int64)
    power[0] = 1
    lost = 4 * width * int(counts.sum()) << _LIMB  # What one product drops below the last limb.
    for j in itertools.count():
        rows = places @ (weights @ power.T).astype(object)
        middle = sum(row << (_LIMB * (last - i)) for i, row in enumerate(rows))
        yield middle, j * lost, j * scale - last * _LIMB
        product = np.zeros_like(power)
        for k, limb in enumerate(factor, 1):
            product[k:] += power[:-k] * limb
            if k % _MOST_PRODUCTS == 0:
                _carry(product)
        _carry(product)
        power, weights = product, weights * signs


class Block:
    """Distinct whole numbers, rising, with how often each occurs."""

    def __init__(self, points: Integers, counts: Integers) -> None:
        self.points, self.counts = points, counts
        self.centre = (points[0] + points[-1]) // 2
        self.radius = points[-1] - self.centre
        self.total = int(counts.sum())
        self._bits = 0
        self._sums: list[_Sum] = []
        self._source: Iterator[_Sum] = iter(())
        self._series: dict[tuple[int, int], list[arb_poly]] = {}

    @cached_property
    def children(self) -> list[Block]:
        parts = min(256, max(2, math.isqrt(len(self.points))))
        low, width = self.points[0], self.points[-1] - self.points[0] + 1
        cuts = sorted(
            {bisect_left(self.points, low + width * k // parts) for k in range(parts + 1)}
        )
        return [Block(self.points[a:b], self.counts[a:b]) for a, b in itertools.pairwise(cuts)]

    def _power_sums(self, length: int, bits: int) -> list[arb]:
        if bits > self._bits:
            self._bits = 2 * bits + 64
            self._sums, self._source = (
                [],
                _power_sums(self.points - self.centre, self.counts, self._bits),
            )
        while len(self._sums) < length:
            self._sums.append(next(self._source))
        return [
            arb(middle, error) * arb(2) ** power for middle, error, power in self._sums[:length]
        ]

    def _derivatives(self, length: int, order: int, bits: int) -> list[arb_poly]:
        if (length, bits) not in self._series:
            sums = enumerate(self._power_sums(length, bits))
            self._series[length, bits] = [arb_poly([s / math.factorial(j) for j, s in sums])]
        found = self._series[length, bits]
        while len(found) <= order:
            found.append(found[-1].derivative())
        return found[: order + 1]

    def moment(self, order: int, theta: arb, wanted: float, bits: int) -> arb:
        """The sum, to about `wanted` bits, for |θ|·radius ≤ 1/2."""
        reach = abs(theta).upper() * self.radius
        log_reach = math.log2(max(float(reach), 1e-300))
        kept = 1
        while kept * log_reach - math.lgamma(kept + 1) / math.log(2) > -wanted:
            kept += 1
        length = 4 * math.ceil((kept + order) / 4) if self.radius else order + 1
        tail = 2 * self.total * reach**kept / math.factorial(kept) if reach > 0 else arb(0)
        total = arb(0, tail * (abs(self.centre) + self.radius) ** order)
        for k, series in enumerate(self._derivatives(length, order, bits)):
            total += series(theta) * (math.comb(order, k) * self.centre ** (order - k))
        return total * (theta * self.centre).exp()

    def terms(self, order: int, theta: arb, top: int, bits: int) -> Iterator[arb]:
        """The sums of its parts; `top` is the point of all at which θ·x is largest."""
        size = abs(theta).upper()
        for part in self.children if self.radius else [self]:
            nearest = min(part.points[0], part.points[-1], key=lambda point: abs(point - top))
            wanted = bits + 8 - float(abs(theta).lower() * abs(nearest - top)) / math.log(2)
            if wanted + part.total.bit_length() < -bits:
                largest = (theta * nearest).exp() * (abs(part.centre) + part.radius) ** order
                yield arb(0, (largest * part.total).upper())
            elif size * part.radius > 0.5:
                yield from part.terms(order, theta, top, bits)
            else:
                yield part.moment(order, theta, max(wanted, bits), bits)


@dataclass(frozen=True, eq=False)
class MeanExponential:
    """The kernel θ → the mean of exp((θ + shift)·x), where x is a point over the denominator."""

    block: Block
    denominator: int
    is_weighted: bool = False
    """Whether the counts stand for probabilities, and not for repeated rows."""
    shift: Expr = sympy.S.Zero
    costly = True

    @property
    def certified(self) -> bool:
        """Rounding, the series' remainders and the blocks that are left out are all bounded."""
        return is_certified(self.shift)

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        block = self.block
        with precision(bits + 32):
            theta = (point[0] + ball(self.shift, bits + 32)) / self.denominator
            if not theta.is_finite() or theta.rad() * block.radius > 1:
                return arb.nan()
            top = block.points[-1 if theta.mid() > 0 else 0]
            total = sum(block.terms(order[0], theta, top, bits), arb(0))
            return total / (block.total * self.denominator ** order[0])

    def shifted(self, point: tuple[Expr, ...]) -> MeanExponential:
        return replace(self, shift=self.shift + point[0])

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        i, block = sympy.Symbol("i"), self.block
        x, chance = sympy.Function("x")(i), sympy.Function("p")(i)
        term = x ** order[0] * sympy.exp((point[0] + self.shift) * x)
        if self.is_weighted:
            return sympy.Sum(chance * term, (i, 1, len(block.points)))
        return sympy.Sum(term, (i, 1, block.total)) / block.total

    def written_out(self, theta: Expr) -> Expr:
        """Term by term."""
        rate, total = (theta + self.shift) / self.denominator, self.block.total
        terms = zip(self.block.points, self.block.counts, strict=True)
        return sympy.Add(*(sympy.Rational(k, total) * sympy.exp(rate * x) for x, k in terms))


def integers(values: Sequence[int]) -> Integers:
    return np.array(values, dtype=object)
