"""Every model that text can name, and the reading of a model from whatever the user gave."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType

from lda.calculus.formulas.parser import parse
from lda.errors import InputError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.law import Constructors, read
from lda.models.core.model import Model
from lda.models.gaussian import processes
from lda.models.interop.from_scipy import from_scipy
from lda.models.interop.from_sympy import from_sympy, random_symbols
from lda.models.laws import algebra, continuous, custom, discrete, empirical, statistic, vectors
from lda.models.markov.additive import Markov
from lda.models.portfolio.law import Portfolio, summed

_MODELS: tuple[type[Model], ...] = (
    continuous.Beta,
    continuous.ChiSquared,
    continuous.Exponential,
    continuous.Gamma,
    continuous.Gumbel,
    continuous.InverseGaussian,
    continuous.Laplace,
    continuous.Logistic,
    continuous.LogNormal,
    continuous.Normal,
    continuous.Pareto,
    continuous.StudentT,
    continuous.Uniform,
    continuous.Weibull,
    discrete.Bernoulli,
    discrete.Binomial,
    discrete.Discrete,
    discrete.Geometric,
    discrete.NegativeBinomial,
    discrete.Poisson,
    custom.CGF,
    custom.Density,
    empirical.Empirical,
    algebra.Compound,
    algebra.Mixture,
    Portfolio,
    statistic.Statistic,
    statistic.Twisted,
    vectors.Independent,
    vectors.MultivariateNormal,
    Markov,
    Autoregression,
    processes.BrownianMotion,
    processes.FractionalBrownianMotion,
    processes.GaussianProcess,
)
CATALOGUE: Mapping[str, type[Model]] = MappingProxyType({m.__name__: m for m in _MODELS})


def _convert(value: object) -> object:
    if any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__):
        return from_scipy(value)
    return from_sympy(value) if random_symbols(value) else value


Constructors.parse = partial(parse, vocabulary=CATALOGUE)
Constructors.convert = _convert
Constructors.affine = algebra.Affine
Constructors.sum = summed
Constructors.discrete = discrete.Discrete
Constructors.mapped = statistic.mapped
Constructors.twisted = statistic.Twisted


def as_model(value: object) -> Model:
    """A law, a chain or a process, from its text, from SciPy or SymPy, or as it is."""
    if isinstance(model := read(value), Markov):
        _ = model.rewards  # Only a proposal may have no increments.
    if isinstance(model, Model):
        return model
    raise InputError(f"{value!r} is not a law. Write one such as Normal(0, 1) or Poisson(2).")
