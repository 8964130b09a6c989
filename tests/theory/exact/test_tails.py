"""`probability` and `quantile` against closed forms, recursions and enumeration."""

import json
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import S

import lda
from lda.calculus.arithmetic.interval import Interval
from lda.cli import main
from lda.theory.exact.distribution import Distribution
from validation.stress.oracles import tails
from validation.stress.oracles.chains import Chain
from validation.stress.oracles.numerics import mp, real

EXP = "Exponential(rate=1)"
LIMITED = f'Statistic({EXP}, "min(x, 1)")'
ON_OFF = Chain([[F(9, 10), F(1, 10)], [F(2, 5), F(3, 5)]], [0, 1], 0)


def gamma(shape, level):
    return tails.gamma(F(shape))(F(level), False)


def gamma_claims(rate, shape, level):
    return tails.poisson_many(F(rate), lambda k: tails.gamma(k * F(shape)))(F(level), False)


def limited_claims(level, closed=False):
    return tails.poisson_many(F(1), tails.limited_exponentials(F(1)))(F(level), closed)


def agrees(real_number, interval, truth, digits):
    """The digits shown are right, there are enough of them, and the interval holds the truth."""
    shown = len(real_number.value.partition("e")[0].replace(".", "").lstrip("-0"))
    unit = mp.mpf(10) ** (mp.floor(mp.log10(abs(truth))) + 1 - shown)
    low, high = map(mp.mpf, interval)
    is_right = abs(mp.mpf(real_number.value) - truth) <= unit
    return (
        is_right and low <= truth <= high and high - low <= abs(truth) * 30 / mp.mpf(10) ** digits
    )


