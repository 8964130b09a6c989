import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, S, log, oo

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.building import symbol
from lda.errors import InputError, UnsupportedError
from lda.models.catalogue import as_model
from lda.models.core.cumulant import THETA
from lda.models.core.model import relative_to
from lda.models.markov.additive import Markov
from lda.models.variates.alias import Alias
from lda.workflow.kinds import study

ON_OFF = [[0.9, 0.1], [0.4, 0.6]]
THREE = [[0.5, 0.2, 0.3], [0.4, 0.5, 0.1], [0.3, 0.7, 0]]
mp = mpmath.MPContext()
mp.dps = 90


def random_chain(rng, size):
    """Sparse, sometimes periodic, with whole increments on the transitions."""
    counts = rng.integers(1, 5, (size, size)) * (rng.random((size, size)) < 0.5)
    counts[np.arange(size), np.roll(np.arange(size), 1)] += 1
    rows = [[Rational(int(count), int(row.sum())) for count in row] for row in counts]
    return rows, rng.integers(0, 4, (size, size))


def weighted(chain, theta, n, size, by_path=False):
    """Sums under a twist, and their likelihood ratios."""
    rng, stepper = np.random.default_rng(7), chain.stepper(theta, chain.frames)
    first = stepper.start(rng, size)
    if by_path:
        states, increments = stepper.path(rng, first, n)
        last, sums = states[-1], increments.sum(axis=1)
    else:
        last, sums = stepper.advance(rng, first, n)
    pairs = zip(chain.frames, sums, strict=True)
    sums = np.array([n * to_float(f.origin) + to_float(f.unit) * row for f, row in pairs])
    exponent = np.array([float(t) for t in theta]) @ sums - n * to_float(chain.cgf_at(*theta))
    return sums, np.exp(stepper.potential(first) - stepper.potential(last) - exponent)


def assert_estimates(values, truth, largest):
    error = values.std() / math.sqrt(len(values))
    assert abs(values.mean() - truth) <= 4.5 * error + 1e-12 * abs(truth)
    assert error < largest * abs(truth)


def reference_cgf(rows, transform):
    def cgf(*theta):
        entries = [
            [mp.mpf(str(p)) * transform(i, j, *theta) for j, p in enumerate(row)]
            for i, row in enumerate(rows)
        ]
        return mp.log(max(value.real for value in mp.eig(mp.matrix(entries), right=False)))

    return cgf


def agrees(constant, expected, digits):
    return abs(mp.mpf(Real.of(constant, digits + 2).value) / expected - 1) < mp.mpf(10) ** -digits


def test_two_states_have_the_published_rate_in_closed_form():
    chain = Markov(ON_OFF, [0, 1], start=0)
    assert is_closed(chain.cgf)
    assert agrees(chain.rate_at(Rational(3, 5)), mp.mpf("0.1134164545151875988988922982"), 26)
    for other in (chain, Markov([[0.1, 0.9], [0.7, 0.3]], [2, -1])):
        twist = other.twist_at(Rational(3, 5))
        assert is_closed(twist)
        assert agrees(other.mean_at(twist), mp.mpf("0.6"), 40)
    assert chain.rate_at(S.One) == -log(Rational(3, 5))


@pytest.mark.parametrize("theta", ["-3/2", "1/1000", "40"])
def test_derivatives_of_the_perron_root_match_mpmath(theta):
    chain = Markov(THREE, [0, "Uniform(0, 1)", 3])
    cgf = reference_cgf(THREE, lambda i, j, t: [1, mp.expm1(t) / t, mp.exp(3 * t)][j])
    for k in range(4):
        expected = mp.diff(cgf, mp.mpf(Rational(theta).p) / Rational(theta).q, k)
        assert agrees(chain.cgf.diff(THETA, k).xreplace({THETA: Rational(theta)}), expected, 40)


def test_mixed_derivatives_of_a_vector_chain_match_mpmath():
    points = [(0, 1), (2, 0), (1, 3)]
    chain = Markov(THREE, points)
    cgf = reference_cgf(THREE, lambda i, j, a, b: mp.exp(a * points[j][0] + b * points[j][1]))
    at = dict(zip(chain.thetas, (S.Half, -S.One), strict=True))
    for order in [(1, 0), (1, 1), (2, 1)]:
        found = chain.cgf.diff(*zip(chain.thetas, order, strict=True)).xreplace(at)
        assert agrees(found, mp.diff(cgf, (0.5, -1), order), 30)
    assert chain.marginal(1) == Markov(THREE, [1, 0, 3])


