import numpy as np
import pytest

from addhaz import CompetingRisksAH, stats
from tests.helpers import close, messy, reference
from tests.models.competing.cases import from_r


def gray(formula, data, cause=1, **options):
    return stats.compare_survival(formula, data, "gray", cause=cause, **options)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("gray", "Surv(time, cause) ~ g"),
        ("gray_strata", "Surv(time, cause) ~ g + strata(s)"),
        ("gray_tied", "Surv(month, cause) ~ g + strata(s)"),
        ("gray_two", "Surv(month, cause) ~ b"),
    ],
)
def test_against_cuminc(name, formula):
    close([gray(formula, from_r(), k).statistic for k in (1, 2)], reference("competing")[name])


def test_the_score_is_that_of_fine_and_grays_risk_sets_with_weights_by_group():
    data = messy(80)
    built = CompetingRisksAH(data.time, None, data.cause, hazard="subdistribution", cause=1, censoring=data.b)  # fmt: skip
    test = gray("Surv(time, cause) ~ b", data)
    close(test.table["score"], built.fit().martingale_residuals.groupby(data.b).sum())
    assert test.table["observed"].sum() == 40
    assert "Gray's test of equal incidence of cause 1" in repr(test)


def test_frequency_weights_are_copies_and_causes_may_be_named():
    data = messy(60)
    copies = data.loc[data.index.repeat(data.f)]
    named = data.assign(cause=np.array(["alive", "relapse", "death"])[data.cause])
    got = gray("Surv(time, cause) ~ b", named, "relapse", censored="alive", freq_weights="f")
    close(got.statistic, gray("Surv(time, cause) ~ b", copies).statistic)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, cause) ~ b", {"cause": None}, "Say which cause"),
        ("Surv(time, cause) ~ b", {"cause": 3}, "3 is not a cause"),
        ("Surv(time, cause) ~ b", {"weights": "w"}, "hazard='subdistribution'"),
        ("Surv(start, stop, cause) ~ b", {}, "delayed entry"),
        ("Surv(time, cause) ~ b + strata(b + 0)", {}, "cannot be compared"),
    ],
)
def test_mistakes_are_explained(formula, options, message):
    with pytest.raises(ValueError, match=message):
        gray(formula, messy(), **options)


def test_another_test_takes_no_cause():
    with pytest.raises(ValueError, match="belong to test='gray'"):
        stats.compare_survival("Surv(time, event) ~ b", messy(), cause=1)
