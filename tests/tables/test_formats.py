"""Every format holds the same cells, and a user's text stays text in each."""

import re
import shutil
import subprocess
from html.parser import HTMLParser

import docx
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import cuminc
from cuminc import InputError, cohort_table, save_document
from tests.support.people import outcome_of, people

AWKWARD = [
    "=1+1",
    "R&D_1 #2 {50%} ~^\\",
    "<b>bold</b> &amp;",
    "a|b *c* `d` $e$",
    "[0, 5)",
    "≥65 -- β",
    "Death from cardiovascular disease, including stroke and sudden death",
]


@pytest.fixture(scope="module")
def table():
    data = pd.DataFrame(
        {"kind": pd.Categorical(AWKWARD * 4, AWKWARD), AWKWARD[2]: AWKWARD[:2] * 14}
    )
    return (
        cohort_table(data, None, by=AWKWARD[2])
        .with_caption(AWKWARD[1])
        .with_notes("# " + AWKWARD[3])
    )


def texts_of(table):
    frame = table.to_frame()
    return {*AWKWARD, *frame.iloc[:, 2:].to_numpy().ravel(), *table.notes} - {""}


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.texts = [""]
        self.tags = set()
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        if tag in ("td", "th", "p"):
            self.texts.append("")

    def handle_data(self, data):
        self.texts[-1] += data


@pytest.mark.parametrize("ending", ["html", "md"])
def test_html_and_markdown(table, tmp_path, ending):
    table.save(tmp_path / f"t.{ending}")
    text = (tmp_path / f"t.{ending}").read_text("utf-8")
    found = Cells(text if ending == "html" else MarkdownIt().enable("table").render(text))
    assert texts_of(table) <= {own.strip() for own in found.texts}
    assert not found.tags & {"b", "em", "code", "h1"}
    assert (table.to_html() if ending == "html" else table.to_markdown()) in text


def test_great_tables_can_restyle_the_documented_columns(table):
    restyled = table.to_great_tables().cols_label(column1="Everyone").as_raw_html()
    assert restyled == table.to_html().replace(">Overall<", ">Everyone<") != table.to_html()


def test_excel(table, tmp_path):
    table.save(tmp_path / "t.XLSX")
    with open(tmp_path / "t.XLSX", "rb") as file:
        sheet = openpyxl.load_workbook(file).active
    written = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert texts_of(table) <= {cell.value for cell in written}
    assert {cell.data_type for cell in written} == {"s"}


def test_word(table, tmp_path):
    table.save(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    (grid,) = document.tables
    found = {cell.text for row in grid.rows for cell in row.cells}
    assert texts_of(table) <= found | {own.text for own in document.paragraphs}


def test_latex(table):
    text = table.to_latex()
    assert (
        r"\caption{R\&D\_1 \#2 \{50\%\} \textasciitilde{}\textasciicircum{}\textbackslash{}}"
        in text
    )
    assert r"{[}0, 5) &" in text
    assert text.isascii()
    assert r"\caption{People}" in table.with_caption("Table 1. People").to_latex()
    rows = text.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {4}


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdfLaTeX")
def test_latex_compiles(table, tmp_path):
    long = cohort_table({"code": pd.Categorical(range(100))}, None, style="lancet").with_caption(
        "Long"
    )
    body = table.to_latex() + long.to_latex()
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{start}\n{body}\\end{{document}}", "utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout
    assert not re.search(b"Overfull|too large", run.stdout)


def test_a_terminal_gets_columns_that_line_up_whatever_the_labels():
    table = cohort_table({"kind": ["東京", "two\nlines", "bell\a"] * 5}, None)
    lines = [line for line in repr(table).splitlines() if line.endswith("(33.3)")]
    assert sorted(len(line) for line in lines) == [len(lines[0]) - 2, *[len(lines[0])] * 2]
    assert "two lines" in table._repr_html_()


def test_a_document_has_its_parts_in_order_and_turns_the_page_for_a_wide_table(tmp_path):
    data = people()
    curves = cuminc.AalenJohansen().fit(outcome_of(data), data.sex)
    parts = {
        "Methods": "One.\nTwo.",
        "Table 1": curves.table(5),
        "Table 2": curves.table([1, 2, 3, 4, 5, 6]),
        "Figure 1": curves.plot(cause=1),
    }
    save_document(tmp_path / "paper.docx", parts)
    document = docx.Document(tmp_path / "paper.docx")
    assert [own.text for own in document.paragraphs if own.style.name == "Caption"] == list(parts)
    assert (len(document.tables), len(document.inline_shapes)) == (2, 1)
    assert [own.page_width > own.page_height for own in document.sections] == [False, True, False]


def test_a_failed_save_leaves_the_old_file(table, tmp_path):
    path = tmp_path / "paper.docx"
    path.write_text("mine")
    with pytest.raises(
        InputError, match="must be a Table, a figure, its axes or text, not DataFrame"
    ):
        save_document(path, {"Table 1": table, "Table 2": table.to_frame()})
    with pytest.raises(InputError, match="path must end in one of '.docx', '.xlsx'"):
        table.save(tmp_path / "paper.pdf")
    assert [own.read_text() for own in tmp_path.iterdir()] == ["mine"]
