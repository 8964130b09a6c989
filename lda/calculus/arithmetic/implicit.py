"""Numbers and functions without a closed form, as nodes of SymPy expressions.

SymPy treats them as symbols, so they cancel exactly: θ·b − Λ(θ) minus itself is 0 even where θ is a
numerical root and Λ a quadrature. That is how an efficiency condition, an equality, gets proved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import sympy
from flint import arb
from mpmath.libmp import from_man_exp, prec_to_dps
from sympy import Expr

from lda.calculus.arithmetic.isolation import isolated, precision
from lda.calculus.arithmetic.powers import with_inert_exponents

_GUARD_BITS = 32


@isolated
def _as_float(enclose: Callable[[int], arb], bits: int) -> Expr | None:
    """For `float` and `evalf`, with no more digits than the ball has."""
    with precision(bits + _GUARD_BITS):
        found = enclose(bits + _GUARD_BITS)
    if not found.is_finite():
        return None
    if found.contains(0):
        return sympy.S.Zero
    mantissa, exponent = map(int, found.mid().man_exp())
    known = max(1, min(bits, found.rel_accuracy_bits()))
    return sympy.Float(from_man_exp(mantissa, exponent), precision=known)


class ImplicitConstant(sympy.Dummy):  # type: ignore[misc]
    """A real constant that is known through ever tighter balls."""

    certified = True
    """Whether its balls are proved to hold it."""
    limited = False
    """Whether its balls stop shrinking, so that only some digits can be reported."""
    costly = False
    """Whether it rests on quadrature, whose cost grows quickly with the precision."""

    def __new__(cls, *_: Any, **assumptions: bool) -> Self:
        made: Self = super().__new__(cls, cls.__name__.lower(), real=True, **assumptions)
        return made

    def enclose(self, bits: int) -> arb:
        raise NotImplementedError

    def _eval_evalf(self, prec: int) -> Expr | None:
        return None if isinstance(self, Trial) else _as_float(self.enclose, prec)


class Trial(ImplicitConstant):
    """A free parameter with a trial value.

    Algebra keeps the symbol while comparisons use the value, and each comparison is written to
    `conditions`. So a numerical algorithm yields a formula, and the conditions that it rests on.
    """

    def __init__(self, symbol: Expr, value: Expr, conditions: list[Expr], **_: bool) -> None:
        self.symbol = symbol
        self.value = value
        self.conditions = conditions

    def enclose(self, bits: int) -> arb:
        return arb(int(self.value.p)) / int(self.value.q)


class Measured(ImplicitConstant):
    """A number known only to within an error, such as a limit of ever finer grids."""

    certified = False
    limited = True

    def __init__(self, value: Expr | float, error: float) -> None:
        self.value = sympy.Rational(value)
        self.error = error

    def enclose(self, bits: int) -> arb:
        return arb(int(self.value.p)) / int(self.value.q) + arb(0, self.error)


class Kernel(Protocol):
    """A smooth function of several variables that is computed numerically."""

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        """The partial derivative of this order at the point."""

    def shifted(self, point: tuple[Expr, ...]) -> Kernel:
        """The same function with its origin moved exactly to the point."""

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        """Its definition, as an unevaluated integral or sum."""


class KernelDerivative(sympy.Dummy):  # type: ignore[misc]
    """Carries a kernel, and the order of a derivative, inside an expression."""

    def __new__(cls, *_: Any) -> Self:
        made: Self = super().__new__(cls, "kernel")
        return made

    def __init__(
        self, kernel: Kernel, order: tuple[int, ...], family: dict[Any, KernelDerivative]
    ) -> None:
        self.kernel = kernel
        self.order = order
        self.family = family
        family[order] = self

    def raised(self, index: int) -> KernelDerivative:
        order = tuple(k + (i == index) for i, k in enumerate(self.order))
        return self.family.get(order) or KernelDerivative(self.kernel, order, self.family)


class ImplicitFunction(sympy.Function):  # type: ignore[misc]
    """A kernel applied to arguments: ImplicitFunction(handle, θ₁, θ₂, …)."""

    is_real = True
    is_commutative = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return ImplicitFunction(self.args[0].raised(argindex - 2), *self.args[1:])

    def _eval_evalf(self, prec: int) -> Expr | None:
        handle, *arguments = self.args
        point = [a.evalf(prec_to_dps(prec + _GUARD_BITS)) for a in arguments]
        if not all(a.is_Number and a.is_finite for a in point):
            return None

        def enclose(bits: int) -> arb:
            balls = [arb(int(a.p)) / int(a.q) for a in map(sympy.Rational, point)]
            found: arb = handle.kernel.enclose(handle.order, balls, bits)
            return found

        return _as_float(enclose, prec)


def numeric(kernel: Kernel, arguments: Sequence[Expr], order: tuple[int, ...] = ()) -> Expr:
    return ImplicitFunction(
        KernelDerivative(kernel, order or (0,) * len(arguments), {}), *arguments
    )


def implicit_parts(expression: Expr) -> set[Expr]:
    return {
        atom
        for atom in expression.free_symbols
        if isinstance(atom, ImplicitConstant | KernelDerivative) and not isinstance(atom, Trial)
    }


def is_closed(expression: Expr) -> bool:
    """Whether it is an ordinary formula."""
    return not implicit_parts(expression)


def _sources(expression: Expr) -> list[ImplicitConstant | Kernel]:
    return [p.kernel if isinstance(p, KernelDerivative) else p for p in implicit_parts(expression)]


def is_certified(expression: Expr) -> bool:
    """Whether its balls are rigorous. A kernel vouches for its own with `certified = True`."""
    return all(getattr(source, "certified", False) for source in _sources(expression))


def is_costly(expression: Expr) -> bool:
    """Whether high precision is dear: it is not certified, or a kernel says `costly = True`."""
    is_dear = any(getattr(source, "costly", False) for source in _sources(expression))
    return is_dear or not is_certified(expression)


def is_limited(expression: Expr) -> bool:
    """Whether more precision may bring no more digits. A kernel says so with `limited = True`."""
    return any(getattr(source, "limited", False) for source in _sources(expression))


def variables(expression: Expr) -> set[Expr]:
    """The symbols that have no value."""
    return {
        atom
        for atom in expression.free_symbols
        if not isinstance(atom, ImplicitConstant | KernelDerivative)
    }


def published(expression: Expr) -> Expr:
    """The formula in plain symbols and common functions, for users to read and substitute into."""
    # An integral may hold another, as its normalising constant.
    while expression.has(ImplicitFunction):
        expression = expression.replace(
            ImplicitFunction, lambda handle, *point: handle.kernel.integral(handle.order, point)
        )
    expression = expression.replace(sympy.erf2, lambda low, high: sympy.erf(high) - sympy.erf(low))
    names = {
        atom: sympy.Symbol(atom.symbol.name if isinstance(atom, Trial) else atom.name)
        for atom in expression.atoms(sympy.Symbol)
    }
    return with_inert_exponents(expression.xreplace(names))
