"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
import runpy
from pathlib import Path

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


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {item.__doc__: name for name, item in public_items() if callable(item)}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for text, name in texts.items():
        runner.run(doctest.DocTestParser().get_doctest(text or "", {}, name, None, 0))
        plt.close("all")
    assert runner.failures == 0
    assert runner.tries >= 9


def test_the_reference_is_current_and_describes_everything():
    page = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == page
    assert [line for line in page.splitlines() if line.endswith(": ")] == []
