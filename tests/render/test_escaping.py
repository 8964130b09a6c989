import csv
import io
import tomllib
from xml.etree import ElementTree

from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from lda.render.blocks import Heading, Table, harmless
from lda.render.csv import as_csv
from lda.render.html import fragment
from lda.render.markdown import as_markdown
from lda.render.rerun import as_toml
from lda.render.tex import escaped

TEXTS = st.text(
    st.one_of(st.sampled_from("<>&$\\`*_[]#|~\"'%{}=- a"), st.characters(codec="utf-8")),
    max_size=100,
)
quick = settings(derandomize=True, max_examples=60, deadline=None)


@quick
@given(TEXTS)
def test_html_and_markdown_show_text_as_it_stands(text):
    text = f"a{text}z".replace("\n", " ")
    blocks = [Heading(text), Table(["x"], [[text]])]
    rendered = (
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(as_markdown(blocks))
    )
    for page in (fragment(blocks), f"<div>{rendered}</div>"):
        tree = ElementTree.fromstring(page)
        assert ["".join(tree.find(f".//{tag}").itertext()) for tag in ("h2", "td")] == [
            harmless(text)
        ] * 2


@quick
@given(TEXTS, st.booleans())
def test_toml_reads_back(text, printed):
    keys = {"title": text, "parameters": {"μ": text}}
    written = as_toml(keys, printed)
    assert tomllib.loads(written) == keys
    assert written.isascii() or not printed


@quick
@given(TEXTS)
def test_latex_is_ascii_with_balanced_braces(text):
    tex = escaped(text).replace(r"\{", "").replace(r"\}", "")
    assert tex.isascii()
    assert tex.count("{") == tex.count("}")


def test_a_spreadsheet_gets_numbers_but_no_formulas():
    rows = [{"gap": {"value": "-1.5e-7", "exact": None}, "rate": {"value": None, "exact": "-a"}}]
    text = as_csv({"problem": {"title": "=1+1"}, "rows": rows})
    assert list(csv.DictReader(io.StringIO(text))) == [
        {"gap": "-1.5e-7", "rate": "'-a", "title": "'=1+1"}
    ]
