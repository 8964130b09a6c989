"""Portfolios through the verbs, against sums and convolutions that share no code with them."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import lda
from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import to_float
from lda.models.catalogue import as_model
from lda.models.core.cumulant import THETA
from lda.models.core.law import as_law
from lda.models.portfolio import sums
from lda.models.portfolio.rows import Rows

LOAN = "amount * Bernoulli(pd)"
RANDOM = np.random.default_rng(3)
AMOUNTS, PDS = RANDOM.integers(1, 30, 40).tolist(), (RANDOM.integers(1, 90, 40) / 1000).tolist()
BOOK = {"amount": AMOUNTS, "pd": PDS}


def true_rate(x):
    mp = mpmath.mp.clone()
    mp.dps = 40
    rows = [(a, mp.mpf(str(p))) for a, p in zip(AMOUNTS, PDS, strict=True)]
    theta = mp.findroot(
        lambda t: sum(a / (1 + (1 / p - 1) * mp.exp(-t * a)) for a, p in rows) - x, 0.1
    )
    return theta * x - sum(mp.log(1 - p + p * mp.exp(theta * a)) for a, p in rows)


def true_tail(x):
    masses = np.ones(1)
    for a, p in zip(AMOUNTS, PDS, strict=True):
        masses = np.convolve(masses, [1 - p, *[0] * (a - 1), p])
    return masses[x + 1 :].sum()


@pytest.fixture
def loans(tmp_path):
    rows = "".join(f"L{i},{a},{p}\n" for i, (a, p) in enumerate(zip(AMOUNTS, PDS, strict=True)))
    (path := tmp_path / "loans.csv").write_text("id,Amount,PD\n" + rows)
    return path


def test_a_verdict_is_proved_saved_and_verified(loans):
    problem = lda.SampleMean(lda.Portfolio(loans, LOAN), sum="x > 200")
    result = lda.check(problem, "twist")
    assert (result.verdict, result.evidence) == ("efficient", "proof")
    assert abs(result.rate.mpf - true_rate(200)) < 1e-27
    result.save(saved := loans.with_name("result.json"))
    assert result.to_dict()["files"][0]["rows"] == 40
    assert lda.load(saved) == problem == pickle.loads(pickle.dumps(problem))
    assert lda.verify(saved).status == "verified"


def test_in_floats_fewer_digits_are_shown_and_they_are_checked(monkeypatch):
    monkeypatch.setattr(sums, "MOST_PRECISE_ROWS", 10)
    saved = lda.check(lda.SampleMean(lda.Portfolio(BOOK, LOAN), sum="x > 210"), "twist").to_dict()
    shown = saved["rate"]["value"]
    assert 11 < len(shown) < 18
    assert abs(float(shown) - true_rate(210)) < 10 ** -len(shown.partition(".")[2])
    assert lda.verify(saved).status == "verified"
    for wrong in (f"{float(shown) + 1e-7:.9f}", "1e9"):
        assert lda.verify(saved | {"rate": {"value": wrong, "exact": None}}).status == "refuted"


def test_an_estimate_in_cents_decides_its_tie_exactly():
    book = lda.Portfolio(BOOK, "1234.57 * amount * Bernoulli(pd)")
    result = lda.estimate(lda.SampleMean(book, sum="x > 1234.57 * 200"), rng=1, relative_error=0.01)
    assert (
        abs(result.log_probability - math.log(true_tail(200))) < 4.5 * result.relative_error < 0.05
    )


def test_a_long_typed_sum_is_computed_on_columns():
    text = " + ".join(f"{a}*Bernoulli({p})" for a, p in zip(AMOUNTS, PDS, strict=True))
    law = as_law(text)
    assert any(isinstance(part, Rows) for part in getattr(law.total, "parts", [law.total]))
    assert as_law(str(law)) == law
    rate = lda.derive(law, at=200).to_dict()["at"]["rate"]["value"]["value"]
    assert abs(float(rate) - true_rate(200)) < 1e-13


def test_the_cgf_is_shown_as_a_sum_over_rows_or_in_closed_form():
    shown = lda.derive(lda.Portfolio(BOOK, "amount * Bernoulli(s * pd)")).to_dict()["cgf_integral"]
    assert shown == "Sum(log(s*pd(i)*exp(theta*amount(i)) - s*pd(i) + 1), (i, 1, 40))"
    normal = lda.Portfolio({"theta": range(10), "x": [2] * 10}, "Normal(theta, x)")
    assert normal.cgf == as_law("Normal(45, sqrt(40))").cgf


def test_a_parameter_is_checked_on_every_row_once_it_has_a_value():
    problem = lda.SampleMean(lda.Portfolio(BOOK, "amount * Bernoulli(s * pd)"), sum="x > 200")
    assert problem.given({"s": 2}).law.mean == 2 * lda.Portfolio(BOOK, LOAN).mean
    line = 1 + next(i for i, p in enumerate(PDS) if 20 * p > 1)
    with pytest.raises(lda.InputError, match=f"Row {line} of the table"):
        problem.given({"s": 20})


@pytest.mark.parametrize("good", [2, 20])
@pytest.mark.parametrize(
    ("term", "bad", "cause"),
    [
        ("a * Bernoulli(b)", "5,1.2", "between 0 and 1"),
        ("a * Bernoulli(b)", "0,-0.1", "between 0 and 1"),
        ("a * Bernoulli(b)", "5,", "no value"),
        ("a * Bernoulli(b)", "1e200,0.5", "limit on size"),
        ("Gamma(a, scale=b)", "5,-2", "positive"),
        ("Binomial(a, b)", "2.5,0.5", "whole number"),
        ("Compound(a, Normal(b, 1))", "2.5,0.5", "count of a Compound"),
        ("Discrete([0, a], [b, 0.5])", "3,0.4", "sum to 1"),
        ("Normal(log(a), b)", "-1,1", "not real"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(tmp_path, good, term, bad, cause):
    rows = "".join(f"{k},0.5\n" for k in range(1, good + 1))
    (path := tmp_path / "rows.csv").write_text(f"a,b\n{rows}{bad}\n1,0.5\n")
    with pytest.raises(lda.InputError, match=f"Line {good + 2} of .*{cause}"):
        lda.Portfolio(path, term)


class Frame:
    columns = ("Amount", "pd")

    def __getitem__(self, name):
        return np.array(BOOK[name.lower()], dtype=np.float32)


@pytest.mark.parametrize(
    "table",
    [
        Frame(),
        {"amount": np.array(AMOUNTS), "pd": [Fraction(str(p)) for p in PDS], "note": "unused"},
        np.rec.fromarrays([AMOUNTS, PDS], names="amount,pd"),
        [["amount", "pd"], *zip(AMOUNTS, PDS, strict=True)],
    ],
)
def test_every_kind_of_table_gives_the_same_law_which_reads_back(table):
    book = lda.Portfolio(table, LOAN)
    assert book == lda.Portfolio(BOOK, LOAN) == as_law(book.written())
    assert str(-book) == '-Portfolio(<40 rows of amount, pd>, "amount*Bernoulli(p=pd)")'
    assert as_law((-book).written()) == -book
    assert book != lda.Portfolio({"amount": AMOUNTS, "pd": PDS[::-1]}, LOAN)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"amount": [1, 2], "pd": [0.1]}, "same number of rows"),
        ({"amount": [1, 2], "pd": [0.1, math.nan]}, "Row 2 .* 'nan' under pd"),
        ({"amount": [1, None], "pd": [0.1, 0.2]}, "Row 2 .* 'None' under amount"),
        ({"amount": np.ma.array([1, 2], mask=[0, 1]), "pd": [0.1, 0.2]}, "Row 2"),
        ({"amount": [], "pd": []}, "no rows"),
        ({"amount": 3, "pd": [0.1]}, "a list or an array"),
        ({"amount": np.broadcast_to(1.0, 5_000_001)}, "limit of 5,000,000 rows"),
        ({"size": [1]}, "no column that the term names"),
        ([["amount", "pd"], [1]], "Row 1 .* 1 cells"),
        (7, "a mapping of columns"),
    ],
)
def test_a_bad_table_is_refused(table, cause):
    with pytest.raises(lda.InputError, match=cause):
        lda.Portfolio(table, LOAN)


def test_other_families_are_taken_row_by_row_up_to_a_limit():
    book = lda.Portfolio({"w": [0, 2, *[1] * 20]}, "w * Logistic(1, 1)")
    assert book.mean == 22
    with pytest.raises(lda.UnsupportedError, match="300 different rows"):
        lda.Portfolio({"w": range(400)}, "Logistic(w, 1)")


def test_a_misspelt_column_is_pointed_out(loans):
    problem = lda.SampleMean(lda.Portfolio(loans, "amout * Bernoulli(pd)"), sum="x > 200")
    with pytest.raises(lda.InputError, match=r"amout.*column of .*loans.csv"):
        lda.estimate(problem)


def test_a_chain_is_written_in_full_even_after_it_was_shown():
    chain = lda.Markov([[0.5, 0.5], [0.5, 0.5]], [lda.Portfolio(BOOK, LOAN), 0])
    assert "40 rows" in str(chain)
    assert as_model(chain.written()) == chain


def test_probabilities_that_miss_1_by_rounding_are_rescaled_on_columns():
    shares = np.random.default_rng(0).dirichlet([1, 2, 3], 500)
    book = lda.Portfolio(dict(zip("pqr", shares.T, strict=True)), "Discrete([0, 1, 5], [p, q, r])")
    assert abs(ball(book.cgf.xreplace({THETA: sympy.Rational(1, 10**40)}), 200)) < 1e-30
    assert to_float(book.mean) == pytest.approx((shares @ [0, 1, 5]).sum(), rel=1e-13)
