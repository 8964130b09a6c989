"""SciPy's distributions as laws: by name where the family is known, and else by their density.

Nothing here imports scipy.stats: whoever holds one of its objects has done that already.
"""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, exp, oo, sqrt

from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.integration.piece import X
from lda.errors import Error, InputError, UnsupportedError
from lda.models.core.law import Law, as_law
from lda.models.interop.tracing import recognised, traced
from lda.models.laws import continuous as named
from lda.models.laws import discrete as counts
from lda.models.laws.algebra import Compound, Mixture, Sum
from lda.models.laws.black_box import BlackBox
from lda.models.laws.custom import Density, truncated
from lda.models.laws.vectors import MultivariateNormal

MOST_VALUES = 500
_AGREEMENT = 1e-7
"""A traced formula must match SciPy's own density to this relative error."""


def _triangular(c: Expr) -> Law:
    rising = (X / c, c > X) if c != 0 else (0, False)
    return Density(sympy.Piecewise(rising, ((1 - X) / (1 - c) if c != 1 else 0, True)), 0, 1)


def _pareto(shape: Expr) -> Law:
    return named.Pareto(shape=shape, scale=1)


def _generalised_pareto(c: Expr) -> Law:
    if c == 0:
        return named.Exponential(rate=1)
    return (
        _pareto(1 / c)._affine(1 / c, -1 / c)
        if c > 0
        else named.Beta(1, -1 / c)._affine(-1 / c, 0 * c)
    )


def _extreme_value(c: Expr) -> Law:
    if c == 0:
        return named.Gumbel(0, 1)
    if c > 0:
        return named.Weibull(shape=1 / c, scale=1)._affine(-1 / c, 1 / c)
    return Density(X ** (1 / c - 1) * exp(-(X ** (1 / c))), 0, oo)._affine(-1 / c, 1 / c)


def _hypergeometric(total: Expr, marked: Expr, drawn: Expr) -> Law:
    values = _whole_numbers(max(0, marked + drawn - total), min(marked, drawn))
    ways = [sympy.binomial(marked, k) * sympy.binomial(total - marked, drawn - k) for k in values]
    return counts.Discrete(values, counts.Proportions(ways))


def _poisson_binomial(*chances: Expr) -> Law:
    groups = Counter(chances)
    if len(groups) > MOST_VALUES:
        raise UnsupportedError(
            f"This poisson_binom is past the limit of {MOST_VALUES} different probabilities. Round "
            "them, so that some are equal."
        )
    terms = [counts.Binomial(n, p) if n > 1 else counts.Bernoulli(p) for p, n in groups.items()]
    return Sum(terms) if len(terms) > 1 else terms[0]


_STANDARD: dict[str, Callable[..., Law]] = {
    "norm": named.Normal,
    "expon": lambda: named.Exponential(scale=1),
    "gamma": lambda a: named.Gamma(a, scale=1),
    "erlang": lambda a: named.Gamma(a, scale=1),
    "chi2": named.ChiSquared,
    "laplace": named.Laplace,
    "uniform": named.Uniform,
    "logistic": named.Logistic,
    "gumbel_r": named.Gumbel,
    "gumbel_l": lambda: -named.Gumbel(),
    "beta": named.Beta,
    "arcsine": lambda: named.Beta(0.5, 0.5),
    "powerlaw": lambda a: named.Beta(a, 1),
    "invgauss": lambda mu: named.InverseGaussian(mu, 1),
    "wald": lambda: named.InverseGaussian(1, 1),
    "weibull_min": lambda c: named.Weibull(shape=c, scale=1),
    "weibull_max": lambda c: -named.Weibull(shape=c, scale=1),
    "rayleigh": lambda: named.Weibull(shape=2, scale=sqrt(2)),
    "lognorm": lambda s: named.LogNormal(0, s),
    "gibrat": named.LogNormal,
    "ncx2": lambda df, nc: (
        named.ChiSquared(df) + Compound(counts.Poisson(nc / 2), named.ChiSquared(2))
    ),
    "pearson3": lambda c: named.Gamma(4 / c**2, scale=1) * (c / 2) - 2 / c if c else named.Normal(),
    "pareto": _pareto,
    "lomax": lambda c: _pareto(c) - 1,
    "genpareto": _generalised_pareto,
    "genextreme": _extreme_value,
    "t": named.StudentT,
    "cauchy": lambda: named.StudentT(1),
    "triang": _triangular,
    "truncnorm": lambda a, b: Density(exp(-(X**2) / 2), a, b),
    "exponnorm": lambda k: named.Normal() + named.Exponential(scale=k),
    "laplace_asymmetric": lambda k: named.Exponential(rate=k) - named.Exponential(scale=k),
    "skewnorm": lambda a: (a * Density(exp(-(X**2) / 2), 0, oo) + named.Normal()) / sqrt(1 + a**2),
    "fisk": lambda c: Density(X ** (c - 1) / (1 + X**c) ** 2, 0, oo),
    "bernoulli": counts.Bernoulli,
    "binom": counts.Binomial,
    "poisson": counts.Poisson,
    "geom": counts.Geometric,
    "nbinom": counts.NegativeBinomial,
    "planck": lambda rate: counts.Geometric(1 - exp(-rate)) - 1,
    "dlaplace": lambda a: counts.Geometric(1 - exp(-a)) - counts.Geometric(1 - exp(-a)),
    "skellam": lambda up, down: counts.Poisson(up) - counts.Poisson(down),
    "randint": lambda low, high: counts.Discrete(_whole_numbers(low, high - 1)),
    "hypergeom": _hypergeometric,
    "poisson_binom": _poisson_binomial,
}
"""Each family at loc = 0 and scale = 1, from its shapes in SciPy's order."""


