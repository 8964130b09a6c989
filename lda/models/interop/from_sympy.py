"""The random variables of sympy.stats as laws, with their parameters left symbolic."""

import functools
import operator
from collections.abc import Callable

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ONE
from lda.calculus.formulas.parser import expression
from lda.calculus.integration.piece import X
from lda.errors import UnsupportedError
from lda.models.core.law import Law
from lda.models.laws import continuous as named
from lda.models.laws import discrete as counts
from lda.models.laws.custom import Density


def _binomial(trials: Expr, p: Expr, success: Expr, failure: Expr) -> Law:
    law = counts.Bernoulli(p) if trials == 1 else counts.Binomial(trials, p)
    return law._affine(expression(success - failure), expression(trials * failure))


_FAMILIES: dict[str, Callable[..., Law]] = {
    "Normal": named.Normal,
    "Exponential": lambda rate: named.Exponential(rate=rate),
    "Gamma": lambda shape, scale: named.Gamma(shape, scale=scale),
    "ChiSquared": named.ChiSquared,
    "Laplace": named.Laplace,
    "Uniform": named.Uniform,
    "Logistic": named.Logistic,
    "Gumbel": lambda scale, mu, least: (
        -named.Gumbel(-mu, scale) if least else named.Gumbel(mu, scale)
    ),
    "Beta": named.Beta,
    "GaussianInverse": named.InverseGaussian,
    "Weibull": lambda scale, shape: named.Weibull(shape=shape, scale=scale),
    "LogNormal": named.LogNormal,
    "Pareto": lambda scale, shape: named.Pareto(shape=shape, scale=scale),
    "StudentT": named.StudentT,
    "Bernoulli": functools.partial(_binomial, ONE),
    "Binomial": _binomial,
    "Poisson": counts.Poisson,
    "Geometric": counts.Geometric,
    "NegativeBinomial": counts.NegativeBinomial,
    "Skellam": lambda up, down: counts.Poisson(up) - counts.Poisson(down),
}
"""Each family from the arguments of SymPy's distribution, in their order."""


def random_symbols(value: object) -> list[Expr]:
    if not isinstance(value, Expr):
        return []
    nodes = sympy.preorder_traversal(value)
    return list(dict.fromkeys(node for node in nodes if hasattr(node, "pspace")))


def _single(variable: Expr) -> Law:
    space = variable.pspace
    distribution = getattr(space, "distribution", None)
    name = type(distribution).__name__.removesuffix("Distribution")
    if distribution is not None and not any(map(random_symbols, distribution.args)):
        if name in _FAMILIES:
            return _FAMILIES[name](*distribution.args)
        if space.is_Finite and (table := attempt(lambda: dict(distribution.dict), 5)):
            return counts.Discrete(list(table), list(table.values()))
        if space.is_Continuous and isinstance(distribution.set, sympy.Interval):
            _, varying = distribution.pdf(X).as_independent(X, as_Add=False)
            return Density(varying, distribution.set.inf, distribution.set.sup)
    raise UnsupportedError(
        f"The random variable {variable} has a distribution that lda cannot read. Write it as a "
        'named law, as Density("formula in x", low, high) or as Discrete(values, probabilities).'
    )


def from_sympy(value: Expr) -> Law:
    """The law of a sum of formulas, each in one random variable. Those are independent."""
    names = {variable: sympy.Dummy(real=True) for variable in random_symbols(value)}
    rest = value.xreplace(names)
    rest = sympy.expand_mul(rest) if len(names) > 1 else rest
    terms = []
    for variable, name in names.items():
        rest, own = rest.as_independent(name, as_Add=True)
        if own.has(X, *(set(names.values()) - {name})):
            raise UnsupportedError(
                f"{value} is not a sum of terms in one random variable each, with no parameter "
                "called x. Rewrite it so, or give its law with Density(...)."
            )
        terms.append(_single(variable).map(own.xreplace({name: X})))
    total: Law = functools.reduce(operator.add, terms)
    return total._affine(sympy.S.One, expression(rest))
