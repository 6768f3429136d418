import csv
import io
from xml.etree import ElementTree

import pytest

from addhaz import CompetingRisksAH, simulate
from addhaz._output import escaping

NAME, CAUSE = "<i>50% & $x_1$", "=1+1"


@pytest.fixture(scope="module")
def summary():
    """Synthetic data, with markup in the formula, a term, a cause and a note."""
    data = simulate.cause_specific(200, (-0.9, 1), followup=1, rng=0).rename(columns={"z": NAME})
    data["cause"] = data.cause.map({0: "none", 1: CAUSE, 2: "other"})
    formula = f"Surv(time, cause) ~ `{NAME}`"
    out = CompetingRisksAH.from_formula(formula, data, censored="none").fit().summary()
    out.add_extra_txt([f"@{NAME}"])
    return out


def test_html(summary):
    root = ElementTree.fromstring(f"<div>{summary.as_html()}</div>")
    assert "".join(root.itertext()).count(NAME) == 4
    assert root.find(".//i") is None
    assert summary._repr_html_() == summary.as_html()
    assert summary.tables[1].as_html() in summary.as_html()


def test_latex(summary):
    latex = summary.as_latex()
    assert latex.count(r"\textless{}i\textgreater{}50\% \& \$x\_1\$") == 4
    assert r" & coef & std err & z & P\textgreater{}\textbar{}z\textbar{} & " in latex
    assert latex.count(r"\midrule") == 2
    assert " & $-$0." in latex


def test_csv_has_the_printed_numbers_and_no_formula(summary):
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    (row,) = (row for row in rows if row and row[0].startswith(f"'{CAUSE}:"))
    printed = next(line for line in summary.as_text().splitlines() if line.startswith(CAUSE))
    assert row[1:] == printed.split()[-6:]
    assert float(row[1]) < 0
    assert ["Rows used:", "200"] in rows
    assert rows[-1] == [f"'@{NAME}"]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a~b^c#", r"a\textasciitilde{}b\textasciicircum{}c\#"),
        ("1--2", "1-{}-2"),
        ("-1.5e-08", "$-$1.5e-08"),
        ("a\n\nb", "a b"),
        ("\N{GREEK SMALL LETTER LAMDA} ≤ 1", r"$\lambda$ $\leq$ 1"),
    ],
)
def test_latex_escapes(text, latex):
    assert escaping.to_latex(text) == latex


def test_csv_quotes():
    assert escaping.to_csv([['a"b,c;=d', "-1.5", "-", ""]]) == '"a""b,c;=d",-1.5,"-",\n'
