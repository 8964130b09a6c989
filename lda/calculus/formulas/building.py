"""Building formulas from users' input: exact, real, and within the limits on size."""

import decimal
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy
from flint import arb
from sympy import Expr
from sympy.logic.boolalg import Boolean

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import longest_bits, sign
from lda.calculus.arithmetic.powers import LongExponent
from lda.errors import InputError, suggestion

MOST_DIGITS = 1000
HIGHEST_POWER = 200
HIGHEST_DEGREE = 1000
_MOST_BITS = math.ceil(MOST_DIGITS * math.log2(10))
_CONSTANTS = {"pi": sympy.pi, **dict.fromkeys(("inf", "infinity", "oo"), sympy.oo)}


def symbol(name: str) -> Expr:
    return sympy.Symbol(str(name), real=True)


def named(name: str) -> Expr:
    if name.lower() == "nan":
        return number(name)
    return _CONSTANTS.get(name.lower(), symbol(name))


def _too_large() -> InputError:
    return InputError(
        f"A number is past the limit of {MOST_DIGITS} digits (10^±{MOST_DIGITS}). Rescale it."
    )


def number(text: str) -> Expr:
    """A decimal, exactly: 0.07 is 7/100."""
    try:
        value = decimal.Decimal(text)
    except decimal.InvalidOperation:
        raise InputError(f"{text[:40]!r} is not a number, or is past the limit on size.") from None
    if value.is_nan():
        raise InputError("A value is NaN. Give a number.")
    if value.is_infinite():
        return sympy.oo if value > 0 else -sympy.oo
    if len(text) > MOST_DIGITS + 10 or abs(value.adjusted()) > MOST_DIGITS:
        raise _too_large()
    return sympy.Rational(*value.as_integer_ratio())


def _degree(formula: Expr) -> int:
    """A bound on its degree once multiplied out. A function counts as one more variable."""
    if formula.is_Add:
        return max(map(_degree, formula.args))
    if formula.is_Mul:
        return sum(map(_degree, formula.args))
    if formula.is_Pow and formula.exp.is_Rational:
        return int(abs(formula.exp)) * _degree(formula.base)
    return 0 if formula.is_Number else 1


def _require_degree(formula: Expr, power: int = 1) -> None:
    if power * _degree(formula) > HIGHEST_DEGREE and formula.free_symbols:
        raise InputError(
            f"Multiplied out, a formula is past the limit of degree {HIGHEST_DEGREE}. Use lower "
            "powers, or compare logarithms."
        )


def checked(value: Expr) -> Expr:
    """The value, if its constant part is real and of moderate size."""
    if not value.is_Rational and value.has(sympy.nan, sympy.zoo, sympy.I, sympy.AccumBounds):
        raise InputError(
            "A formula is undefined or not real: it divides by zero, or takes a root or logarithm "
            "of a negative number. Correct the formula or its parameters."
        )
    for part in (value, *value.args[:1]):
        if part.is_Rational and max(abs(part.p), part.q).bit_length() > _MOST_BITS + 4:
            raise _too_large()
    if value.is_Mul:
        _require_degree(value)
    if value.args and not value.free_symbols and isinstance(value, Expr):
        size = abs(ball(value, 4096))
        if size.is_nan():
            raise InputError(
                f"{value} is not a real number. Correct the formula or its parameters."
            )
        if not size < arb(10) ** MOST_DIGITS or 0 < size < arb(10) ** -MOST_DIGITS:
            raise _too_large()
    return value


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Rational:
        if abs(exponent) * max(longest_bits(base) - 1, 0) > 2 * _MOST_BITS:
            raise _too_large()
        if not base.is_Rational and abs(exponent) > HIGHEST_POWER:
            raise InputError(f"A power is past the limit of {HIGHEST_POWER}. Use exp and log.")
        _require_degree(base, int(abs(exponent)))
    return checked(base**exponent)


def _exp(x: Any) -> Expr:
    """SymPy turns exp(k·log(b)) into a power at once, so its size is checked first."""
    x = as_number(x)
    for term in sympy.Add.make_args(x):
        factor, rest = term.as_coeff_Mul()
        if isinstance(rest, sympy.log):
            power(rest.args[0], factor)
    return checked(sympy.exp(x))


def is_condition(value: Any) -> bool:
    return isinstance(value, Boolean) and not isinstance(value, Expr)


def as_number(value: Any) -> Expr:
    """A condition counts as 1 where it holds and 0 elsewhere."""
    if is_condition(value):
        return sympy.Piecewise((1, value), (0, True))
    if not isinstance(value, Expr):
        raise InputError(f"Expected a number or a formula, but got {value!r}.")
    return value