def test_a_huge_twist_overflows_nothing():
    chain = Markov(THREE, [0, 1, 3])
    assert agrees(chain.cgf_at(S(10**6)), 2 * 10**6 + mp.log(mp.mpf("0.07")) / 2, 30)
    sums, _ = chain.stepper([S(3000)], chain.frames).advance(
        np.random.default_rng(1), np.full(5, 1), 100
    )[::-1]
    assert (sums == 200).all()


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 5), st.booleans())
def test_random_chains_agree_with_dynamic_programming(exact_sums, seed, size, by_path):
    rng = np.random.default_rng(seed)
    rows, steps = random_chain(rng, size)
    start = int(rng.integers(size))
    chain, n = Markov(rows, steps, start), 60
    first, top = np.eye(size)[start], steps.max()
    short, long = (exact_sums(rows, steps, first, k, np.arange(k * top + 1))[0] for k in (n, 2 * n))
    values = np.arange(len(short))
    for side in (-1, 1):
        extreme = values[short > 0][::-side][0]
        end = chain.support.end(side)
        assert -3 * size <= side * (extreme - n * end) <= chain.overshoot(side)
        if chain.has_regular_end(side):
            ratio = long[int(2 * n * end)] / short[int(n * end)]
            assert math.log(ratio) / n == pytest.approx(-to_float(chain.rate_at(end)), abs=0.03)
    if chain.variance == 0:
        return
    sums, weights = weighted(chain, [S.One], n, 10_000, by_path)
    level = np.median(sums)
    assert_estimates(weights * (sums[0] >= level), short[values >= level].sum(), 0.1)


def test_moments_and_prefactor_are_the_limits_of_exact_ones(exact_sums):
    chain = Markov(THREE, [0, 1, 3], start=[0.5, 0, 0.5])
    laws = [
        exact_sums(THREE, [0, 1, 3], [0.5, 0, 0.5], n, np.arange(3 * n + 1))[0] for n in (80, 81)
    ]
    means = [law @ np.arange(len(law)) for law in laws]
    squares = [law @ (np.arange(len(law)) - m) ** 2 for law, m in zip(laws, means, strict=True)]
    assert float(chain.mean) == pytest.approx(means[1] - means[0], rel=1e-10)
    assert float(chain.variance) == pytest.approx(squares[1] - squares[0], rel=1e-10)
    growth = math.log(laws[0] @ np.exp(np.arange(241) / 2)) - 80 * to_float(chain.cgf_at(S.Half))
    assert chain.log_prefactor([S.Half]) == pytest.approx(growth, abs=1e-9)


@pytest.mark.parametrize("size", [3, 15])
@pytest.mark.parametrize("by_path", [False, True])
def test_random_increments_are_twisted_with_the_chain(size, by_path):
    rng = np.random.default_rng(size)
    rows = rng.dirichlet(np.ones(size), size)
    means = np.arange(size) / size
    chain = Markov(rows, [0, *(f"Normal({m}, 1)" for m in means[1:])], start=0)
    tilted = rows * np.exp(0.5 * means + 0.125 * (means > 0))
    sums, weights = weighted(chain, [Rational(2, 5)], 21, 20_000, by_path)
    truth = np.linalg.matrix_power(tilted, 21)[0].sum()
    assert_estimates(weights * np.exp(0.5 * sums[0]), truth, 0.01)


def test_alias_tables_hold_exactly_the_given_probabilities():
    rng = np.random.default_rng(3)
    rows = np.repeat(np.arange(4), [1, 7, 30, 4])
    chances = np.concatenate([[1], rng.dirichlet([0.2] * 7), rng.dirichlet([1] * 30), [0.25] * 4])

    class Sweep:
        def random(self, size):
            return (np.arange(size) + 0.5) / size

    table, size = Alias(rows, chances), 300_000
    drawn = np.concatenate([table(Sweep(), np.full(size, row)) for row in range(4)])
    assert np.abs(np.bincount(drawn) / size - chances).max() < 20 / size


def test_periodic_chains_and_coarse_lattices():
    swing = as_model("Markov([[0, 1], [1, 0]], increments=[Normal(-1, 1), Normal(1, 1)])")
    assert (swing.cgf, swing.period, swing.period_at(S.One)) == (THETA**2 / 2, 2, 2)
    pairs = Markov([[0.5, 0.5, 0], [0, 0, 1], [0.5, 0.5, 0]], [0, 1, 1])
    assert pairs.period_at(Rational(3, 5)) == 10
    assert Markov(ON_OFF, [0, 1]).period_at(Rational(3, 5)) == 5


def test_a_sum_that_cannot_wander_has_no_variance():
    chain = Markov(THREE, [[1, 2, 4], [0, 1, 3], [-2, -1, 0]], start=0)
    assert (chain.cgf, chain.mean, chain.variance) == (THETA, 1, 0)
    assert (chain.rate_at(S.One), chain.rate_at(Rational(11, 10))) == (0, oo)
    assert chain.overshoot(1) == 3


