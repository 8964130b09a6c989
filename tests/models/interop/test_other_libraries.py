"""Laws of scipy.stats and sympy.stats keep their mean and variance."""

import subprocess
import sys

import numpy as np
import pytest
import sympy
import sympy.stats as symbolic
from scipy import stats
from sympy import Rational

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.real import decimal
from lda.errors import InputError, UnsupportedError
from lda.models.catalogue import as_model
from lda.models.core.law import as_law

CONTINUOUS = {
    **dict.fromkeys(
        ["norm", "expon", "laplace", "uniform", "logistic", "gumbel_r", "gumbel_l"], ((),)
    ),
    **dict.fromkeys(["arcsine", "wald", "rayleigh", "halfnorm", "maxwell"], ((),)),
    **dict.fromkeys(
        ["gamma", "chi2", "powerlaw", "invgauss", "weibull_min", "weibull_max"], ((2.5,),)
    ),
    **dict.fromkeys(
        ["pareto", "lomax", "t", "exponnorm", "laplace_asymmetric", "skewnorm"], ((3.5,),)
    ),
    **dict.fromkeys(["erlang", "fisk", "chi", "truncexpon"], ((4,),)),
    "lognorm": ((0.5,),),
    "gibrat": ((),),
    "ncx2": ((3, 1.5),),
    "pearson3": ((-0.5,), (0,)),
    "beta": ((2, 3.5),),
    "truncnorm": ((-1, 2),),
    "triang": ((0.3,), (0,), (1,)),
    "genpareto": ((0.25,), (0,), (-0.5,)),
    "genextreme": ((0.25,), (0,), (-0.25,)),
}
DISCRETE = {
    "bernoulli": (0.3,),
    "binom": (7, 0.3),
    "poisson": (2.5,),
    "geom": (0.3,),
    "nbinom": (2.5, 0.3),
    "planck": (0.7,),
    "dlaplace": (0.7,),
    "skellam": (2, 5),
    "randint": (2, 9),
    "hypergeom": (20, 7, 15),
    "betabinom": (6, 2, 3),
}


class Parabolic(stats.rv_continuous):
    def _pdf(self, x):
        return np.where(x < 0, 1.5 * x**2, 0.5)


class Opaque(stats.rv_continuous):
    def _pdf(self, x):
        return np.interp(x, [0, 1], [2, 0])


def agree(law, mean, variance):
    found = to_float(law.mean), to_float(law.variance)
    assert found == pytest.approx((float(mean), float(variance)), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "shapes"), [(name, shapes) for name, each in CONTINUOUS.items() for shapes in each]
)
def test_frozen_continuous(name, shapes):
    frozen = getattr(stats, name)(*shapes, loc=1.5, scale=2)
    agree(as_model(frozen), *frozen.stats())


@pytest.mark.parametrize("name", DISCRETE)
def test_frozen_discrete(name):
    frozen = getattr(stats, name)(*DISCRETE[name], loc=2)
    agree(as_law(frozen), *frozen.stats())


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.rv_discrete(values=([1, 2, 7], [0.2, 0.5, 0.3])),
        lambda: stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False),
    ],
)
def test_users_own_scipy_distributions(make):
    own = make()
    agree(as_law(own), own.mean(), own.var())


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(),
        lambda: 1 - 2 * stats.Normal(mu=1, sigma=3),
        lambda: stats.Uniform(a=1, b=4) / 2,
        lambda: 3 * stats.make_distribution(stats.gamma)(a=2.5) + 1,
        lambda: stats.truncate(stats.Normal(mu=1, sigma=2), 0, 3),
        lambda: stats.abs(stats.Normal(mu=1, sigma=1)),
        lambda: stats.exp(stats.Uniform(a=0, b=1)),
        lambda: stats.Mixture([stats.Normal(), stats.Uniform(a=1, b=2)], weights=[0.25, 0.75]),
    ],
)
def test_new_random_variables(make):
    variable = make()
    agree(as_law(variable), variable.mean(), variable.variance())


