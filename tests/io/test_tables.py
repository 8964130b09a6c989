import pytest

import lda
from lda.io.columns import read_table


def test_a_table_gives_the_columns_that_it_has_with_their_lines(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("Loan book\n\nName;Amount;PD\nfirst;100;0,5\n\nsecond;250,5;0,01\n")
    table = read_table(path, ["amount", "pd", "lgd"])
    assert table.columns == {"amount": ["100", "250.5"], "pd": ["0.5", "0.01"]}
    assert table.lines == [4, 6]


def test_a_bad_cell_is_refused_by_its_line(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("amount,pd\n100,0.5\n250,unknown\n")
    with pytest.raises(lda.InputError, match="Line 3"):
        read_table(path, ["amount", "pd"])
