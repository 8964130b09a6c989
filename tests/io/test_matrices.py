import pytest

import lda

CHAIN = lda.Markov([[0.9, 0.1], [0.4, 0.6]], [0, 1])


def saved(tmp_path, content):
    (path := tmp_path / "chain.csv").write_text(content, "utf-8")
    return path


@pytest.mark.parametrize(
    "content",
    [
        "0.9,0.1\n0.4,0.6\n",
        "9.0e-01 1.0e-01\n4.0e-01 6.0e-01\n",
        "9/10, 1/10\n2/5, 3/5\n",
        "90%\t10%\n40%\t60%\n",
        "0,9;0,1\n0,4;0,6\n",
        ",off,on\noff,0.9,0.1\non,0.4,0.6\n",
        "off,on\n0.9,0.1\n0.4,0.6\n",
        "off,0.9,0.1\non,0.4,0.6\n",
        "0,1\n0.9,0.1\n0.4,0.6\n",
        "1,0.9,0.1\n2,0.4,0.6\n",
        ",0,1\n0,0.9,0.1\n1,0.4,0.6\n",
        "from,1,2\n1,0.9,0.1\n2,0.4,0.6\n",
        "state,to off,to on\nfrom off,0.9,0.1\nfrom on,0.4,0.6\n",
        '"off" "on"\n"off" 0.9 0.1\n"on" 0.4 0.6\n',
        ",to,to\nfrom,off,on\noff,0.9,0.1\non,0.4,0.6\n",
        "\ufeffChain;;;\r\nYear;2024\r\n\r\n;from;A+;B-\r\n;A+;0,9;0,1\r\n;B-;0,4;0,6\r\nBy us",
    ],
)
def test_saved_forms_of_a_matrix_give_the_same_chain(tmp_path, content):
    chain = lda.Markov(saved(tmp_path, content), [0, 1])
    assert chain == CHAIN and chain.sources[0].rows == 2


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("1-p,p\n0.4,0.6\n", [["1-p", "p"], [0.4, 0.6]]),
        ("p,1-p\n1-p,p\n", [["p", "1-p"], ["1-p", "p"]]),
        (",a,b\na,p,1-p\nb,q,1-q\n", [["p", "1-p"], ["q", "1-q"]]),
    ],
)
def test_entries_are_not_taken_for_labels(tmp_path, content, rows):
    assert lda.Markov(saved(tmp_path, content), [0, 1]) == lda.Markov(rows, [0, 1])


@pytest.mark.parametrize("content", ["0\n1\n", "0,1\n", "state,work\noff,0\non,1\n"])
def test_increments_come_from_a_row_or_a_column(tmp_path, content):
    assert lda.Markov(CHAIN.transition, saved(tmp_path, content)) == CHAIN


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (",on,off\noff,0.1,0.9\non,0.6,0.4\n", "different orders"),
        ("on,off\noff,0.1,0.9\non,0.6,0.4\n", "different orders"),
        (",off,on,Total\noff,0.9,0.1,1\non,0.4,0.6,1\n", "totals"),
        (",off,on\noff,,1\non,0.4,0.6\n", "Line 2 .* empty cell"),
        ("1\n0.4,0.6\n", "Line 1 .* 1 cell"),
        ("0.9,#REF!\n0.4,0.6\n", "Line 1 .* '#REF!'"),
        ("0.9,0.1\n0.4,0.6\n0.5,0.5\n", "square"),
        ("0.9,0.1\nn/a,0.6\n", "Line 2 .* 'n/a'"),
        ("", "empty"),
    ],
)
def test_what_is_not_a_matrix_is_named(tmp_path, content, words):
    with pytest.raises(lda.InputError, match=words):
        lda.Markov(saved(tmp_path, content), [0, 1])


def test_increments_must_list_the_states_as_the_transitions_do(tmp_path):
    (increments := tmp_path / "work.csv").write_text("state,work\non,1\noff,0\n")
    with pytest.raises(lda.InputError, match="different orders"):
        lda.Markov(saved(tmp_path, "off,on\n0.9,0.1\n0.4,0.6\n"), increments)