def as_condition(value: Any) -> Expr:
    if not is_condition(value):
        raise InputError(f"Expected a comparison such as x >= 2, but got {value!r}.")
    return value


def relation(left: Expr, right: Expr, kind: str) -> Expr:
    """Left unevaluated while it has symbols, so that it still fails where a side is undefined."""
    if left.is_infinite or right.is_infinite:
        return sympy.Rel(left if left.is_infinite else 0, right if right.is_infinite else 0, kind)
    if not (left.free_symbols or right.free_symbols):
        return sympy.Rel(sign(left - right) or 0, 0, kind)
    return sympy.Rel(left, right, kind, evaluate=False)


def negation(condition: Expr) -> Expr:
    """With `not` pushed down to the comparisons."""
    if isinstance(condition, sympy.And | sympy.Or):
        join = sympy.Or if isinstance(condition, sympy.And) else sympy.And
        return join(*map(negation, condition.args))
    return condition.negated if condition.is_Relational else ~condition


def choice(condition: Any, value: Any, otherwise: Any) -> Expr:
    branches = (as_number(value), as_condition(condition)), (as_number(otherwise), True)
    return sympy.Piecewise(*branches)


def _unary(function: Callable[[Expr], Expr]) -> Callable[[Any], Expr]:
    return lambda x: checked(function(as_number(x)))


def _extreme(function: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda first, second, *others: function(*map(as_number, (first, second, *others)))


_SAME_NAME = "log sqrt sin cos tan cot asin acos atan sinh cosh tanh asinh acosh atanh sign floor"
FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: _unary(getattr(sympy, name)) for name in _SAME_NAME.split()},
    **{f"arc{name}": _unary(getattr(sympy, f"a{name}")) for name in ("sin", "cos", "tan")},
    "exp": _exp,
    "ln": _unary(sympy.log),
    "abs": _unary(sympy.Abs),
    "ceil": _unary(sympy.ceiling),
    "erf": _unary(sympy.erf),
    "erfc": _unary(sympy.erfc),
    "loggamma": _unary(lambda x: sympy.loggamma(x, evaluate=not x.is_Rational or abs(x) <= 30)),
    "min": _extreme(sympy.Min),
    "max": _extreme(sympy.Max),
    "clip": lambda x, low, high: FUNCTIONS["min"](FUNCTIONS["max"](x, low), high),
}


def call(name: str, function: Callable[..., Any], given: Iterable[Any], keywords: Any) -> Any:
    """Call a function; arguments that do not fit it are the user's mistake, and are named."""
    given = list(given)
    signature = inspect.signature(function)
    names = [p.name for p in signature.parameters.values() if p.kind != p.VAR_POSITIONAL]
    for word in keywords:
        if word not in names:
            hint = suggestion(word, names) if names else "It takes none."
            raise InputError(f"{name} has no argument called {word}. {hint}")
    try:
        signature.bind(*given, **keywords)
    except TypeError as fault:
        raise InputError(f"{name}: {fault}. Write {name}({', '.join(names)}).") from None
    return function(*given, **keywords)


def substitute(formula: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Give symbols values, under the same limits as if they had been typed in."""
    if formula in values or not formula.free_symbols & values.keys():
        return values.get(formula, formula)
    arguments = [substitute(argument, values) for argument in formula.args]
    if formula.is_Relational:
        return relation(arguments[0], arguments[1], formula.rel_op)
    if formula.is_Pow:
        return power(*arguments)
    if isinstance(formula, sympy.exp):
        return _exp(*arguments)
    rebuilt = formula.func(*arguments)
    return checked(rebuilt) if isinstance(rebuilt, Expr) else rebuilt


def _without_not(condition: Expr) -> Expr:
    if isinstance(condition, sympy.Not):
        return negation(_without_not(condition.args[0]))
    if isinstance(condition, sympy.And | sympy.Or):
        return condition.func(*map(_without_not, condition.args))
    return condition


def exact(value: Any, what: str) -> Expr:
    """A Python number or SymPy object, with exact decimals and this package's real symbols."""
    if isinstance(value, sympy.Rational):
        return value
    if isinstance(value, sympy.Basic):
        swaps = {
            f: number(repr(float(f)) if f._prec <= 53 else str(f)) for f in value.atoms(sympy.Float)
        }
        swaps |= {
            s: symbol(s.name) for s in value.free_symbols if not s.is_Dummy and s != symbol(s.name)
        }
        swaps |= {held: held.args[0] for held in value.atoms(LongExponent)}
        return _without_not(value.xreplace(swaps))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return checked(sympy.Rational(int(value.numerator), int(value.denominator)))
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        return number(str(value))
    raise InputError(f"{what} must be a number or a formula, but it is {value!r}.")
