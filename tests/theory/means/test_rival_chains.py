"""A rival chain as a proposal, against NumPy's eigenvalues and sums over all paths."""

import math

import numpy as np
import pytest
import sympy
from scipy import optimize, stats

import lda
from lda.problems.plans import Size
from lda.workflow import kinds

P, Q = np.array([[0.9, 0.1], [0.4, 0.6]]), np.array([[0.75, 0.25], [0.2, 0.8]])
SOURCE = lda.SampleMean(lda.Markov(P, [0, 1], start=0), "x >= 0.6")
SPARSE, TWISTED = "Markov([[0.5, 0.5], [1, 0]], [0, 1], start=0)", "Markov([[0.25, 0.75], [1, 0]])"


def conjugate(weights, transforms, x, bounds=(-5, 5)):
    def cgf(alpha):
        return math.log(np.abs(np.linalg.eigvals(weights * transforms(alpha))).max())

    found = optimize.minimize_scalar(lambda a: cgf(a) - a * x, bounds=bounds, method="bounded")
    return -found.fun


def counts(weights, start, n):
    """The weight of each number of visits to state 1."""
    mass = np.outer(start, np.eye(n + 1)[0])
    for _ in range(n):
        mass = weights.T @ mass
        mass[1] = np.roll(mass[1], 1)
    return mass.sum(axis=0)


def agrees(problem, n, scheme, truth, samples=20_000):
    found = lda.estimate(problem, n, scheme, samples=samples, rng=1)
    assert abs(math.exp(found.log_probability) / truth - 1) < 4.5 * found.relative_error < 0.25


@pytest.mark.parametrize("moment", [2, 1.5])
def test_the_moment_rate_is_the_conjugate_of_a_perron_root(moment):
    p = np.array([[2, 1, 1], [1, 1, 2], [2, 0, 2]]) / 4
    q = np.array([[2, 3, 5], [2, 3, 5], [3, 1, 6]]) / 10
    problem = lda.SampleMean(lda.Markov(p, [0, 1, 2]), "x >= 1.5")
    found = lda.check(problem, lda.Proposal(lda.Markov(q)), moment=moment)
    truth = conjugate(p**moment / q ** (moment - 1), lambda a: np.exp(a * np.arange(3)), 1.5)
    assert float(found.moment_rate) == pytest.approx(truth, abs=1e-9)
    assert (found.verdict, found.moment_evidence) == ("inefficient", "proof")
    assert lda.verify(found.to_dict() | {"verdict": "efficient"}).status == "refuted"


def test_only_the_twisted_chain_is_efficient():
    problem = lda.SampleMean(SPARSE, "x >= 3/7")
    found = lda.check(problem, f"proposal({TWISTED})")
    assert (found.verdict, lda.verify(found).status) == ("efficient", "verified")
    near = "proposal(Markov([[1/4 + 1e-20, 3/4 - 1e-20], [1, 0]]))"
    assert 0 < float(lda.check(problem, near).gap) < 1e-38
    assert lda.verify(found.to_dict() | {"scheme": near}).status == "refuted"
    two_sides = lda.check(lda.SampleMean(SPARSE, "x >= 3/7 or x <= 0.01"), f"proposal({TWISTED})")
    assert (two_sides.verdict, float(two_sides.witness[0])) == ("inefficient", 0.01)


def test_the_right_mean_is_not_enough():
    found = lda.check(SOURCE, "proposal(Markov([[0.4, 0.6], [0.4, 0.6]]))")
    assert (found.verdict, lda.verify(found).status) == ("inefficient", "verified")
    twisted = SOURCE.law.twisted(SOURCE.law.twist_at(sympy.Rational(3, 5)))
    assert lda.check(SOURCE, lda.Proposal(twisted)).verdict == "efficient"


def test_a_rounded_twist_claims_no_proof_that_its_file_would_fail():
    chain = lda.Markov([[0.5, 0.25, 0.25], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]], [0, 1, 2])
    found = lda.check(lda.SampleMean(chain, "x >= 1.5"), lda.Proposal(chain.twisted(0.3)))
    assert (found.verdict, found.evidence) == ("inefficient", "numerical")


