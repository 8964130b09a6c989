"""Rates and verdicts for queues, against formulas for normal inputs, and their certificates."""

import pickle

import pytest
import sympy
from matplotlib.figure import Figure
from sympy import Rational as R

import lda
from lda.workflow import kinds

CHART = lda.Queue("Normal(-1/2, 1)", within=60, n=15)


@pytest.fixture(scope="module")
def analysis():
    return lda.analyze(CHART)


@pytest.mark.parametrize(
    ("mean", "within", "rate", "twist"),
    [
        (R(-1, 2), None, 1, 1),
        (R(-1, 2), 10**9, 1, 1),
        (R(-1, 2), 10, R(9, 8), R(3, 2)),
        (0, 50, R(1, 10), R(1, 5)),
        (R(1, 2), 10, R(1, 8), R(1, 2)),
        (R(1, 2), 30, 0, 0),
        (0, None, 0, 0),
    ],
)
def test_the_rate_is_for_the_ratio_of_the_window_to_the_level(mean, within, rate, twist):
    found = lda.analyze(lda.Queue(lda.Normal(mean, 1), within=within), n=10)
    assert (found.rate.exact, found.twist[0].exact, found.evidence) == (rate, twist, "proof")
    assert any("unstable" in note for note in found.notes) == (mean >= 0)


def test_a_window_can_be_too_short():
    found = lda.analyze(lda.Queue("Uniform(-2, 1)", within=9, n=10))
    assert found.rate.value == "inf" and "too short" in found.notes[0]


def test_twisting_the_whole_run_is_proved_inefficient(analysis):
    """Its moment is exp(N·Λ(−1)) times the probability for the mean −3/2, whose rate is 3."""
    for name in ("twist", "sequential"):
        row = analysis.schemes[name]
        assert (row.verdict, row.moment_rate.exact, row.moment_evidence) == (
            "inefficient",
            3 - 4,
            "proof",
        )
    assert (analysis.recommended, analysis.schemes["mixture"].evidence) == ("mixture", "proof")
    assert analysis.derivation["critical_ratio"].value.exact == 2


@pytest.mark.parametrize(
    ("queue", "scheme", "verdict", "moment_rate"),
    [
        (lda.Queue("Normal(0, 1)", within=5, n=5), "twist", "efficient", 1),
        (lda.Queue("Normal(-1e-30, 1)", within=5, n=5), "sequential", "inefficient", None),
        (CHART, "mixture([1, 2])", "efficient", 2),
        (CHART, "mixture([3/5])", "inefficient", R(9, 5)),
        (CHART, "mixture([3])", "inefficient", 1),
        (
            lda.Queue("1 - Exponential(rate=1/2)", within=99, n=9),
            "sequential",
            "inefficient",
            -sympy.oo,
        ),
    ],
)
def test_verdicts(queue, scheme, verdict, moment_rate):
    found = lda.check(queue, scheme)
    assert (found.verdict, found.evidence) == (verdict, "proof")
    assert moment_rate is None or found.moment_rate.exact == moment_rate


def test_a_saved_result_verifies_and_states_its_problem(analysis, tmp_path):
    analysis.save(tmp_path / "chart.json")
    assert {claim.status for claim in lda.verify(tmp_path / "chart.json").claims} == {"verified"}
    assert lda.load(tmp_path / "chart.json") == CHART == pickle.loads(pickle.dumps(CHART))


def test_the_certificate_of_a_walk_does_not_pass_for_a_queue():
    walk = lda.check(lda.Crossing("Normal(-1/2, 1)", 1, 4), "sequential").to_dict()
    assert lda.verify(walk).status == "verified"
    assert lda.verify(walk | {"problem": CHART.to_dict()}).status == "refuted"


def test_formulas_for_a_free_drift():
    queue = lda.Queue("Normal(-m, 1)", within=20, n=10, assume="m > 0")
    found, m = lda.analyze(queue), sympy.Symbol("m")
    assert [found.rate.exact.subs(m, value) for value in (R(1, 4), 1)] == [R(9, 16), 2]
    assert [str(row.verdict) for row in found.schemes.values()] == [
        "inefficient",
        "efficient",
        "inefficient",
        "inefficient",
    ]


def test_validate_starts_where_a_long_window_holds_few_overflows():
    study = kinds.study(lda.Queue("Normal(-1/2, 1)", within=10**9, n=10))
    n = study.sample_sizes(study.judgement(lda.TwistMixture()))[0].n
    assert 10**8 * n * sympy.exp(-n) < 0.01


def test_the_explanation_passes_its_own_tests(analysis):
    text = str(analysis.explain())
    assert (
        "fail" not in text
        and "rises by n from some step" in text
        and "falls for the rest" in " ".join(text.split())
    )


def test_the_picture_shows_the_queue_and_the_ratio(analysis):
    axes = Figure().subplots(1, 2)
    analysis.plot(axes)
    assert (axes[0].get_ylabel(), axes[1].get_xlabel()) == ("$Q_k/n$", "within$/n$")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"within": 10}, "needs the level n"),
        ({"within": 0, "n": 1}, "positive, finite"),
        ({"within": "1e400", "n": 1}, "past the limit"),
        ({"within": "inf", "n": 1}, "leave it out"),
        ({"law": "Independent(Normal(0, 1), Normal(0, 1))"}, "is a vector"),
        ({"law": "BrownianMotion()"}, "law or a finite Markov chain"),
        ({"law": "Pareto(shape=3, scale=1) - 2"}, "heavy right tail"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    with pytest.raises(lda.Error, match=words):
        lda.analyze(lda.Queue(**{"law": "Normal(-1, 1)"} | keys))
