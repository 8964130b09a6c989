"""Formulas as text that the parser reads back."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import sympy
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from lda.calculus.arithmetic.implicit import is_closed, published
from lda.calculus.arithmetic.real import decimal

_RENAMED = {"Abs": "abs", "ceiling": "ceil"}

_MOST_COORDINATES = 6
_LONGEST_DECIMAL = 3000
"""Python refuses to print much longer integers."""


def _fraction(above: int, below: int) -> str:
    """A decimal where one is exact and nearly as short as the fraction."""
    if below == 1:
        return str(above)
    fraction, places = f"{above}/{below}", below.bit_length()
    scaled, remainder = divmod(above * 10**places, below)
    if remainder or places > _LONGEST_DECIMAL:
        return fraction
    digits = str(scaled).rstrip("0")
    number = Decimal(f"{digits}e{len(str(scaled)) - len(digits) - places}")
    text = format(number, "f" if -7 < number.adjusted() < 16 else "e")
    return text if len(text) <= len(fraction) + 2 else fraction


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Rational(self, number: Expr) -> str:
        return _fraction(number.p, number.q)

    def _print_Infinity(self, _: Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "-inf"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_BooleanTrue(self, _: Expr) -> str:
        return "0 < 1"

    def _print_BooleanFalse(self, _: Expr) -> str:
        return "1 < 0"

    def _print_Function(self, call: Expr) -> str:
        name = type(call).__name__
        return f"{_RENAMED.get(name, name)}({self.stringify(call.args, ', ')})"

    def _print_LatticeOp(self, call: Expr) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    def _print_Relational(self, relation: Expr) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _joined(self, condition: Expr, word: str) -> str:
        parts = sorted(condition.args, key=lambda part: (part.count_ops(), self._print(part)))
        return word.join(
            self._print(p) if p.is_Relational else f"({self._print(p)})" for p in parts
        )

    def _print_And(self, condition: Expr) -> str:
        return self._joined(condition, " and ")

    def _print_Or(self, condition: Expr) -> str:
        return self._joined(condition, " or ")

    def _print_Piecewise(self, choice: Expr) -> str:
        *tested, (last, _) = choice.args
        tests = (f"{self._print(value)} if {self._print(test)} else " for value, test in tested)
        return f"({''.join(tests)}{self.parenthesize(last, PRECEDENCE['Relational'])})"


def notation(value: Any) -> str:
    """An expression, a condition, a list, or an object that prints itself.

    >>> notation([sympy.Rational(3, 4), sympy.Rational(1, 3), sympy.oo])
    '[0.75, 1/3, inf]'
    """
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(notation, value))}]"
    if not isinstance(value, sympy.Basic):
        return str(value)
    if value.is_Rational:  # A table may have thousands.
        return _fraction(value.p, value.q)
    if not is_closed(value):
        return decimal(value, 17)
    return str(_Printer().doprint(published(value)))


def brief(constant: Expr) -> str:
    """A number for use in a sentence."""
    text = notation(constant)
    if len(text) <= 9 or (is_closed(constant) and constant.free_symbols):
        return text
    return decimal(constant, 6)


def written_point(point: Sequence[Expr]) -> str:
    """A point for use in a sentence: a number on the line, and its first coordinates otherwise."""
    shown = [*map(brief, point[:_MOST_COORDINATES]), *["…"] * (len(point) > _MOST_COORDINATES)]
    return shown[0] if len(shown) == 1 else f"({', '.join(shown)})"
