import sys
import zipfile

import pytest

import lda
from lda.io.columns import read_column, read_table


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


def column(tmp_path, content, name=None, **options):
    (path := tmp_path / "data.csv").write_text(content, "utf-8")
    cells, source = read_column(path, name, **options)
    return sorted(map(float, cells.elements())), source


CLAIMS = "kind,region,loss\nfire,north,5\nflood,south,7.5\nfire,west,6\n"


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("year,loss\n2021,5\n2022,7\n2023,6\nTotal loss,18\n", 5),
        ("loss,year\n5,2021\n7,2022\n99,Summe\n", 4),
        (CLAIMS + ",TOTAL:,18.5\n", 5),
        (CLAIMS + "all,Total of regions,18.5\n", 5),
        (CLAIMS + "all,mean per claim,6.17\n", 5),
        (CLAIMS + "all,total,\n", 5),
        (CLAIMS + ",,18.5\n", 5),
        (CLAIMS + "x,2021 Total,18.5\na,b,1\na,b,2\nx,2022 Total,3\na,b,9\n", 5),
        ("loss\n" + "".join(f"{k}.1\n" for k in range(20)) + "192\n", 22),
    ],
)
def test_a_row_of_totals_is_refused_whatever_labels_it(tmp_path, content, line):
    with pytest.raises(lda.InputError, match=f"Line {line} .* total"):
        column(tmp_path, content, "loss")


@pytest.mark.parametrize(
    ("content", "name", "values", "remark"),
    [
        ("kind,loss\ntotal loss,5\npartial,1\npartial,3\ntotal loss,7\n", "loss", [1, 3, 5, 7], ""),
        ("kind,loss\nconsumer,5\nSomerset,1\nsummer,3\n", "loss", [1, 3, 5], ""),
        ("kind,loss\npartial,5\npartial,1\ntotal loss,9\n", "loss", [1, 5, 9], "'total loss'"),
        ("loss\n1\n2\n4\n7\n", None, [1, 2, 4, 7], "sum of the rows above"),
        ("loss\n1\n2\n3\n", None, [1, 2, 3], ""),
        ("2024\n5\n7\n", None, [5, 7, 2024], 'column="2024"'),
        ("2024\n5\n7\n", "2024", [5, 7], ""),
        ("0\n1.5\n2.5\n", None, [0, 1.5, 2.5], 'column="0"'),
        ("0\n1.5\n0\n2.5\n", "0", [0, 1.5, 2.5], ""),
        (",0\n0,1.5\n1,2.5\n", "0", [1.5, 2.5], ""),
        (",loss\n0,1.5\n1,2.5\n", None, [1.5, 2.5], ""),
        ("A,1\nB,2\nC,5\n", "B", [1, 2, 5], ""),
        ("kind,loss\ngain,1\nloss,2\ngain,5\n", "loss", [1, 2, 5], ""),
        ("loss\n5%\n12,5 %\n", "loss", [0.05, 0.125], ""),
        ("```csv\nloss\n5\n7\n```\n", "loss", [5, 7], ""),
    ],
)
def test_observations_are_kept_and_doubts_are_told(tmp_path, content, name, values, remark):
    found, source = column(tmp_path, content, name)
    assert (found, source.rows) == (values, len(values))
    assert [remark in said for said in source.remarks] == [True] * bool(remark)


def test_rows_above_a_repeated_header_are_not_dropped(tmp_path):
    with pytest.raises(lda.InputError, match=r"Line 4 .* 'loss'"):
        column(tmp_path, "day,loss\n1,5\n2,7\nday,loss\n3,6\n", "loss")


def test_a_doubt_reaches_notes_and_warnings(tmp_path):
    (path := tmp_path / "data.csv").write_text("2024\n5\n7\n")
    problem = lda.SampleMean(lda.Empirical(path), "x > 3000")
    assert "looks like a heading" in lda.derive(problem).notes[0]
    assert "looks like a heading" in lda.estimate(problem, n=2).warnings[0]


def workbook(path, **sheets):
    """The least of an .xlsx file. Each sheet maps a cell's name to its value."""

    def xml(cells):
        texts = {
            name: f't="inlineStr"><is><t>{v}</t></is>' if isinstance(v, str) else f"><v>{v}</v>"
            for name, v in cells.items()
        }
        rows = (f'<row r="{n.lstrip("ABCDFX")}"><c r="{n}" {t}</c></row>' for n, t in texts.items())
        return f"<worksheet><sheetData>{''.join(rows)}</sheetData></worksheet>"

    types = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def links(kind, targets):
        each = (f'<Relationship Id="{n}" Type="{types}/{kind}" Target="{t}"/>' for n, t in targets)
        return f"<Relationships>{''.join(each)}</Relationships>"

    listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    with zipfile.ZipFile(path, "w") as archive:
        write = archive.writestr
        write("_rels/.rels", links("officeDocument", [("book", "xl/workbook.xml")]))
        write(
            "xl/workbook.xml", f'<workbook xmlns:r="{types}"><sheets>{listed}</sheets></workbook>'
        )
        targets = [(name, f"worksheets/{name}.xml") for name in sheets]
        write("xl/_rels/workbook.xml.rels", links("worksheet", targets))
        for name, cells in sheets.items():
            write(f"xl/worksheets/{name}.xml", xml(cells))
    return path


def test_a_workbook_is_read_like_its_csv(tmp_path):
    losses = {"A1": "Fire losses", "B3": "Loss", "B4": 1.234, "B5": 1 - 0.9}
    path = workbook(tmp_path / "book.xlsx", notes={"A1": "Read me"}, fire=losses)
    law = lda.Empirical(path, "loss")
    assert law == lda.Empirical([1.234, 0.1]) and law.sources[0].sheet == "fire"
    workbook(path, fire=losses, flood=losses | {"B6": "n/a"})
    assert repr(lda.Empirical(path, "loss", sheet="Fire")).endswith('sheet="Fire")')
    for sheet, words in ((None, "several sheets"), ("flod", "flood"), ("flood", "Line 6 .* 'n/a'")):
        with pytest.raises(lda.InputError, match=words):
            lda.Empirical(path, "loss", sheet=sheet)
    cells = {"C2": "a", "D2": "b", "B3": "a", "C3": 0.9, "D3": 0.1, "B4": "b", "C4": 1, "D4": 0}
    chain = lda.Markov(workbook(path, chain=cells), [0, 1])
    assert chain == lda.Markov([[0.9, 0.1], [1, 0]], [0, 1])


def test_a_workbook_too_large_or_with_no_reader_is_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path / "book.xlsx", one={"A1": 1, "XFD2000": 2})
    with pytest.raises(lda.InputError, match="stray cell"):
        lda.Empirical(path)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(lda.InputError, match="pip install"):
        lda.Empirical(path)


def test_lines_are_counted_through_blocks_blank_rows_and_line_breaks(tmp_path):
    rows = [f'"a\nb",{k}\n' if k == 300 else f"a,{k}\n" + "\n" * (k == 5) for k in range(900)]
    (path := tmp_path / "long.csv").write_text("note,k\n" + "".join(rows))
    table = read_table(path, ["k"])
    assert table.columns["k"] == [str(k) for k in range(900)]
    assert table.lines == [k + 2 + (k > 5) + (k > 300) for k in range(900)]
