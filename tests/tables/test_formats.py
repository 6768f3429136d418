import csv
import io
import os
import re
import sys
from xml.etree import ElementTree

import pytest

from addhaz.tables import compare

AWKWARD = r"=1+1 <b>&amp; 50% $x_1$ |\input{a} *[b]* ≥"
FORMATS = ["to_text", "to_latex", "to_html", "to_markdown", "to_csv"]


@pytest.fixture
def table(additive, frailty):
    return compare([additive, frailty], per=1000, stars=True)


@pytest.fixture
def awkward(competing):
    """A table with the same awkward text in each of the six places that take the user's."""
    return compare(
        competing, [AWKWARD], labels={"z": AWKWARD}, outcomes={"a:b": AWKWARD}, title=AWKWARD,
        notes=[AWKWARD], time_unit=AWKWARD,
    )  # fmt: skip


def decimals_in(text):
    return re.findall(r"-?\d+\.\d+", text.replace("\N{MINUS SIGN}", "-"))


def parsed_html(table):
    return ElementTree.fromstring(table.to_html().replace("<br>", "<br/>").replace("&nbsp;", " "))


def open_word(table, folder):
    docx = pytest.importorskip("docx")
    table.to_docx(folder / "table.docx")
    return docx.Document(folder / "table.docx")


@pytest.mark.parametrize("inline", [False, True])
@pytest.mark.parametrize("show", ["se", "ci"])
def test_every_format_has_the_same_numbers(additive, frailty, show, inline, tmp_path):
    table = compare([additive, frailty], per=10, stars=True, show=show, inline=inline)
    expected = decimals_in(str(table))
    assert len(expected) > 20
    visible = re.sub(r"\\phantom\{(?:[^{}]|\{\*+\})*\}", "", table.to_latex())
    assert decimals_in(visible.replace("$-$", "-")) == expected
    cells = [cell for row in parsed_html(table).iter("tr") for cell in row]
    assert decimals_in(" ".join("".join(cell.itertext()) for cell in cells)) == expected
    assert set(decimals_in(table.to_markdown())) == set(expected)
    assert set(decimals_in(table.to_csv())) == set(expected)
    body = open_word(table, tmp_path).element.body
    assert decimals_in(" ".join(t.text for t in body.xpath("//w:t"))) == expected


def test_every_row_fills_the_columns(table):
    for row in parsed_html(table).iter("tr"):
        assert sum(int(cell.get("colspan", 1)) for cell in row) == 5
    rows = [line for line in table.to_latex().splitlines() if line.endswith(r"\\")]
    for row in rows:
        merged = sum(int(n) - 1 for n in re.findall(r"multicolumn\{(\d)", row))
        assert row.count(" & ") + merged == 4
    assert {line.count("|") for line in table.to_markdown().splitlines() if "|" in line} == {6}
    assert {len(row) for row in csv.reader(io.StringIO(table.to_csv()))} == {7}


def test_decimal_points_line_up(additive):
    table = compare(additive, per=1000, stars=True)
    lines = str(table).splitlines()[4:12]
    assert len({line.rindex(".") for line in lines}) == 1
    cells = [line.split(" & ")[1] for line in table.to_latex().splitlines()[5:13]]
    glyphs = {"".join(sorted(re.sub(r"\d", "0", re.sub(r"[^-\d.()*]", "", c)))) for c in cells}
    assert len(glyphs) == 1


def test_latex_is_escaped(awkward):
    escaped = (
        r"=1+1 \textless{}b\textgreater{}\&amp; 50\% \$x\_1\$ \textbar{}\textbackslash{}input\{a\} "
        r"{*}{[}b{]}{*} $\geq$"
    )
    assert awkward.to_latex().count(escaped) == 6


def test_latex_floats_only_with_a_title(additive, table):
    assert table.to_latex().startswith(r"\begin{tabular}")
    titled = compare(additive, title="Deaths")
    assert r"\caption{Deaths}\label{tab:a_b}" in titled.to_latex(label="tab:a_b")
    with pytest.raises(ValueError, match="a title"):
        table.to_latex(label="tab:a")
    with pytest.raises(ValueError, match="only letters"):
        titled.to_latex(label="a}b")