def test_random_increments_must_be_twisted_too():
    chain = "Markov([[0.5, 0.5], [0.5, 0.5]], [Poisson(1), Poisson(1) + 1])"
    problem, rows = lda.SampleMean(chain, "x >= 8/3"), "[[1/3, 2/3], [1/3, 2/3]]"
    found = lda.check(problem, f"proposal(Markov({rows}, [Poisson(2), Poisson(2) + 1]))")
    assert (found.verdict, found.evidence) == ("efficient", "proof")
    assert lda.check(problem, f"proposal(Markov({rows}))").verdict == "inefficient"


def test_given_increments_enter_the_rate_and_the_weights():
    problem = lda.SampleMean(lda.Markov(P, ["Normal(0, 1)", "Normal(1, 1)"], 0), "x >= 1")
    scheme = lda.Proposal(lda.Markov(Q, ["Normal(0.5, 1)", "Normal(1, 1)"]))
    truth = conjugate(P**2 / Q, lambda a: np.exp(a**2 / 2 + np.array([0.25 - a / 2, a])), 1)
    assert float(lda.check(problem, scheme).moment_rate) == pytest.approx(truth, abs=1e-9)
    agrees(problem, 8, scheme, counts(P, [1, 0], 8) @ stats.norm.sf(8, np.arange(9), 8**0.5))
    narrow = lda.check(problem, lda.Proposal(lda.Markov(Q, ["Normal(0, 0.5)", "Normal(1, 1)"])))
    assert (narrow.moment_rate.exact, narrow.evidence) == (-sympy.oo, "proof")


@pytest.mark.parametrize("wrap", ["proposal({})", "resampling(proposal={})"])
def test_paths_that_only_the_rival_has_get_no_weight(wrap):
    scheme = wrap.format("Markov([[0.3, 0.7], [0.9, 0.1]], start=[0.7, 0.3])")
    truth = counts(np.array([[0.5, 0.5], [1, 0]]), [1, 0], 14)[6:].sum()
    agrees(lda.SampleMean(SPARSE, "x >= 3/7"), 14, scheme, truth)


def test_the_probe_measures_the_second_moment_with_its_end_states():
    judgement = kinds.study(SOURCE).judgement(lda.Proposal(lda.Markov(Q, start=[0.25, 0.75])))
    size = Size(sympy.Integer(10))
    job = kinds.job(SOURCE, size, judgement.plan(size), judgement.probe(size))
    measured = np.exp(job.experiment(np.random.default_rng(1), 40_000)).mean()
    assert measured == pytest.approx(counts(P**2 / Q, [4, 0], 10)[6:].sum(), rel=0.04)


def test_a_large_chain_from_a_file(tmp_path):
    p, steps = np.random.default_rng(0).dirichlet(np.ones(45), 45), np.arange(45) / 45
    q = p * np.exp(steps) / (p @ np.exp(steps))[:, None]
    np.savetxt(tmp_path / "q.csv", q, delimiter=",")
    problem = lda.SampleMean(lda.Markov(p, steps), "x >= 0.6")
    found = lda.check(problem, lda.Proposal(lda.Markov(tmp_path / "q.csv")))
    truth = conjugate(p**2 / q, lambda a: np.exp(a * steps), 0.6)
    assert float(found.moment_rate) == pytest.approx(truth, abs=1e-8)
    assert len(found.files) == 1


@pytest.mark.parametrize(
    ("rival", "words"),
    [
        ("Markov([[0, 1], [0.5, 0.5]])", "misses the transition from state 0 to state 0"),
        ("Markov([[0.5, 0.5], [0.5, 0.5]], start=1)", "misses the start in state 0"),
        ("Markov([[0.5, 0.5], [0.5, 0.5]], [0, 2])", "misses the increment 1"),
        ("Markov([[0.5, 0.5], [0.5, 0.5]], [0, Normal(1, 1)])", "misses part of the support"),
        ("Markov([[0.5, 0.5], [0, 1]])", "proposal needs every transition"),
        ("Markov([[1]])", "1 states, but the chain has 2"),
        ("Bernoulli(0.6)", "another chain"),
    ],
)
def test_a_rival_that_misses_something_is_refused(rival, words):
    with pytest.raises(lda.Error, match=words):
        lda.estimate(SOURCE, 10, f"proposal({rival})")
