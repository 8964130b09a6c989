"""Rewriting a formula as a person would write it. The caller checks each rewriting numerically."""

from collections.abc import Callable, Mapping

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball_at
from lda.calculus.arithmetic.budget import attempt

Point = Mapping[Expr, Expr]
_MOST_EXPONENTIALS = 12
"""Each is a variable to `factor`, which takes seconds on more and shortens nothing."""


def _is_simple(base: Expr, power: Expr) -> bool:
    """Such a factor cannot change sign where the logarithm of the product is defined."""
    linear = base.is_polynomial() and all(sympy.degree(base, s) == 1 for s in base.free_symbols)
    return bool(base.is_positive or not base.free_symbols or (linear and power.is_odd))


def _positive_factors(product: Expr, at: Point) -> list[tuple[Expr, Expr]] | None:
    factors = [f.as_base_exp() for f in sympy.Mul.make_args(sympy.factor(product))]
    if not all(_is_simple(*factor) for factor in factors):
        return None
    return [(-base if ball_at(base, at, 128) < 0 else base, power) for base, power in factors]


def _times_logarithm(multiplier: Expr, argument: Expr) -> Expr:
    upside_down = argument.as_numer_denom()[0] == 1
    return (
        -multiplier * sympy.log(1 / argument) if upside_down else multiplier * sympy.log(argument)
    )


def _grouped_logarithms(formula: Expr, at: Point) -> Expr:
    """Split the logarithms into factors, and join those that share a multiplier up to its sign."""
    names: dict[Expr, Expr] = {}

    def split(argument: Expr) -> Expr:
        factors = _positive_factors(argument, at) or [(sympy.factor(argument), sympy.S.One)]
        named = (power * names.setdefault(base, sympy.Dummy()) for base, power in factors)
        return sympy.Add(*named)

    linear = formula.replace(sympy.log, split)
    groups: dict[Expr, Expr] = {}
    for base, name in names.items():
        multiplier = sympy.factor(linear.diff(name))
        if multiplier.has(*names.values()) or base.has(*names.values()):
            return formula
        if ball_at(multiplier, at, 128) < 0:
            multiplier, base = -multiplier, 1 / base
        multiplier = min(sympy.expand(multiplier), multiplier, key=sympy.count_ops)
        groups[multiplier] = groups.get(multiplier, 1) * base
    rest = linear.xreplace(dict.fromkeys(names.values(), sympy.S.Zero))
    rest = min(sympy.expand(rest), sympy.factor(rest), key=sympy.count_ops)
    return rest + sum(_times_logarithm(c, f) for c, f in groups.items())


def _factored_inside(formula: Expr) -> Expr:
    """With each logarithm and root taken of a factored expression."""
    return formula.replace(sympy.log, lambda inner: sympy.log(sympy.factor(inner))).replace(
        lambda node: node.is_Pow and not node.exp.is_Integer,
        lambda node: min(node.base, sympy.factor(node.base), key=sympy.count_ops) ** node.exp,
    )


def _radicals_reduced(formula: Expr) -> Expr:
    """The terms outside logarithms, with no square root left in their denominator."""
    roots = {p.base for p in formula.atoms(sympy.Pow) if p.exp == sympy.S.Half}
    if len(roots) != 1:
        return formula
    rest, logarithms = formula.as_independent(sympy.log, as_Add=True)
    square, root = roots.pop(), sympy.Dummy()
    top, bottom = sympy.together(rest.subs(sympy.sqrt(square), root)).as_numer_denom()
    inverse = sympy.invert(bottom, root**2 - square, root)
    reduced = sympy.expand(sympy.cancel(sympy.rem(top * inverse, root**2 - square, root)))
    return reduced.xreplace({root: sympy.sqrt(square)}) + logarithms


def _lambert_reduced(formula: Expr) -> Expr:
    """exp(−W(z)) is W(z)/z."""
    swaps = {sympy.exp(-w): w / w.args[0] for w in formula.atoms(sympy.LambertW)}
    return sympy.expand(sympy.expand(formula).subs(swaps))


def rewritings(formula: Expr, at: Point, seconds: float) -> list[Expr]:
    """The formula and others like it, shortest first. `at` is a point where it is defined."""
    if formula.is_Atom or len(formula.atoms(sympy.exp)) > _MOST_EXPONENTIALS:
        return [formula]
    found = [formula]
    steps: list[Callable[[], Expr]] = [
        lambda: _factored_inside(formula),
        lambda: _grouped_logarithms(found[-1], at),
        lambda: _radicals_reduced(found[-1]),
    ]
    if seconds >= 0.5 and formula.has(sympy.LambertW):
        steps.append(lambda: _lambert_reduced(formula))
    for step in steps:
        if (rewritten := attempt(step, seconds)) is not None:
            found.append(rewritten)
    return sorted(dict.fromkeys(found[::-1]), key=sympy.count_ops)