def test_an_end_is_irregular_if_the_start_or_n_decides_it():
    assert Markov(ON_OFF, [0, 1], start=0).has_regular_end(1)
    assert not Markov([[0.5, 0.5], [1, 0]], [0, 1]).has_regular_end(1)
    far = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0.5, 0, 0.5]]
    assert not Markov(far, [0, 0, 1], start=0).has_regular_end(1)
    assert Markov(far, [0, 0, 1], start=1).has_regular_end(1)


@pytest.mark.parametrize("rows", [ON_OFF, THREE])
def test_domains_and_heavy_tails_come_from_the_laws(rows):
    rest = [0] * (len(rows) - 1)
    assert Markov(rows, ["Exponential(rate=2)", *rest]).domain.high == 2
    heavy = Markov(rows, ["Pareto(shape=1.5, scale=1)", *rest])
    share = Markov(rows, [1, *rest]).mean
    assert (heavy.domain.high, heavy.mean, heavy.variance) == (0, 3 * share, oo)
    assert to_float(heavy.mean_at(heavy.twist_at(share * 2))) == pytest.approx(float(share * 2))


def test_free_parameters_give_formulas():
    chain = as_model("Markov([[1 - a, a], [b, 1 - b]], increments=[0, c])")
    a, b, c = map(symbol, "abc")
    assert sympy.simplify(chain.mean - a * c / (a + b)) == 0
    assert sympy.simplify(chain.variance - a * b * c**2 * (2 - a - b) / (a + b) ** 3) == 0
    values = {a: Rational(1, 10), b: Rational(2, 5), c: S.One}
    assert chain.given(values) == Markov(ON_OFF, [0, 1])
    assert sympy.simplify(chain.cgf.subs(values) - chain.given(values).cgf) == 0


@pytest.mark.parametrize("steps", [1, 7, 19])
def test_paths_follow_the_chain_within_and_across_routes(steps):
    rows, count = np.array([[0.2, 0.8, 0], [0, 0.3, 0.7], [0.5, 0.1, 0.4]]), 20_000
    chain, rng = Markov(rows.tolist(), [0, 1, 2], start=0), np.random.default_rng(1)
    stepper = chain.stepper([S.Zero], chain.frames)
    states, increments = stepper.path(rng, stepper.start(rng, count), steps)
    assert np.array_equal(increments[0] + to_float(chain.frames[0].origin), states)
    for step, (before, after) in enumerate(zip([0, *states[:-1]], states, strict=True)):
        expected = np.linalg.matrix_power(rows, step)[0][:, None] * rows
        found = np.bincount(3 * before + after, minlength=9).reshape(3, 3) / count
        assert (abs(found - expected) <= 4.5 * np.sqrt(expected / count)).all()


def test_a_statistic_applies_to_each_increment():
    def rate(law, region, **keys):
        return to_float(study(lda.SampleMean(law, region, **keys)).rate)

    chain, plain = Markov(ON_OFF, [1, 2]), rate(Markov(ON_OFF, [0, 1]), "x >= 0.6")
    capped = rate(chain, "x >= 1.3", statistic="min(x, c)", parameters={"c": 1.5})
    # Two statistics of two states must not be taken for one increment for each transition.
    paired = rate(chain, "x2 >= 2.8", statistic=["x", "x**2"])
    assert (capped, paired) == pytest.approx((plain, plain), rel=1e-12)
    assert Markov(ON_OFF, [3, "Normal(0, 2)"]).map("x**2").mean == 8
    assert Markov([[0, 1], [1, 0]], [[0, 2], [4, 0]]).map("1/x").mean == Rational(3, 8)
    with pytest.raises(lda.InputError, match="not finite at the increment 0"):
        Markov(ON_OFF, [0, 1]).map("log(x)")


def test_a_lumpable_chain_has_the_formula_of_its_lumps():
    split = Markov([[0.9, 0.05, 0.05], [0.4, 0.5, 0.1], [0.4, 0.1, 0.5]], [0, 1, 1])
    assert is_closed(split.cgf)
    assert to_float(split.cgf_at(S(2))) == pytest.approx(
        to_float(Markov(ON_OFF, [0, 1]).cgf_at(S(2)))
    )


@pytest.mark.parametrize("rows", [ON_OFF, THREE, np.full((45, 45), 1 / 45)])
def test_the_twisted_chain_has_the_shifted_cgf(rows):
    chain = Markov(rows, ["Exponential(rate=2)", *range(len(rows) - 1)])
    twisted, shift = chain.twisted(S.Half), Rational(1, 4)
    expected = chain.cgf_at(S.Half + shift) - chain.cgf_at(S.Half)
    assert to_float(twisted.cgf_at(shift)) == pytest.approx(to_float(expected), rel=1e-10)
    assert to_float(twisted.mean) == pytest.approx(to_float(chain.mean_at(S.Half)), rel=1e-10)