def _exact(value: ArrayLike) -> Expr:
    if np.size(value) != 1:
        raise InputError("This SciPy distribution has arrays of parameters. Give one at a time.")
    return recognised(np.asarray(value).item())


def _whole_numbers(low: float, high: float) -> list[int]:
    if high - low >= MOST_VALUES:
        raise UnsupportedError(
            f"This SciPy distribution is known only by its probabilities, and has more values than "
            f"the limit of {MOST_VALUES}. Give it as a named law, or cut it off with Discrete(...)."
        )
    return list(range(int(low), int(high) + 1))


def _by_probabilities(pmf: Callable[[Array], Array], low: float, high: float) -> Law:
    values = _whole_numbers(low, high)
    chances = pmf(np.array(values))
    return counts.Discrete(values, (chances / chances.sum()).tolist())


def _matches(formula: Expr, pdf: Callable[[Array], Array], low: float, high: float) -> bool:
    """Whether the formula is the density, from near its ends to far out in its tails."""
    steps = np.geomspace(1e-3, 30, 25)
    points = np.concatenate([low + steps, high - steps, steps, -steps])
    if np.isfinite(high - low):
        points = low + (high - low) * np.linspace(0.003, 0.993, 60)
    points = points[(points > low) & (points < high)]
    try:
        with np.errstate(all="ignore"):
            found, wanted = FloatFunction([formula], [X])([points])[0], pdf(points)
    except Error:
        return False
    known = np.isfinite(found) & (wanted > 1e-100)
    return bool(known.any() and np.allclose(found[known], wanted[known], rtol=_AGREEMENT, atol=0))


def _by_density(name: str, formulas: list[Expr | None], pdf: Any, low: float, high: float) -> Law:
    for formula in formulas:
        if formula is not None and _matches(formula, pdf, float(low), float(high)):
            _, varying = sympy.factor_terms(sympy.expand_power_exp(formula)).as_independent(
                X, as_Add=False
            )
            return Density(sympy.powsimp(varying), _exact(low), _exact(high))
    if np.isfinite(high - low):
        return BlackBox(f"<SciPy's {name}>", pdf, _exact(low), _exact(high))
    raise UnsupportedError(
        f"SciPy gives the density of {name} only as numbers, from which its tails cannot be "
        'established. Write it as Density("formula in x", low, high), or '
        "give a sample of it to Empirical."
    )


def _standard(family: Any, shapes: list[Any]) -> Law:
    """One of SciPy's classic families, at loc = 0 and scale = 1."""
    exact = list(map(_exact, shapes))
    low, high = family.support(*([shapes] if family.name == "poisson_binom" else shapes))
    if np.isnan(low):
        raise InputError(f"SciPy rejects the parameters {shapes} of {family.name}. Correct them.")
    if family.name in _STANDARD and type(family).__module__.startswith("scipy.stats._"):
        return _STANDARD[family.name](*exact)
    if hasattr(family, "xk"):
        return counts.Discrete(family.xk.tolist(), (family.pk / family.pk.sum()).tolist())
    if hasattr(family, "_hbins"):
        masses = family._hpdf[1:-1] * family._hbin_widths
        bins = [named.Uniform(*ends) for ends in pairwise(family._hbins.tolist())]
        return Mixture(bins, (masses / masses.sum()).tolist())
    if hasattr(family, "pmf"):
        return _by_probabilities(lambda k: family.pmf(k, *shapes), low, high)
    logarithm = traced(family._logpdf, X, *exact)
    formulas = [traced(family._pdf, X, *exact), None if logarithm is None else exp(logarithm)]
    name = f"{family.name}({', '.join(map(str, shapes))})"
    return _by_density(name, formulas, family(*shapes).pdf, low, high)


