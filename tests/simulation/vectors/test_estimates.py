import math

import numpy as np
import pytest
import sympy
from scipy import integrate, special, stats

import lda
from lda.problems.catalogue import as_scheme
from lda.problems.plans import Size
from lda.simulation.tally import Tally
from lda.workflow import kinds
from lda.workflow.kinds import study

N, E = "Normal(0, 1)", "Exponential(rate=1)"
DISC = "(x1 + 0.05)**2 + x2**2 >= 0.25"
SPHERE = " + ".join(f"x{i}**2" for i in range(1, 11)) + " >= 9"


def problem(region, *laws):
    return lda.SampleMean(f"Independent({', '.join(laws or (N, N))})", region)


def integral(function, low=-12, high=12):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-8, limit=300)[0]


def either(first, second):
    return first + second - first * second


def check(tally, exact, largest_error):
    assert abs(tally.log_mean - math.log(exact)) < 4.5 * tally.relative_error
    assert tally.relative_error < largest_error


def run(problem, n, scheme=None, samples=100_000):
    found, size = study(problem), Size(sympy.Integer(n))
    plan = found.judgement(as_scheme(scheme) if scheme else found.default_scheme(size)).plan(size)
    return Tally.of(kinds.job(problem, size, plan).experiment(np.random.default_rng(1), samples))


@pytest.mark.parametrize(
    ("region", "laws", "n", "exact"),
    [
        (DISC, (), 1, lambda: stats.ncx2.sf(0.25, 2, 0.0025)),
        (DISC, (), 120, lambda: stats.ncx2.sf(30, 2, 0.3)),
        (DISC, (), 5000, lambda: stats.ncx2.sf(1250, 2, 12.5)),
        (SPHERE, [N] * 10, 10, lambda: stats.chi2.sf(90, 10)),
        ("x1*x2 >= 8", (), 1, lambda: integral(special.k0, 8, 60) / math.pi),
        ("x2 >= 4 - x1**2/9", (), 1,
         lambda: integral(lambda x: stats.norm.pdf(x) * stats.norm.sf(4 - x**2 / 9))),
        ("x1 >= 3 or x2 >= 3.5", (), 1, lambda: either(stats.norm.sf(3), stats.norm.sf(3.5))),
        ("x1*x2 >= 9", (E, E), 10,
         lambda: integral(lambda s: stats.gamma.pdf(s, 10) * stats.gamma.sf(900 / s, 10), 1, 200)),
        ("x1*x2 >= 40", (E, E), 1, lambda: 2 * math.sqrt(40) * special.k1(2 * math.sqrt(40))),
        ("x1 >= 1 or x2 <= 0", ("Bernoulli(0.3)", "Poisson(1)"), 30,
         lambda: either(0.3**30, math.exp(-30))),
    ],
)  # fmt: skip
def test_the_default_scheme(region, laws, n, exact):
    check(run(problem(region, *laws), n), exact(), 0.03)


def terms(pattern, first, last, joint=" + "):
    return "(" + joint.join(pattern.format(i) for i in range(first, last + 1)) + ")"


def over_chi_squared(freedom, chance):
    return integral(lambda s: stats.chi2.pdf(s, freedom) * chance(s), 0, 200)


@pytest.mark.parametrize(
    ("region", "dimension", "n", "exact"),
    [
        ("x1 >= 5 or (x1 + 1)**2 + x2**2 <= 1e-6", 2, 1,
         lambda: stats.norm.sf(5) + stats.ncx2.cdf(1e-6, 2, 1)),
        ("x1 >= 6 or (x1 + 1)**4 + (x2 - 1)**4 <= 1e-16", 2, 1,
         lambda: stats.norm.sf(6)
         + 4e-8 * (stats.norm.pdf(1) * math.gamma(1.25)) ** 2 / math.gamma(1.5)),
        ("3 <= x1 <= 3.00001 and x2 > 0", 3, 1, lambda: integral(stats.norm.pdf, 3, 3.00001) / 2),
        ("x1 >= 2 and x2 >= 1 and x1 + x2 <= 3.001", 2, 1,
         lambda: integral(
             lambda x: stats.norm.pdf(x) * (special.ndtr(3.001 - x) - special.ndtr(1)), 2, 2.001)),
        (terms("x{} >= 1", 1, 10, " and "), 10, 50, lambda: stats.norm.sf(math.sqrt(50)) ** 10),
        (terms("x{}**2", 1, 20) + " <= 2", 20, 1, lambda: stats.chi2.cdf(2, 20)),
        ("x1 - " + terms("x{}**2", 2, 20) + " >= 3", 20, 1,
         lambda: over_chi_squared(19, lambda s: stats.norm.sf(3 + s))),
    ],
    ids=["needle", "square needle", "slab", "triangle", "orthant", "ball", "paraboloid"],
)  # fmt: skip
def test_pieces_that_a_twist_seldom_hits(region, dimension, n, exact):
    check(run(problem(region, *[N] * dimension), n, samples=50_000), exact(), 0.02)


def test_a_correlated_orthant():
    law = lda.MultivariateNormal([0] * 8, (np.eye(8) / 2 + 0.5).tolist())
    exact = integral(lambda z: stats.norm.pdf(z) * stats.norm.sf(math.sqrt(60) - z) ** 8, 0, 20)
    check(
        run(lda.SampleMean(law, terms("x{} >= 1", 1, 8, " and ")), 30, samples=20_000), exact, 0.01
    )