def test_html_is_escaped(awkward):
    root = parsed_html(awkward)
    assert "".join(root.itertext()).count(AWKWARD) == 6
    assert root.find(".//b") is None
    assert awkward.to_html().isascii()
    assert "&lt;b&gt;" in awkward._repr_html_()


def test_markdown_is_escaped(awkward, additive):
    escaped = r"=1+1 &lt;b&gt;&amp;amp; 50% &#36;x\_1&#36; \|\\input\{a\} \*\[b\]\* ≥"
    # The fit's name heads both of its columns.
    assert awkward.to_markdown().count(escaped) == 7
    listed = compare(additive, title="1. Deaths", notes=["- a", "    b", "# c"]).to_markdown()
    assert listed.startswith("1\\. Deaths\n")
    assert listed.endswith("\n\n\\- a\n\nb\n\n\\# c\n")


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "-1+1"])
def test_csv_has_no_formula(competing, label):
    table = compare(
        competing, [label], labels={"z": label}, title=label, notes=[label], stars=True, per=1000
    )
    cells = [cell for row in csv.reader(io.StringIO(table.to_csv())) for cell in row]
    assert sum(cell.startswith("'") and label.strip() in cell for cell in cells) == 7
    assert not any(cell.strip().startswith(("=", "+", "-", "@", "(")) for cell in cells)


def test_csv_numbers_are_numbers(additive):
    table = compare(additive, show="ci", digits=12, footer=["person_time"])
    rows = list(csv.reader(io.StringIO(table.to_csv())))
    assert [row[1:3] for row in rows[1:4]] == [
        ["rx", "estimate"], ["rx", "95% lower"], ["rx", "95% upper"],
    ]  # fmt: skip
    expected = [additive.params["rx"], *additive.conf_int().loc["rx"]]
    assert [float(row[3]) for row in rows[1:4]] == pytest.approx(expected)
    assert rows[-2] == ["", "Person-time", "", "17272"]


def test_word_keeps_text_and_merges_headings(awkward, tmp_path):
    document = open_word(awkward, tmp_path)
    assert sum(AWKWARD in t.text for t in document.element.body.xpath("//w:t")) == 6
    head = document.tables[0].rows[0].cells
    assert head[1]._tc is head[2]._tc
    assert document.element.body.xpath("//w:tab[@w:val='decimal']")


def test_word_turns_a_wide_table_and_refuses_one_that_cannot_fit(frailty, tmp_path):
    document = open_word(compare([frailty] * 3), tmp_path)
    page = document.sections[0]
    assert page.page_width > page.page_height
    room = page.page_width - page.left_margin - page.right_margin
    assert sum(column.width for column in document.tables[0].columns) <= room
    with pytest.raises(ValueError, match="too wide"):
        compare([frailty] * 9).to_docx(tmp_path / "wide.docx")


def test_word_names_what_it_needs(table, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="pip install python-docx"):
        table.to_docx(tmp_path / "table.docx")


def test_a_label_cannot_break_a_row(additive):
    broken, whole = (compare(additive, labels={"rx": text}) for text in ("a\r\n\x00b", "a b"))
    assert all(getattr(broken, name)() == getattr(whole, name)() for name in FORMATS)


@pytest.mark.parametrize("name", FORMATS)
def test_files_are_written_whole_or_not_at_all(awkward, table, name, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space")

    path = tmp_path / "table"
    assert getattr(awkward, name)(path) is None
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        getattr(table, name)(path)
    assert path.read_text(encoding="utf-8-sig") == getattr(awkward, name)()
    assert list(tmp_path.iterdir()) == [path]


def test_bad_paths(table, tmp_path):
    for path in (io.StringIO(), tmp_path, ""):
        with pytest.raises(ValueError, match="name of a file"):
            table.to_csv(path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        table.to_csv(tmp_path / "absent" / "table.csv")