@pytest.mark.parametrize(
    ("law", "region", "n", "truth", "digits", "evidence"),
    [
        (EXP, "x >= 20000", 10000, lambda: gamma(10000, 20000), 30, "enclosure"),
        (EXP, "x > 230000", 2, lambda: gamma(2, 230000), 14, None),
        ("Normal(1e9, 1e-6)", "x > 4e9 + 1e-5", 4, lambda: mp.ncdf(-5), 30, "enclosure"),
        ("Normal(0, 1)", "2 < x < 2 + 2e-20", 4,
         lambda: mp.ncdf(-1) - mp.ncdf(-1 - mp.mpf("1e-20")), 20, "enclosure"),
        ("Uniform(0, 1)", "x <= 5", 50, lambda: tails.irwin_hall(50)(F(45), True), 30, "enclosure"),
        ("Uniform(0, 1)", "x >= 4", 5, lambda: mp.one / 120, 10, None),
        ("Uniform(0, 1)", "x > 2.0000001", 3,
         lambda: tails.irwin_hall(3)(F("2.0000001"), True), 10, "numerical"),
        ("Laplace(0, 1)", "abs(x) > 30", 2, lambda: 16 * mp.exp(-30), 14, "numerical"),
        ("Gamma(0.3, rate=1)", "x > 5", 1, lambda: gamma("0.3", 5), 30, "enclosure"),
        ("Gamma(0.3, rate=1)", "x < 1e-30", 2, lambda: 1 - gamma("0.6", "1e-30"), 14, "numerical"),
        ("Pareto(shape=3, scale=1)", "x > 1e9", 1, lambda: mp.mpf("1e-27"), 20, "enclosure"),
        ('1e6 - Statistic(Logistic(0, 1), "log(1 + exp(x))")', "x < 5e6 - 40", 5,
         lambda: gamma(5, 40), 10, "numerical"),
        ('CGF("-log((1 - theta)**5)/2", -inf, 1)', "x > 30", 1, lambda: gamma("2.5", 30), 14, None),
        ('CGF("log(cosh(theta))")', "x >= 8", 10, lambda: mp.mpf(11) / 1024, 14, "numerical"),
        ("Compound(Poisson(4), Gamma(5, scale=1))", "x > 300", 1,
         lambda: gamma_claims(4, 5, 300), 12, "enclosure"),
        (f"Compound(Poisson(2), {EXP})", "x > 1e-6", 1,
         lambda: gamma_claims(2, 1, "1e-6"), 12, None),
        (f"Compound(Poisson(2), {EXP})", "x == 0", 1, lambda: mp.exp(-2), 30, "enclosure"),
        (f"Compound(Geometric(0.5), {EXP})", "x > 1e5", 1, lambda: mp.exp(-50000), 14, None),
        (f"Compound(Poisson(1), {LIMITED})", "x > 4", 1, lambda: limited_claims(4), 9, "numerical"),
        (f"Compound(Poisson(1), {LIMITED})", "x >= 4", 1, lambda: limited_claims(4, True), 9, None),
        (f"Compound(Poisson(1), {LIMITED})", "x > 1e-7", 1,
         lambda: limited_claims("1e-7"), 9, None),
        (LIMITED, "x >= 5", 5, lambda: mp.exp(-5), 20, "enclosure"),
        # The transform dies away, and returns at 2π with the lattice.
        ("Poisson(5) + Uniform(0, 0.001)", "x > 150.5", 20, lambda: 1 - gamma(151, 100), 7, None),
        ("Bernoulli(0.5)", "x >= 100", 100, lambda: mp.mpf(2) ** -100, 30, "enclosure"),
        ("Poisson(2)", "x == 30000", 1,
         lambda: mp.exp(-2) * mp.mpf(2) ** 30000 / mp.factorial(30000), 30, "enclosure"),
        ("Discrete([0, 1, sqrt(2)])", "x >= 2 + sqrt(2)", 3, lambda: mp.mpf(7) / 27, 12, None),
        ("Discrete([0, 1, sqrt(2)])", "x > 2 + sqrt(2)", 3, lambda: mp.mpf(4) / 27, 12, None),
        ("Markov([[0.9, 0.1], [0.4, 0.6]], [0, 1], start=0)", "x >= 24", 40,
         lambda: tails.chain_sum(ON_OFF, 40)(F(24), True), 30, "enclosure"),
        (f"Markov([[0.5, 0.5], [0.5, 0.5]], [0, {EXP}])", "x > 9", 2,
         lambda: gamma(1, 9) / 2 + gamma(2, 9) / 4, 12, None),
    ],
)  # fmt: skip
def test_every_digit_is_right(law, region, n, truth, digits, evidence):
    result, truth = lda.probability(lda.SampleMean(law, sum=region), n, digits=digits), truth()
    assert agrees(result.probability, result.interval, truth, digits)
    assert float(result.log_probability) == pytest.approx(float(mp.log(truth)), rel=1e-6)
    assert evidence in (None, result.evidence)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-6, 9), min_size=2, max_size=4, unique=True),
    st.sampled_from([F(1), F(7, 100), F(62254)]),
    st.integers(1, 6),
    st.integers(-10, 30),
    st.sampled_from([">", ">=", "<", "<=", "=="]),
)
def test_ties_on_a_lattice_are_exact(values, unit, n, step, relation):
    values, level = [value * unit for value in values], step * unit
    survival = tails.convolution(dict.fromkeys(values, F(1, len(values))), n)
    weak, strict = survival(level, True), survival(level, False)
    truth = {">": strict, ">=": weak, "<": 1 - weak, "<=": 1 - strict, "==": weak - strict}
    problem = lda.SampleMean(lda.Discrete(list(map(str, values))), sum=f"x {relation} {level}")
    found = mp.mpf(lda.probability(problem, n, digits=20).probability.value)
    assert abs(found - truth[relation]) < 1e-19 * truth[relation] + 1e-90