def _placed(law: Law, loc: Expr, scale: Expr) -> Law:
    """scale·X + loc, in the family's own parameters where it has them."""
    if scale > 0:
        match law:
            case named.Normal(mu=mu, sigma=sigma):
                return named.Normal(scale * mu + loc, scale * sigma)
            case named.Laplace() | named.Logistic() | named.Gumbel():
                return type(law)(scale * law.mu + loc, scale * law.scale)
            case named.Uniform(low=low, high=high):
                return named.Uniform(scale * low + loc, scale * high + loc)
        if "scale" in law._arguments:
            law = type(law)(**{**law._arguments, "scale": scale * law._arguments["scale"]})
            scale = sympy.S.One
    return law._affine(scale, loc)


def _frozen(frozen: Any) -> Law:
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    if not _exact(scale) > 0:
        raise InputError(f"The scale of a SciPy distribution must be positive, but is {scale}.")
    return _placed(_standard(frozen.dist, list(shapes)), _exact(loc), _exact(scale))


def _transformed(variable: Any) -> Law | None:
    """One of the new random variables that is made from others."""
    kind, given = type(variable).__name__, getattr(variable, "_parameters", {})
    if kind == "Mixture":
        return Mixture(variable.components, variable.weights.tolist())
    if kind == "ShiftedScaledDistribution":
        return _placed(as_law(variable._dist), _exact(given["loc"]), _exact(given["scale"]))
    if kind == "TruncatedDistribution":
        return truncated(as_law(variable._dist), _exact(given["lb"]), _exact(given["ub"]))
    if kind == "FoldedDistribution":
        return as_law(variable._dist).map(abs(X))
    if kind == "MonotonicTransformedDistribution":
        statistic = traced(variable._g, X)
        return None if statistic is None else as_law(variable._dist).map(statistic)
    return None


_NEW: dict[str, tuple[Callable[..., Law], tuple[str, ...]]] = {
    "Normal": (named.Normal, ("mu", "sigma")),
    "StandardNormal": (named.Normal, ()),
    "Uniform": (named.Uniform, ("a", "b")),
    "Logistic": (named.Logistic, ()),
    "Binomial": (counts.Binomial, ("n", "p")),
}


def _random_variable(variable: Any) -> Law:
    if (law := _transformed(variable)) is not None:
        return law
    kind, given = type(variable), variable._parameters
    if kind.__name__ in _NEW and kind.__module__.startswith("scipy.stats._"):
        family, names = _NEW[kind.__name__]
        return family(*(_exact(given[name]) for name in names))
    for method in ("_pdf_formula", "_pmf_formula"):
        classic: Any = getattr(getattr(kind, method, None), "__self__", None)
        if hasattr(classic, "shapes"):  # From make_distribution.
            names = tuple((classic.shapes or "").replace(",", " ").split())
            return _standard(classic, [given[name] for name in names])
    low, high = variable.support()
    if any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__):
        return _by_probabilities(variable.pmf, low, high)

    def density(x: Any, *values: Any) -> Any:
        return variable._pdf_formula(x, **dict(zip(given, values, strict=True)))

    formula = traced(density, X, *map(_exact, given.values()))
    return _by_density(str(variable), [formula], variable.pdf, low, high)


def from_scipy(value: Any) -> Law:
    """The law of a frozen distribution, or of one of the new random variables."""
    if type(value).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(value.mean.tolist(), value.cov.tolist())
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _frozen(value)
    if hasattr(value, "icdf") and not isinstance(value, type):
        return _random_variable(value)
    if hasattr(value, "numargs") and value.numargs == 0:
        return _standard(value, [])
    raise InputError(
        f"{getattr(value, 'name', type(value).__name__)} is not a SciPy distribution that lda can "
        "read. Give a scalar one with its parameters, as in scipy.stats.gamma(2, scale=3)."
    )
