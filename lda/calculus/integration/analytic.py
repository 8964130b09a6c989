"""Formulas on boxes of the complex plane, with a proof that they are analytic there."""

import operator
from collections.abc import Callable, Sequence

from flint import acb, arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.tape import Tape, folded

Operation = Callable[..., acb]


class _SingularError(Exception):
    """The box may hold a pole or meet a branch cut."""


def _where(is_regular: Callable[[acb], bool], function: Operation) -> Operation:
    """A function with a branch cut in its last argument. Arb itself would evaluate across it."""

    def guarded(*arguments: acb) -> acb:
        if not is_regular(arguments[-1]):
            raise _SingularError
        return function(*arguments)

    return guarded


def _finite(function: Operation) -> Operation:
    """A later step, such as a product with 0, must not hide a pole."""

    def checked(*arguments: acb) -> acb:
        value = function(*arguments)
        if not value.is_finite():
            raise _SingularError
        return value

    return checked


def _is_right(z: acb) -> bool:
    return bool(z.real > 0)


def _is_off_imaginary_cuts(z: acb) -> bool:
    return bool(z.real != 0 or abs(z.imag) < 1)


def _is_inside(z: acb) -> bool:
    return bool(abs(z.real) < 1)


def _by_ends(function: Callable[[arb], arb], z: arb) -> acb:
    """A monotone function on a real ball, which may be too wide for Arb's own bound."""
    return acb(function(z.lower()).union(function(z.upper())))


def _log_gamma(z: acb) -> acb:
    return _by_ends(arb.lgamma, z.real) if z.imag == 0 and z.real > 2 else z.lgamma()


def _polygamma(order: acb, z: acb) -> acb:
    if z.imag == 0 and not z.is_exact():
        return _by_ends(lambda end: acb(end).polygamma(order).real, z.real)
    return z.polygamma(order)


def erf2(low: acb, high: acb) -> acb:
    if (low + high).real.mid() > 0:
        return low.erfc() - high.erfc()
    return (-high).erfc() - (-low).erfc()


def _integer_power(power: int, base: acb) -> acb:
    """The reciprocal comes first, since a power of a wide box may hold 0 where the box does not."""
    return (1 / base) ** -power if power < 0 else base**power


_MEROMORPHIC = "exp sin cos tan cot sinh cosh tanh coth erf erfc erfi gamma"
_UNCHECKED: dict[str, Operation] = {
    **{name: getattr(acb, name) for name in _MEROMORPHIC.split()},
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "integer_power": _integer_power,
    "log": lambda z: z.log(analytic=True),
    "sqrt": lambda z: z.sqrt(analytic=True),
    "Pow": lambda base, power: (power * base.log(analytic=True)).exp(),
    "erf2": erf2,
    "atan": _where(_is_off_imaginary_cuts, acb.atan),
    "asinh": _where(_is_off_imaginary_cuts, acb.asinh),
    "asin": _where(_is_inside, acb.asin),
    "acos": _where(_is_inside, acb.acos),
    "atanh": _where(_is_inside, acb.atanh),
    "acosh": _where(lambda z: _is_right(z - 1), acb.acosh),
    "loggamma": _where(_is_right, _log_gamma),
    "polygamma": _where(_is_right, _polygamma),
}
_OPERATIONS = {name: _finite(function) for name, function in _UNCHECKED.items()}


class AnalyticFunction:
    """Expressions in one variable. It can be called if `is_known`."""

    def __init__(self, expressions: Sequence[Expr], variable: Expr) -> None:
        self._tape = Tape(expressions, [variable])
        self.is_known = self._tape.names <= _OPERATIONS.keys()
        self._constants: dict[int, list[acb]] = {}

    def __call__(self, box: acb, bits: int) -> list[acb] | None:
        """Their values on the box, or None unless all are proved to be analytic on it."""
        with precision(bits):
            if bits not in self._constants:
                self._constants[bits] = [acb(ball(c, bits)) for c in self._tape.constants]
            try:
                values: list[acb] = self._tape.run(_OPERATIONS, self._constants[bits], [box])
            except _SingularError:
                return None
        return values
