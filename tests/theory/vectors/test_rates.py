import mpmath
import pytest
import sympy
from sympy import Rational, log, oo, sqrt

from lda.calculus.arithmetic.constants import is_zero, to_float
from lda.calculus.arithmetic.real import decimal
from lda.calculus.optimize import sqp
from lda.errors import HeavyTailError, PrecisionError, UnsupportedError
from lda.problems.mean import SampleMean
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

N, E, B = "Normal(0, 1)", "Exponential(rate=1)", "Bernoulli(0.3)"
MILLI = Rational(1, 1000)


def of(region, *laws):
    return study(SampleMean(f"Independent({', '.join(laws or (N, N))})", region))


def binary(x):
    return x * log(x / Rational(3, 10)) + (1 - x) * log((1 - x) / Rational(7, 10))


@pytest.mark.parametrize(
    ("region", "laws", "rate", "count"),
    [
        ("x1 >= 3 or (x1 + 2)**2 + (x2 - 2)**2 <= 1e-6", (), (sqrt(8) - MILLI)**2 / 2, 1),
        ("abs(x1) + abs(x2) >= 2", (), 1, 4),
        ("x1*x2 >= 1", (), 1, 2),
        ("x1 >= 1 or x2 >= 1 + 1e-25", (), Rational(1, 2), 1),
        ("x1**4 + x2**4 + x3**4 >= 16", (N, N, N), 2, 6),
        ("x1*x2*x3 >= 1", (N, N, N), Rational(3, 2), 4),
        ("x1 >= 1e9 + 3e-6 or x2 >= 4e8", ("Normal(1e9, 1e-6)", "Normal(0, 2e8)"), 2, 1),
        ("x1**2 + (x2 - 1e-9)**2 >= 4e-18", (), Rational(1, 2 * 10**18), 1),
        ("x1*x2 >= 9", (E, E), 4 - 2 * log(3), 1),
        ("x1 >= 1000 and x2 <= 0.001", (E, E), Rational(998001, 1000), 1),
        ("x1 >= 1 and x2 >= 0.5", (B, B), log(Rational(10, 3)) + binary(Rational(1, 2)), 1),
        ("x1 + x2 >= 2", (B, B), 2 * log(Rational(10, 3)), 1),
        ("x1 > 1 or x2 >= 0.6", (B, B), binary(Rational(3, 5)), 1),
        ("x1 == 0.5 and x2 >= 0.5", (B, B), 2 * binary(Rational(1, 2)), 1),
        ("x1 <= 5 and x2 >= 1", ("Pareto(shape=3, scale=1)", N), Rational(1, 2), 1),
        ("x2 >= 1", ("StudentT(4)", N, "Uniform(0, 1)"), Rational(1, 2), 1),
        ("x1 + x2 == 1 or x1 >= 2", (), 2, 1),
        ("x1 + x2 >= 2", ("1", N), Rational(1, 2), 1),
        ("x1 >= -1 or x2 >= 3", (), 0, 1),
    ],
)  # fmt: skip
def test_closed_forms(region, laws, rate, count):
    found = of(region, *laws)
    assert is_zero(found.rate - rate)
    assert len(found.points) == count
    assert Assessor(found).evidence != "numerical"


@pytest.mark.parametrize(
    ("region", "laws"),
    [
        ("x1 >= 1 and x2 >= 1 and x1 + x2 <= 1", ()),
        ("x1 + x2 == 1", ()),
        ("(x1 - 3)**2 + x2**2 <= 1 and (x1 + 3)**2 + x2**2 <= 1", ()),
        ("x1 + x2 > 2", (B, B)),
        ("x1 + x2 <= 0", (E, E)),
    ],
)
def test_impossible_events(region, laws):
    assert of(region, *laws).rate == oo


def test_a_continuum_is_recognised_and_a_flat_minimum_is_not_one():
    circle, flat = of("x1**2 + x2**2 >= 1"), of("x2 >= 2 - x1**2/4")
    assert (circle.rate, flat.rate, flat.points) == (Rational(1, 2), 2, [(0, 2)])
    assert [any("continuum" in note for note in s.notes) for s in (circle, flat)] == [True, False]


def test_a_continuum_in_many_dimensions_is_one_exact_point():
    found = of("x1 + (" + " + ".join(f"x{i}**2" for i in range(2, 13)) + ")/10 >= 7", *[N] * 12)
    assert (found.rate, len(found.points), Assessor(found).evidence) == (
        Rational(45, 2),
        1,
        "proof",
    )


def test_a_large_sample_variance_of_an_exponential_law_needs_a_heavy_tail():
    with pytest.raises(HeavyTailError):
        study(SampleMean(E, "x2 - x1**2 >= 4", statistic=["x", "x**2"]))


def test_a_correlated_polyhedron_is_solved_exactly():
    law = "MultivariateNormal([0, 1, 0], [[2, 1, 0], [1, 2, 1], [0, 1, 2]])"
    found = study(SampleMean(law, "x1 >= 1 and x2 <= 0 and x1 + x3 >= -5"))
    assert found.points == [(1, 0, -1)]
    assert (found.rate, found.twist, Assessor(found).evidence) == (1, (1, -1, 0), "proof")


def test_a_singular_covariance():
    law = "MultivariateNormal([0, 0], [[1, 1], [1, 1]])"
    assert study(SampleMean(law, "x1*x2 >= 2")).rate == 1
    assert study(SampleMean(law, "x1 - x2 >= 1")).rate == oo


