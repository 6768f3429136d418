"""Reference rows, p-values and standardised curves; and the files, as TeX and Word set them."""

import re
import shutil
import subprocess

import pytest

from addhaz import AdditiveHazards, CompetingRisksAH, ProportionalHazards, datasets, effects
from addhaz.tables import compare, rates

COLON = datasets.load_colon()
SURV = "Surv(death_time, death) ~ "


def fit(right, kind=AdditiveHazards):
    return kind.from_formula(SURV + right, COLON).fit()


def terms(table):
    return list(table.to_frame().index.get_level_values("term"))


def test_each_fit_marks_its_own_reference():
    fits = [fit("rx + age"), fit("C(rx, Treatment('Lev')) + age")]
    frame = compare(fits, reference=True, labels={"rx": "Arm"}, footer=[]).to_frame().droplevel(0)
    assert list(frame.index) == ["Arm: Obs", "Arm: Lev", "Arm: Lev+5FU", "age"]
    assert (frame == "Reference").to_numpy().nonzero()[0].tolist() == [0, 1]
    assert frame.iloc[0, 0] == frame.iloc[1, 1] == "Reference"
    assert frame.iloc[1, 0] == compare(fits[0]).to_frame().iloc[0, 0]


def test_only_a_factors_own_term_has_a_reference():
    table = compare(fit("factor(sex) * node4 + C(rx, Sum)"), reference=True, footer=[])
    assert terms(table)[:2] == ["sex: 0", "sex: 1"]
    assert (table.to_frame() == "Reference").sum().item() == 1
    assert terms(table)[-1] == "sex: 1 \N{MULTIPLICATION SIGN} node4"


def test_labels_and_terms_still_take_the_parameters_names():
    labels = {"rx[T.Lev]": "Levamisole", "rx: Obs": "None"}
    table = compare(fit("rx + age"), reference=True, terms=["rx"], labels=labels, footer=[])
    assert terms(table) == ["None", "Levamisole", "rx: Lev+5FU"]


def test_p_values_have_a_column_beside_each_estimate():
    results = fit("lev5fu + node4 + sex")
    frame = compare(results, pvalues=True).to_frame()["Model 1"]
    expected = [f"{p:.3f}" if p > 0.001 else "<0.001" for p in results.pvalues]
    assert frame["p"].tolist() == [*expected, "", "", ""]
    assert frame["Estimate"].tolist() == compare(results).to_frame()["Model 1"].tolist()
    melanoma = datasets.load_melanoma()
    causes = CompetingRisksAH.from_formula("Surv(time, cause) ~ ulcer", melanoma, censored="alive")
    frame = compare(causes.fit(), pvalues=True).to_frame()["Model 1"]
    assert frame["p (other)"].iloc[0] == f"{causes.fit().pvalues['other:ulcer']:.3f}"


def test_standardised_curves():
    adjusted = effects.standardize(fit("lev5fu + node4"), COLON, "lev5fu", 5)
    frame = compare(adjusted, decimals=4, footer=[]).to_frame().iloc[:, 0]
    difference = adjusted.contrast().iloc[0]
    assert len(frame) == 7
    assert frame.iloc[2] == f"{difference['estimate']:.4f} ({difference['se']:.4f})"
    assert len(compare(adjusted, terms=["risk ratio"], footer=[]).to_frame()) == 1


def journal_tables():
    fits = {"Additive": fit("rx + age"), "Cox": fit("rx + age", ProportionalHazards)}
    shared = {"per": 100, "time_unit": "year", "title": "Deaths, in 100% of A & B"}
    return [
        rates(SURV + "rx + node4", COLON, adjust=["age", "sex"], **shared),
        compare(fits, show="ci", ratios=True, reference=True, pvalues=True, **shared),
    ]


def shows_every_number(pdf, table):
    text = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], text=True)
    wanted = re.findall(r"\d[\d,]*\.?\d+|Reference", " ".join(table.to_frame().to_numpy().ravel()))
    return [word for word in wanted if word not in text] == []


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_latex_compiles_and_fits_the_page(tmp_path):
    for table in journal_tables():
        (tmp_path / "paper.tex").write_text(
            "\\documentclass{article}\\usepackage{booktabs}\\usepackage[margin=1in]{geometry}\n"
            f"\\begin{{document}}\n{table.to_latex(label='tab:one')}\\end{{document}}\n"
        )
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
        assert "Overfull" not in subprocess.check_output(command, cwd=tmp_path, text=True)
        assert shows_every_number(tmp_path / "paper.pdf", table)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_word_processor_opens_the_file(tmp_path):
    for table in journal_tables():
        table.to_docx(tmp_path / "paper.docx")
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", "pdf", "paper.docx"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        assert shows_every_number(tmp_path / "paper.pdf", table)