def test_a_thousand_states_show_only_digits_that_hold():
    """A walk round a ring, times the on-off source, has the source's rate."""
    ring = (np.roll(np.eye(500), 1, axis=1) + np.roll(np.eye(500), -1, axis=1)) / 2
    chain = Markov(np.kron(ring, ON_OFF), np.tile([10**9, 10**9 + 1], 500))
    rate = Real.of(chain.rate_at(10**9 + Rational(3, 5)), 30).value
    assert 10 <= len(rate) <= 17
    assert abs(mp.mpf(rate) - mp.mpf("0.1134164545151875988988922982")) <= 10.0 ** (2 - len(rate))
    assert "digits" in chain.remarks()[0]
    assert len(repr(chain)) < 200
    assert pickle.loads(pickle.dumps(chain)) == chain


def test_a_weight_that_the_start_spreads_widely_is_flagged():
    size = 30
    queue = np.diag(np.full(size - 1, 0.25), 1) + np.diag(np.full(size - 1, 0.75), -1)
    queue[0, 0], queue[-1, -1] = 0.75, 0.25
    assert "error bar" in Markov(queue, np.arange(size)).cautions([Rational(1, 50)])[0]
    assert Markov(ON_OFF, [0, 1]).cautions([S.One]) == []


def test_notation_and_files_read_back(tmp_path):
    rows = np.random.default_rng(0).dirichlet(np.ones(50), 50)
    chain = Markov(rows, np.arange(50), start=3)
    assert as_model(chain.written()).rewards.labels.tolist() == chain.rewards.labels.tolist()
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",")
    with relative_to(tmp_path):
        assert Markov("rows.csv", np.arange(50), start=3) == chain
    small = Markov(THREE, [0, "Normal(0, 1)", 3], start=[0.5, 0.5, 0])
    assert as_model(repr(small)) == small


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("[[1, 0], [0.5, 0.5]], [0, 1]", "reducible: state 0 never leads to state 1"),
        ("[[0.5, 0.5], [0, 1]], [0, 1]", "reducible: state 1 never leads to state 0"),
        ("[[0.5, 0.5], [0.3, 0.6]], [0, 1]", "row 1 of transition to sum to 1"),
        ("[[1.5, -0.5], [0.5, 0.5]], [0, 1]", "probabilities"),
        ("[[0.5, 0.5]], [0, 1]", "entries"),
        ("[0.5, 0.5], [0, 1]", "square matrix"),
        ("[[0.5, 0.5], [0.5, 0.5]]", "needs increments"),
        ("[[0.5, 0.5], [0.5, 0.5]], [0, 1, 2]", "2 states but 3"),
        ("[[0.5, 0.5], [0.5, 0.5]], [0, [1, 2, 3]]", "dimension"),
        ("[[0.5, 0.5], [0.5, 0.5]], [0, inf]", "finite"),
        ("[[0.5, 0.5], [0.5, 0.5]], [0, 1], start=2", "from 0 to 1"),
        ("[[0.5, 0.5], [0.5, 0.5]], [0, 1], start=[0.5, 0.6]", "start to sum to 1"),
    ],
)
def test_bad_chains_are_refused_with_the_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        as_model(f"Markov({arguments})")


def test_large_bad_chains_and_infinite_twists_are_refused():
    with pytest.raises(InputError, match="limit"):
        Markov(np.eye(2001), np.zeros(2001))
    with pytest.raises(InputError, match="reducible"):
        Markov(np.eye(100), np.zeros(100))
    with pytest.raises(InputError, match="nan"):
        Markov(np.full((100, 100), np.nan), np.zeros(100))
    with pytest.raises(UnsupportedError, match="finite"):
        Markov(ON_OFF, [0, 1]).twisted(oo)


@pytest.mark.parametrize("matrix", [[[0.5, 0.5], [0.5, 0.5]], [[0.9, 0.1], [0.2, 0.8]]])
def test_a_far_origin_changes_nothing(matrix):
    def checked(origin, unit):
        chain = lda.Markov(matrix, [f"{origin} + {unit}", origin])
        region = f"(x - {origin})/{unit} > 0.8 or (x - {origin})/{unit} <= 0.36"
        found = lda.check(lda.SampleMean(chain, region), "twist")
        return found.rate.value, found.moment_rate.value, found.verdict, found.evidence

    assert checked(100_000, "1e-6") == checked(0, 1)
