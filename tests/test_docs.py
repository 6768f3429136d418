"""Every example in the documentation runs, and prints what the documentation shows."""

import re
import runpy

import pytest

from docs.tools import reference
from docs.tools.examples import PAGES, rerun
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("error")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_print_what_is_shown(page, tmp_path):
    assert rerun(page, tmp_path) == page.read_text(encoding="utf-8")


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_example_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


def test_the_reference_spells_out_every_parameter():
    pages = reference.pages()
    assert "`subset` (array_like or str, optional)" in pages["PartlyAalen"]
    assert "## summary" in pages["PartlyAalenResults"]
    pointers = re.compile(r"^\*\*Parameters\*\*\n\n(?:.+\n)*?(- .*: As for .*)", re.M)
    assert {line for text in pages.values() for line in pointers.findall(text)} == set()


@each_page
def test_the_manual_keeps_to_the_product(page):
    assert "../shared" not in page.read_text(encoding="utf-8")