def test_data_are_summed_exactly_in_pairs_and_smoothed_in_longer_sums():
    data = np.random.default_rng(1).integers(1, 3000, 400)
    chances = np.bincount(data) / 400
    for n, level, jitter in ((2, 5500.5, 1e-9), (8, 19000.5, 0)):
        masses = (np.polynomial.Polynomial(chances) ** n).coef
        law = lda.Empirical(data + jitter * np.sqrt(data))
        found = lda.probability(lda.SampleMean(law, sum=f"x > {level}"), n, digits=10)
        assert float(found.probability) == pytest.approx(masses[int(level) + 1 :].sum(), rel=1e-9)


def test_a_large_chain_against_a_recursion():
    matrix = np.random.default_rng(2).random((45, 45))
    matrix /= matrix.sum(axis=1, keepdims=True)
    table = np.eye(1, 45 * 41).reshape(45, 41)
    for _ in range(20):
        table = np.array([np.roll(row, i % 3) for i, row in enumerate(matrix.T @ table)])
    chain = lda.Markov(matrix, np.arange(45) % 3, start=0)
    found = lda.probability(lda.SampleMean(chain, sum="x > 35"), 20)
    assert float(found.probability) == pytest.approx(table[:, 36:].sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("claims", "capital", "truth", "digits"),
    [
        (EXP, 10**6, mp.exp(-200000) * 4 / 5, 15),
        (EXP, "0.01", mp.exp(-mp.mpf("0.002")) * 4 / 5, 12),
        ("Discrete([1])", 5, tails.ruin_by_unit_claims(F(4, 5), F(5)), 9),
    ],
)
def test_ruin(claims, capital, truth, digits):
    result = lda.probability(lda.Ruin(claims, loading=0.25), capital, digits=digits)
    assert agrees(result.probability, result.interval, truth, digits)


@pytest.mark.parametrize(
    ("problem", "n", "value"),
    [
        (lda.SampleMean("Uniform(0, 1)", "x >= 1"), 3, "0"),
        (lda.SampleMean("Normal(0, 1)", "x == 1"), 3, "0"),
        (lda.SampleMean("Bernoulli(0.1)", "0.41 < x < 0.49"), 10, "0"),
        (lda.SampleMean("Discrete([0, 1, 10])", sum="3 < x < 9"), 2, "0"),
        (lda.SampleMean("Poisson(2)", "x >= 0"), 3, "1"),
        (lda.Ruin(EXP, loading=0), 50, "1"),
    ],
)
def test_impossible_and_certain_events(problem, n, value):
    result = lda.probability(problem, n, digits=8)
    assert (result.probability.value, result.interval) == (value, (value, value))


def test_a_probability_near_one_keeps_the_digits_of_its_logarithm():
    result = lda.probability(lda.SampleMean("Normal(0, 1)", "x > -20"), 4)
    assert abs(mp.mpf(result.log_probability.value) / -mp.ncdf(-40) - 1) < 1e-29


@pytest.mark.parametrize(
    ("law", "level", "n", "truth"),
    [
        ("Discrete([0, 0.01, 1e12])", "1e12", 3, 16 / 27),
        ("Mixture([0, 1, 1.000000000000001], weights=[1/3, 1/3, 1/3])", "3", 4, 44 / 81),
    ],
)
def test_values_that_floats_cannot_tell_apart_do_not_tie(law, level, n, truth):
    result = lda.probability(lda.SampleMean(law, sum=f"x > {level}"), n, digits=8)
    assert float(result.interval[0]) <= truth + 1e-15 and truth - 1e-15 <= float(result.interval[1])


def test_the_interval_holds_at_a_pole_of_the_density():
    law = lda.Gamma(0.01, rate=1) - lda.Gamma(0.02, rate=1)
    found = Distribution.of(law, 1, effort=0.05).probability([Interval(S.Zero, S.Infinity)], 14)
    assert found.ball.contains(float(mp.betainc(0.02, 0.01, 0, 0.5, regularized=True)))