def test_a_needle_under_another_law_gets_most_of_the_draws_and_a_warning():
    needle = problem("x1 >= 10 or (x1 - 2)**2 + (x2 - 2)**2 <= 1e-3", E, E)
    check(run(needle, 1, samples=2_000_000), math.exp(-10) + math.pi * math.exp(-4) / 1000, 0.06)
    assert any("narrow" in text for text in lda.estimate(needle, 1, "mixture", samples=10).warnings)


def test_the_disc_takes_few_samples_whatever_the_unused_coordinates():
    disc = problem(f"{DISC} and x3 > 0 and x4 > 1", N, N, E, "Pareto(shape=0.5, scale=1)")
    check(run(disc, 120, samples=10_000), stats.ncx2.sf(30, 2, 0.3), 0.003)


def test_a_correlated_law_in_awkward_units():
    law = "MultivariateNormal([1e9, 0, 5], [[4e-12, 1, 0], [1, 1e12, 0], [0, 0, 1]])"
    u, v = "(x1 - 1e9)/2e-6", "x2/1e6"
    region = f"(({u})**2 - ({u})*{v} + ({v})**2)/0.75 >= 1"
    check(run(lda.SampleMean(law, region), 40), stats.chi2.sf(40, 2), 0.01)


def test_adaptive_on_the_line():
    exact = stats.gamma.cdf(10, 40) + stats.gamma.sf(100, 40)
    check(run(lda.SampleMean(E, "x <= 0.25 or x >= 2.5"), 40, "adaptive"), exact, 0.02)


def test_the_subsolutions_control_step_by_step_has_the_law_of_its_mixture():
    """Path by path, the product of the steps' likelihood ratios is the weight of the sum."""
    disc, n, size, rng = problem(DISC), 30, 20_000, np.random.default_rng(1)
    cover = study(disc).cover(Size(sympy.Integer(n)))
    thetas, priors = cover.thetas, np.log(cover.weights / cover.weights.sum())[:, None]
    cgfs = (thetas**2).sum(axis=1)[:, None] / 2
    sums, log_weights = np.zeros((2, size)), np.zeros(size)
    for k in range(n):
        control = special.softmax(priors + thetas @ sums - k * cgfs, axis=0)
        chosen = (control.cumsum(axis=0)[:-1] < rng.random(size)).sum(axis=0)
        step = thetas[chosen].T + rng.standard_normal((2, size))
        log_weights -= np.log((control * np.exp(thetas @ step - cgfs)).sum(axis=0))
        sums += step
    assert log_weights == pytest.approx(
        -special.logsumexp(priors + thetas @ sums - n * cgfs, axis=0)
    )
    hits = (sums[0] / n + 0.05) ** 2 + (sums[1] / n) ** 2 >= 0.25
    check(Tally.of(np.where(hits, log_weights, -np.inf)), stats.ncx2.sf(n / 4, 2, n / 400), 0.02)


@pytest.mark.parametrize(
    ("laws", "region", "proposal", "exact"),
    [
        ((N, N), "x1 + x2 >= 2", "MultivariateNormal([1, 0.8], [[1.2, 0.2], [0.2, 1]])",
         stats.norm.sf(math.sqrt(10))),
        ((E, N), "x1 >= 3 and x2 >= 1", "Independent(Gamma(1.2, scale=2.5), Normal(1, 1.1))",
         stats.gamma.sf(15, 5) * stats.norm.sf(math.sqrt(5))),
    ],
)  # fmt: skip
def test_a_proposal_and_the_probe_of_its_second_moment(laws, region, proposal, exact):
    stated, size = problem(region, *laws), Size(sympy.Integer(5))
    judgement, rng = (
        study(stated).judgement(as_scheme(f"proposal({proposal})")),
        np.random.default_rng(1),
    )
    tally = Tally.of(kinds.job(stated, size, judgement.plan(size)).experiment(rng, 200_000))
    check(tally, exact, 0.02)
    probed = Tally.of(
        kinds.job(stated, size, judgement.plan(size), judgement.probe(size)).experiment(
            rng, 200_000
        )
    )
    error = math.hypot(probed.relative_error, tally.squared.relative_error)
    assert abs(probed.log_mean - tally.squared.log_mean) < 4.5 * error < 0.4


def test_the_probe_of_a_second_moment_whose_witnesses_fill_a_circle():
    """The twist (1/20, 0) makes the sum's weight that of a normal law centred on the disc."""
    disc, size = problem(DISC), Size(sympy.Integer(200))
    judgement = study(disc).judgement(as_scheme("best_twist"))
    probe = kinds.job(disc, size, judgement.plan(size), judgement.probe(size)).experiment
    check(Tally.of(probe(np.random.default_rng(1), 50_000)), math.exp(200 * (0.0025 - 0.125)), 0.03)


def test_intervals_cover_on_the_disc():
    disc, size, exact = problem(DISC), Size(sympy.Integer(120)), stats.ncx2.logsf(30, 2, 0.3)
    trial = kinds.job(
        disc, size, study(disc).judgement(as_scheme("adaptive")).plan(size)
    ).experiment
    rng = np.random.default_rng(1)
    intervals = [Tally.of(trial(rng, 5000)).log_interval for _ in range(600)]
    assert 0.92 <= np.mean([low <= exact <= high for low, high in intervals]) <= 0.98