def test_uniform_coordinates_against_the_scalar_transform():
    found = of("x1 + x2 >= 1.8", "Uniform(0, 1)", "Uniform(0, 1)")
    with mpmath.workdps(50):
        level = mpmath.mpf(9) / 10
        theta = mpmath.findroot(lambda t: 1 / (1 - mpmath.exp(-t)) - 1 / t - level, 10)
        rate = 2 * (theta * level - mpmath.log(mpmath.expm1(theta) / theta))
        assert abs(mpmath.mpf(decimal(found.rate, 45)) - rate) < 1e-43


def test_the_sample_variance_of_a_normal_law():
    found = study(SampleMean(N, "x2 - x1**2 >= 2", statistic=["x", "x**2"]))
    assert is_zero(found.rate - (1 - log(2)) / 2)


def test_a_hundred_dimensions():
    total = " + ".join(f"x{i}" for i in range(1, 101))
    found = of(f"{total} >= 150", *[E] * 100)
    assert is_zero(found.rate - 100 * (Rational(1, 2) - log(Rational(3, 2))))
    assert Assessor(found).evidence == "proof"


def test_a_search_in_twenty_dimensions_says_that_it_is_one():
    quartic = " + ".join(f"{i}*x{i}**4" for i in range(1, 21))
    found = of(f"{quartic} >= 320", *[N] * 20)
    assert (to_float(found.rate), len(found.points), Assessor(found).evidence) == (
        2,
        2,
        "numerical",
    )


def test_local_minima_are_listed_with_their_twists():
    found = of("x1 >= 3/2 or x2 >= 1")
    half = sympy.Rational(3, 2)
    point, twist = found.standard.original_point, found.standard.original_twist
    exact = map(found.exact, found.search.minima)
    minima = [(point(m.point), twist(m.theta), m.value) for m in exact]
    assert minima == [((0, 1), (0, 1), half / 3), ((half, 0), (half, 0), half**2 / 2)]
    assert found.separation == pytest.approx(5 / 8)


@pytest.mark.parametrize(
    ("region", "laws", "error"),
    [
        ("x1 + x2 >= 5", ("Pareto(shape=3, scale=1)", N), HeavyTailError),
        ("x1**2 + x2**2 >= 25 and x2 >= 1", ("Pareto(shape=3, scale=1)", N), HeavyTailError),
        ("x1 + x2 >= 5", ("StudentT(1)", N), HeavyTailError),
        ("(x1 - 1)**2 + x2**2 <= 0", (), (UnsupportedError, PrecisionError)),
        ("floor(x1) + x2 >= 3", (), UnsupportedError),
    ],
)
def test_refusals(region, laws, error):
    with pytest.raises(error):
        of(region, *laws)


def test_transcendental_coefficients_stay_short():
    found = of("pi*x1 + sqrt(3)*x2 >= 9 and x2 >= exp(1)")
    assert to_float(found.rate - (((9 - sqrt(3) * sympy.E) / sympy.pi) ** 2 + sympy.E**2) / 2) == 0
    assert sympy.count_ops(found.rate) < 2000


def test_laws_whose_transform_is_an_integral():
    found = of("x1*x2 <= 0.25", "LogNormal(0, 1)", "LogNormal(0, 1)")
    scalar = study(SampleMean("LogNormal(0, 1)", "x <= 0.5"))
    assert to_float(found.rate) == pytest.approx(2 * to_float(scalar.rate), rel=1e-14)
    assert Assessor(found).evidence == "numerical"


@pytest.mark.parametrize("region", ["x1 == sqrt(2)*x2", "x1**2 + x2**2 == 3"])
def test_an_equation_with_few_points_of_the_lattice_is_refused(region):
    with pytest.raises(UnsupportedError, match="few points"):
        of(region, "Poisson(1)", "Poisson(1)")


@pytest.mark.parametrize("width", [1000, 100_000])
def test_a_narrow_spike_towards_the_mean_gives_the_rate(width):
    def cost(u):
        return ((1 + u / width) ** 2 + (mpmath.mpf("2.8") - mpmath.exp(-(u**2))) ** 2) / 2

    tip = mpmath.findroot(lambda u: mpmath.diff(cost, u), 0)
    found = of(f"x2 >= 2.8 - exp(-({width}*(x1 - 1))**2)")
    assert to_float(found.rate) == pytest.approx(float(cost(tip)), rel=1e-10)


def test_a_rate_that_a_known_point_undercuts_is_refused(monkeypatch):
    monkeypatch.setattr("lda.calculus.optimize.multistart._PENALTIES", (0.0,))
    with pytest.raises(PrecisionError, match="likelier than every local minimum"):
        of("x2 >= 2.8 - exp(-(1000*(x1 - 1))**2)")


def test_the_budget_of_a_search_does_not_shrink_with_the_dimension(monkeypatch):
    monkeypatch.setitem(sqp._MOST_JETS, False, 40)
    rates = [1 + mpmath.mpf(i) / 10 for i in range(20)]
    theta = mpmath.findroot(
        lambda t: sum(1 / (r - t) for r in rates) - 25, (0, 0.99), solver="anderson"
    )
    total = " + ".join(f"x{i + 1}" for i in range(20))
    found = of(f"{total} >= 25", *(f"Exponential(rate={10 + i}/10)" for i in range(20)))
    expected = 25 * theta + sum(mpmath.log(1 - theta / r) for r in rates)
    assert to_float(found.rate) == pytest.approx(float(expected), rel=1e-12)