def test_with_no_digit_known_there_is_only_an_interval():
    gap = lda.SampleMean("Compound(Poisson(0.5), Discrete([7, 50]))", sum="x == 8")
    result = lda.probability(gap, digits=3)
    assert result.probability.value is None and "No digit" in str(result)
    assert result.interval[0] == "0" and float(result.interval[1]) < 1e-30


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        (lda.SampleMean("Independent(Normal(0, 1), Normal(0, 1))", "x1 > x2 + 1"), 5),
        (lda.SampleMean('Autoregression("x/2", Normal(0, 1))', "x > 1"), 5),
        (lda.SampleMean("StudentT(3)", "x > 1"), 5),
        (lda.Crossing("Normal(0, 1)", "1 + t"), 5),
        (lda.Ruin(EXP, loading=0.2, arrivals="Gamma(2, rate=2)"), 5),
        (lda.Ruin(EXP, loading=0.2, within=3, n=5), 5),
    ],
)
def test_other_problems_are_refused_with_the_remedy(problem, n):
    with pytest.raises(lda.UnsupportedError, match="estimate"):
        lda.probability(problem, n)


def test_a_quantile_and_its_shortfall():
    result = lda.quantile(EXP, 1e-9, 50, digits=20)
    level = mp.findroot(lambda s: mp.log(mp.gammainc(50, s, regularized=True) * 10**9), 104)
    assert agrees(result.quantile, result.interval, level / 50, 20)
    beyond = mp.gammainc(51, level, regularized=True) * 10**9
    assert abs(result.shortfall.mpf - beyond) < 1e-19 and result.evidence == "enclosure"


@pytest.mark.parametrize(
    ("law", "tail", "n", "level", "shortfall"),
    [
        ("Bernoulli(0.5)", 0.5, 5, "0.4", 0.6875),
        ("Bernoulli(0.5)", 0.4999, 5, "0.6", 0.6 + 7 / 160 / 0.4999),
        ("Bernoulli(0.5)", 1e-9, 10, "1", 1),
        ("Compound(Poisson(0.001), Gamma(5, scale=1))", 0.005, 1, "0", 1),
        (LIMITED, 0.1, 1, "1", 1),
        (f"-{EXP}", 1e-30, 1, "-1.00000e-30", -5e-31),
        (LIMITED, "exp(-1)", 1, "1.00000", 1),
        (lda.Ruin(EXP, loading=0.25), 0.8, None, "0", 5),
        ("Pareto(shape=0.5, scale=1)", 0.1, 1, "100.000", float("inf")),
        (EXP, "1e-100000", 1, "230259", 230259.5),
        (lda.Ruin(EXP, loading=0.25), 0.005, None, "25.3759", real(F("30.3759"))),
    ],
)
def test_quantiles_at_atoms_ties_and_extremes(law, tail, n, level, shortfall):
    result = lda.quantile(law, tail, n, digits=6)
    assert result.quantile.value == level
    assert float(result.shortfall) == pytest.approx(float(shortfall), rel=1e-5, abs=0)


@pytest.mark.parametrize("tail", [0, 1, 99.5, -0.1, "p", "inf"])
def test_a_tail_must_be_a_probability(tail):
    with pytest.raises(lda.InputError, match="above 0 and below 1"):
        lda.quantile(EXP, tail)


def test_ruin_needs_its_capital():
    with pytest.raises(lda.InputError, match="initial capital"):
        lda.probability(lda.Ruin(EXP, loading=0.25))


@pytest.mark.parametrize(
    ("words", "opening"),
    [
        (["probability", "--sum", "x >= 9"], "Probability 0.01074218750 at n = 10."),
        (["quantile", "--tail", "0.02"], "Quantile 0.8: the mean of 10 exceeds"),
    ],
)
def test_a_saved_result_is_shown_and_run_again(words, opening, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["lda", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0
        return capsys.readouterr().out

    saved = tmp_path / "result.json"
    text = run(*words, "--law", "Bernoulli(0.5)", "--n", 10, "--report", saved)
    assert text.startswith(opening) and run("show", saved) == text
    again = run(words[0], saved, *words[1:], "--json")
    assert json.loads(again) == json.loads(saved.read_text("utf-8"))
