"""Problem files, as written and as people really save them."""

import json
import pickle

import pytest
import sympy

import lda

CLEAN = (
    'title = "Café"\nlaw = "Normal(mu, 1)"\nmean = "x <= a"\nparameters = { mu = 1, a = -0.07 }\n'
)
EXPECTED = lda.SampleMean("Normal(mu, 1)", "x <= a", parameters={"mu": 1, "a": -0.07}, title="Café")


def load(tmp_path, content):
    path = tmp_path / "problem.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lda.load(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("law", "Law").replace("mean", "MEAN").replace("x <=", "X ≤"),
        CLEAN.replace("mu", "μ").replace("-", "−"),
        CLEAN.replace('= "', "= “").replace('"', "”").replace(" = ", "\u00a0= "),
    ],
)
def test_saved_forms_give_the_clean_problem(tmp_path, content):
    assert load(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("mean", "maen"), "Did you mean mean"),
        (CLEAN.replace("-0.07", "0,07"), "point"),
        (CLEAN.replace('"x <= a"', "x <= a"), "quotes"),
        (CLEAN + "LAW = 1", "twice"),
        (CLEAN + "horizon = 2", "does not belong"),
        (CLEAN + 'boundary = "1"', "both"),
        (CLEAN.replace("x <=", "x2 <="), "not a coordinate"),
        (CLEAN.replace("x <=", "y <="), "does not mention"),
        (CLEAN.replace("mu = 1", 'mu = "a + mu"'), "itself"),
        (CLEAN.replace("mu = 1", "x = 1"), "variable"),
        (CLEAN + 'assume = "a > 0"', "false"),
        ('law = "Normal(0, 1)"\n[parameters]\nb = 1\nmean = "x >= b"', "Move it"),
        ('mean = "x >= 1"', "needs the key law"),
        ('law = 3\nmean = "x >= 1"', "not a law"),
        ("", "no event"),
        ("n = " + "[" * 5000 + "]" * 5000, "limit"),
        ("n = " + "9" * 5000, "limit"),
        ('{"format": 2}', "Upgrade"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_files_name_the_cause(tmp_path, content, words):
    with pytest.raises(lda.InputError, match=words):
        load(tmp_path, content)


def test_decimals_are_exact_and_parameters_may_use_each_other(tmp_path):
    text = 'law = "Normal(0, 1)"\nmean = "x >= b"\n[parameters]\nb = "2*a"\n'
    text += "a = 0.100000000000000000001"
    problem = load(tmp_path, text)
    assert problem.region.rhs == sympy.Rational("0.200000000000000000002")
    assert problem.given({"a": 3}).region.rhs == 6


def test_a_saved_result_holds_its_problem(tmp_path):
    problem = lda.SampleMean(
        "Laplace(-1, s)", "x >= 0", statistic="clip(x, -1, 1)", parameters={"s": 1}, n=4
    )
    result = lda.check(problem)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    assert lda.load(tmp_path / "result.json") == problem == pickle.loads(pickle.dumps(problem))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r"""law = "Empirical('C:\Users\me\losses.csv')" """, "Windows path with /"),
        (r"""law = "Empirical('data\new.csv')" """, "Write / in its place"),
        ('law = "Empirical("losses.csv")"', "Quotes inside quotes"),
        ("n = 1,000", "not 1,2 and 1,000"),
    ],
)
def test_a_slip_in_a_file_gets_its_own_remedy(tmp_path, line, remedy):
    (path := tmp_path / "p.toml").write_text(f'mean = "x > 1"\n{line}\n')
    with pytest.raises(lda.InputError, match=remedy):
        lda.load(path)
