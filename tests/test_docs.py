"""Every example in the README, the manual and the docstrings runs."""

import doctest
import inspect
import re
import runpy
from functools import cached_property
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import pytest

from tests.trust.interface import public_items

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split(), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_quick_start(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("hypothetical", " SHR ", " csHR ", "1,000,000 rows"))


def test_the_paper_has_three_tables_and_four_figures_in_thirty_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = ROOT / "docs/examples/paper.py"
    runpy.run_path(str(script))
    document = docx.Document("paper.docx")
    assert (len(document.tables), len(document.inline_shapes)) == (3, 4)
    assert len(script.read_text("utf-8").splitlines()) <= 30


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {item.__doc__: name for name, item in public_items() if callable(item)}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for text, name in texts.items():
        runner.run(doctest.DocTestParser().get_doctest(text or "", {}, name, None, 0))
        plt.close("all")
    assert runner.failures == 0
    assert runner.tries >= 9


def test_the_reference_lists_and_describes_every_public_name():
    settings = runpy.run_path(str(ROOT / "docs/conf.py"))
    listed = set(settings["PUBLIC"])
    for name, members in settings["autosummary_context"]["members_of"].items():
        listed |= {f"{name}.{member}" for member in members}
    public = {
        name: item
        for name, item in public_items()
        if callable(item) or isinstance(item, property | cached_property)
    }
    assert listed == set(public)
    assert [name for name, item in public.items() if not inspect.getdoc(item)] == []


def test_every_page_is_in_the_navigation():
    contents = (ROOT / "docs/index.md").read_text("utf-8")
    listed = re.findall(r"^(?:.* <)?([\w-]+)>?$", contents, re.MULTILINE)
    assert sorted(["index", *listed]) == sorted(page.stem for page in ROOT.glob("docs/*.md"))
