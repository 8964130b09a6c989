import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.real import decimal
from lda.errors import InputError, UnsupportedError
from lda.models.core.law import as_law
from lda.models.core.model import relative_to
from lda.models.laws.empirical import Empirical

CLEAN = "day,loss\n1,0\n2,1.5\n3,-2.25\n4,1234.5\n"
VALUES = Empirical([0, 1.5, -2.25, 1234.5])


def read(tmp_path, content, **options):
    (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with relative_to(tmp_path):
        return Empirical("data.csv", **options)


@pytest.mark.parametrize("theta", ["0.3", "-7", "90", "1e-9"])
def test_the_cgf_and_its_slope_have_all_their_digits(theta):
    data = np.random.default_rng(1).lognormal(size=400).tolist()
    law, mp = Empirical(data), mpmath.MPContext()
    mp.dps = 90
    points = [mp.mpf(repr(x)) for x in data]
    weights = [mp.exp(mp.mpf(theta) * x) for x in points]
    truths = mp.log(mp.fsum(weights) / 400), mp.fdot(weights, points) / mp.fsum(weights)
    for found, truth in zip((law.cgf_at, law.mean_at), truths, strict=True):
        assert abs(mp.mpf(decimal(found(Rational(theta)), 60)) / truth - 1) < 1e-58


def test_many_rows_give_the_twist_that_floats_do():
    data = np.random.default_rng(2).exponential(size=100_000).round(2)
    theta = to_float(Empirical(data).twist_at(sympy.S(2)))
    assert np.average(data, weights=np.exp(theta * data)) == pytest.approx(2, rel=1e-12)


def test_decimals_lattice_and_ends_are_exact():
    law = Empirical(np.array([0.1, 0.1, 0.4, 1.0], dtype=np.float32))
    assert (law.mean, law.support.atoms.span) == (Rational(2, 5), Rational(3, 10))
    assert law.rate_at(Rational(1, 10)) == sympy.log(2)
    assert Empirical(np.random.default_rng(1).random(50)).support.atoms.span is None


def test_statistics_of_data():
    data = np.random.default_rng(3).lognormal(size=1000)
    layer = Empirical(data).map("max(x - 1, 0) if x < 5 else 4")
    assert to_float(layer.mean) == pytest.approx(np.clip(data - 1, 0, 4).mean(), rel=1e-12)
    assert to_float(Empirical([1, 2, 4]).map("log(x)").mean) == pytest.approx(math.log(2))
    with pytest.raises(UnsupportedError, match="limit"):
        _ = Empirical(data).map("log(x)").mean


def test_a_twist_on_few_observations_is_flagged_through_composites():
    law = Empirical([*np.linspace(0, 1, 999), 20])
    assert law.cautions([Rational(1, 100)]) == []
    assert "few extreme" in law.cautions([sympy.S.Half])[0]
    assert "100%" in law.cautions([sympy.oo])[0]
    assert (1 - 2 * law).cautions([Rational(-1, 4)]) == law.cautions([sympy.S.Half])
    assert (1 - 2 * law).cautions([Rational(1, 4)]) == []
    assert law.map("x**2").cautions([Rational(1, 10)])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("-2.25", "-2.250e0").replace("1.5", "1.500"),
        CLEAN.replace(",", "  "),
        "Schäden\r\n\r\nTag; Loss \r\n1;0\r\n2;1,5\r\n;\r\n3;-2,25\r\n4;1.234,50 €\r\n".encode(
            "cp1252"
        ),
        'Loss\nDay,LOSS,note\n1,0,"two\nlines"\n2,"1.5",\n3,−2.25,\n4,"1,234.5",\n,,\n',
        "sep=;\nloss;day\n0;1\n1,5;2\n(2,25);3\n1 234,5;4\n",
        "loss\n0\n1,5\n-2,25\n1234,5\n",
    ],
)
def test_saved_forms_of_a_file_give_the_same_law(tmp_path, content):
    law = read(tmp_path, content, column="loss")
    assert law == VALUES == as_law(repr(law))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("0\n1.5\n-2.25\n1234.5\n", {}),
        ("Claims\n\nloss\n0\n1,5\n-2,25\n1234,5\n", {}),
        ("who,loss\na,0\nb,1.5\nc,-2.25\nd,1234.5\n", {}),
        ("1,0\n2,1.5\n3,-2.25\n4,1234.5\n", {"column": "B"}),
        ("0\n1,5\n-2,25\n1234,5\n", {"decimal": ","}),
    ],
)
def test_the_column_need_not_have_a_name(tmp_path, content, options):
    assert read(tmp_path, content, **options) == VALUES


@pytest.mark.parametrize(
    ("content", "column", "words"),
    [
        (CLEAN + "5,n/a\n", "loss", "Line 6 .* 'n/a'"),
        (CLEAN + "5,\n", "loss", "Line 6 .* no value"),
        (CLEAN + "5,1,5\n", "loss", "Line 6 .* 3 cells"),
        (CLEAN + "Total,1233.75\n", "loss", "Line 6 .* summary"),
        (CLEAN + '5,"2,5"\n', "loss", "Line 6 .* like those above"),
        ('loss,note\n1,"open\n2,b\n3,c\n', "loss", "Line 2 .* quotation"),
        ("day;loss\n1;1.234\n2;7\n", "loss", "Line 2 .* ambiguous"),
        ("loss,Loss \n1,2\n", "LOSS", "several columns"),
        (CLEAN, "los", "Did you mean loss"),
        (CLEAN, None, "several columns"),
        ("loss\nNA\n1\n2\n", None, "Line 1 .* Name the column"),
        ("NA\n1\n2\n", None, "Line 1"),
        ("loss\n", "loss", "no rows"),
        ("loss\n1e999999999\n", "loss", "limit"),
        (b"PK\x03\x04", "loss", "workbook"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, column, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, column=column)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([1, math.nan], "Observation 2"),
        ([], "flat list"),
        ([[1, 2]], "flat list"),
        ("no.csv", "no file"),
    ],
)
def test_bad_data_are_refused(data, words):
    with pytest.raises(InputError, match=words):
        Empirical(data)
