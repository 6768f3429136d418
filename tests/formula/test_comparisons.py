"""Expressions that mix kinds of value give R's answer, or are refused."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards
from tests.every_model import clean
from tests.helpers import close

MONTH = pd.Timedelta(days=30)
DATA = clean().assign(
    wait=lambda d: pd.to_timedelta(d.k, unit="D"),
    begin=pd.Timestamp("2020-01-01"),
    end=lambda d: d.begin + d.wait,
    gappy=lambda d: (d.a + 1).where(d.index % 4 > 0),
    coded=lambda d: (d.k % 4).astype("category"),
    single=lambda d: d.a.astype("float32").astype("category"),
    exact=lambda d: [Decimal(str(value)) for value in d.a],
)
CUT = Decimal("0.7")


def model(terms, data=DATA, **options):
    return AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data, **options)


@pytest.mark.parametrize(
    ("term", "plain"),
    [
        ("pmin(wait, 30)", "pmin(k, 30)"),
        ("np.maximum(end - begin, 30)", "pmax(k, 30)"),
        ("ifelse(b == 1, wait, 10)", "ifelse(b == 1, k, 10)"),
        ("I(wait == 0 | b == 1)", "I(k == 0 | b == 1)"),
        ("I(wait %in% c(1, 2, 3) | b == 1)", "I(k %in% c(1, 2, 3) | b == 1)"),
        ("I(wait // 7)", "I(k // 7)"),
        ("round(wait / 30)", "round(k / 30)"),
        ("I(wait / MONTH)", "I(k / 30)"),
        ("I(wait > MONTH)", "I(k > 30)"),
        ("I(wait / np.timedelta64(7, 'D'))", "I(k / 7)"),
        ("wait.clip(upper=pd.Timedelta(days=9))", "pmin(k, 9)"),
        ("I((end + wait - begin).dt.days)", "I(2 * k)"),
        ("I(end + MONTH - begin)", "I(k + 30)"),
        ("I(end > '2020-01-31')", "I(k > 30)"),
        ("center(wait)", "center(k)"),
        ("I(exact >= CUT)", "I(a >= 0.7)"),
        ("I(exact %in% c(CUT))", "I(a == 0.7)"),
        ("I(single %in% c(0.1, 0.5))", "I(a == 0.1 | a == 0.5)"),
        ("I(k %in% 2:4)", "I(k >= 2 & k <= 4)"),
        ("factor(b, levels=1:0)", "I(b == 0)"),
        ("cut(k, 0:2 * 60, include.lowest=TRUE)", "I(k > 60)"),
        ("b.map({0:3, 1:5})", "I(3 + 2 * b)"),
        ("I(coded == 3)", "I(k %% 4 == 3)"),
        ("I(b == 1 | sqrt(gappy) > 1.5)", "I(b == 1 | gappy > 2.25)"),
        ("I(gappy %in% c(1.5, 2))", "I(!is.na(gappy) & (gappy == 1.5 | gappy == 2))"),
    ],
)
def test_an_expression_equals_its_plain_form(term, plain):
    found, expected = model(term), model(plain)
    close(found.exog, expected.exog)
    saved = pickle.loads(pickle.dumps(found.fit()))
    close(saved.predict(DATA[:9]), expected.fit().predict(DATA[:9]), equal_nan=True)


def test_follow_up_capped_at_a_number_of_days():
    capped = AdditiveHazards.from_formula("Surv(pmin(end - begin, 60), event) ~ a", DATA)
    close(capped.endog, np.minimum(DATA.k, 60))


@pytest.mark.parametrize(
    ("subset", "kept"),
    [
        ("wait != 0", DATA.k != 0),
        ("is.na(gappy) | log2(gappy) < 1", ~(DATA.gappy >= 2)),
        ("!(gappy %in% c(1.5))", DATA.gappy != 1.5),
    ],
)
def test_subsets(subset, kept):
    close(model("a", subset=subset).endog, DATA.time[kept])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("coded == '3'", "compares numbers with the text '3'"),
        ("coded %in% c('3')", "compares numbers with the text '3'"),
        ("factor(k) == 3", r"compares a factor\(\)"),
        ("factor(k) %in% c(3)", r"compares a factor\(\)"),
        ("is.na(gappy > 2)", "cannot take a comparison"),
    ],
)
def test_what_would_never_match_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        model(f"I({term} | b == 1)")


def test_labels_that_a_repeated_index_makes_ambiguous():
    data = DATA.set_axis(DATA.index % 120)
    for options in {"weights": DATA.a + 1}, {"subset": DATA.a > 1}:
        with pytest.raises(ValueError, match="does not match that of the data"):
            model("a", data, **options)
    with pytest.raises(ValueError, match="also name other rows"):
        model("a", data, subset=data.index[data.a > 1])
    by_subject = (DATA.a + 1)[:120]
    close(
        model("a", data, weights=by_subject).fit().params,
        model("a", data, weights=np.tile(by_subject, 2)).fit().params,
    )