THIRD = Rational(1, 3)
SYMBOLIC = [
    (symbolic.Normal, (1, 2), stats.norm(1, 2)),
    (symbolic.Exponential, (4,), stats.expon(scale=0.25)),
    (symbolic.Gamma, (2, 3), stats.gamma(2, scale=3)),
    (symbolic.ChiSquared, (3,), stats.chi2(3)),
    (symbolic.Laplace, (1, 2), stats.laplace(1, 2)),
    (symbolic.Uniform, (1, 4), stats.uniform(1, 3)),
    (symbolic.Logistic, (1, 2), stats.logistic(1, 2)),
    (symbolic.Gumbel, (2, 1), stats.gumbel_r(1, 2)),
    (symbolic.Gumbel, (2, 1, True), stats.gumbel_l(1, 2)),
    (symbolic.Beta, (2, 3), stats.beta(2, 3)),
    (symbolic.GaussianInverse, (2, 4), stats.invgauss(0.5, scale=4)),
    (symbolic.Weibull, (3, 2), stats.weibull_min(2, scale=3)),
    (symbolic.LogNormal, (0, 0.5), stats.lognorm(0.5)),
    (symbolic.Pareto, (2, 3), stats.pareto(3, scale=2)),
    (symbolic.StudentT, (5,), stats.t(5)),
    (symbolic.Rayleigh, (2,), stats.rayleigh(scale=2)),
    (symbolic.Triangular, (0, 4, 1), stats.triang(0.25, scale=4)),
    (symbolic.Bernoulli, (THIRD, 3, 2), stats.bernoulli(1 / 3, loc=2)),
    (symbolic.Binomial, (5, THIRD), stats.binom(5, 1 / 3)),
    (symbolic.Poisson, (3,), stats.poisson(3)),
    (symbolic.Geometric, (THIRD,), stats.geom(1 / 3)),
    (symbolic.Skellam, (2, 5), stats.skellam(2, 5)),
    (symbolic.Die, (6,), stats.randint(1, 7)),
]


@pytest.mark.parametrize(("family", "arguments", "twin"), SYMBOLIC)
def test_sympy_variables(family, arguments, twin):
    agree(as_law(family("X", *arguments)), *twin.stats())


def test_sympys_negative_binomial_follows_its_own_probabilities():
    variable = symbolic.NegativeBinomial("X", 2, THIRD)
    chances = [float(symbolic.density(variable)(k)) for k in range(120)]
    assert to_float(as_law(variable).mean) == pytest.approx(np.dot(chances, range(120)))


def test_sympy_expressions_and_symbols():
    rate = sympy.Symbol("r", positive=True)
    z, claim = symbolic.Normal("Z", 0, 1), symbolic.Exponential("Y", rate)
    assert as_law(2 * claim + 1) == as_law("2*Exponential(rate=r) + 1")
    agree(as_law(z**2 - symbolic.Poisson("N", 3) + 1), -1, 5)
    with pytest.raises(UnsupportedError, match="sum of terms"):
        as_law(z * claim)


def test_a_users_density_is_followed_through_numpy():
    assert as_law(Parabolic(a=-1, b=1)()).mean == Rational(-1, 8)


def test_a_bounded_black_box_gives_only_the_digits_that_it_knows():
    law, twin, x = as_law(Opaque(a=0, b=1)()), as_law("Beta(1, 2)"), Rational(3, 4)
    text = decimal(law.rate_at(x), 30)
    assert 8 < len(text) < 18
    assert float(text) == pytest.approx(to_float(twin.rate_at(x)), abs=10.0 ** (2 - len(text)))
    draws = law.sample(40_000, theta=law.twist_at(x), rng=1)
    assert abs(draws.mean() - 0.75) < 4.5 * draws.std() / 200 < 0.005


def test_what_cannot_be_established_is_refused():
    with pytest.raises(UnsupportedError, match="tails"):
        as_law(Opaque(a=0)())
    with pytest.raises(InputError, match="arrays"):
        as_law(stats.norm([0, 1]))
    with pytest.raises(InputError, match="with its parameters"):
        as_law(stats.gamma)


def test_scipy_stats_is_not_imported_for_other_laws():
    code = "import sys; from lda.models.core.law import as_law; as_law(1) + as_law('Poisson(1)');"
    subprocess.run(
        [sys.executable, "-c", code + "assert 'scipy.stats' not in sys.modules"], check=True
    )


def test_poisson_binom_is_a_sum_of_coins():
    frozen = stats.poisson_binom([0.1, 0.5, 0.5, 0.9], loc=2)
    tilted = frozen.pmf(np.arange(7)) @ np.exp(np.arange(7))
    assert float(as_law(frozen).cgf_at(sympy.S.One)) == pytest.approx(np.log(tilted))
