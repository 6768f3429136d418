"""Predictions for those who are event-free at a time, and quantiles, from every model."""

import numpy as np
import pytest

from addhaz import AdditiveHazards, ProportionalHazards, datasets
from tests.effects.cases import CASES, cohort, each_case, event_free, fit
from tests.helpers import close, reference
from tests.naive import Naive

DATA = cohort()
ROWS, GIVEN, LATER = DATA.iloc[[1, 4]].assign(a=0.6, b=1, c=0.1), 0.42, [0.44, 0.7, 1.21]
CONDITIONAL = [case for case in CASES if case != "fine-gray"]


@pytest.mark.parametrize("case", CONDITIONAL)
@pytest.mark.parametrize("given", [GIVEN, 0.4])
def test_given_divides_by_the_survival_then(case, given):
    results, times = fit(case, DATA), [given, *LATER]
    alive = results.predict_survival(ROWS, given, monotone=False).to_numpy()
    free = event_free(case, results, ROWS, times, monotone=False)
    found = event_free(case, results, ROWS, [0.1, *times], monotone=False, given=given)
    close(found[1:], 1 - (free[0] - free) / alive, 1e-8)
    assert (found[0] == 1).all()


@pytest.mark.parametrize("case", ["entry", "partly", "cause", "efron", "piecewise", "grouped", "frailty"])  # fmt: skip
def test_errors_given_a_time_are_those_of_the_case_weights(case):
    # With a few large clusters, the whole robust variance is a few derivatives.
    data = DATA.assign(id=DATA.index % 4)
    options = {"kind": "cumulative_incidence", "cause": 1} if case == "cause" else {}

    def predicted(bump, cluster):
        frame = data.assign(w=data["w"] * (1 + bump * (data["id"] == cluster)))
        results = fit(case, frame, weights="w", clustered=True)
        return results.get_prediction(ROWS, LATER[1:], monotone=False, given=GIVEN, **options)

    base = predicted(0, 0)
    slopes = [(predicted(1e-4, k).predicted - base.predicted) / 1e-4 for k in range(4)]
    close(base.se, np.linalg.norm(slopes, axis=0), 1e-3)


def test_the_model_based_error_given_a_time():
    data = DATA.iloc[:60]
    naive = Naive(data["time"], data["event"], data[["a", "b"]])
    early, late = (naive.curve([1], np.array([0.6, 1]), time) for time in (GIVEN, 1.21))
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a + b", data).fit()
    found = results.get_prediction(ROWS[:1], 1.21, "cumulative_hazard", monotone=False, given=GIVEN)
    close(found.predicted, [[late[0] - early[0]]])
    close(found.se, [[np.linalg.norm(late[1] - early[1])]])


def test_cox_equals_r():
    colon, expected = datasets.load_colon(), reference("effects")
    formula = "Surv(death_time, death) ~ rx + age + node4 + extent"
    results = ProportionalHazards.from_formula(formula, colon).fit()
    quantiles = results.predict_quantiles(colon[:12], [0.25, 0.5])
    close(quantiles.to_numpy().ravel(), expected["quantiles"], equal_nan=True)
    later = results.get_prediction(colon[:3], [3, 5], given=2.01)
    close(later.predicted.T.to_numpy().ravel(), expected["given"], 1e-7)
    close(later.se.T.to_numpy().ravel(), expected["given_se"], 1e-7)


@each_case
@pytest.mark.parametrize("given", [None, GIVEN])
def test_a_quantile_is_when_the_risk_first_reaches_it(case, given):
    results, cause = fit(case, DATA), CASES[case][3]
    options = {} if cause is None else {"cause": cause}
    if given and case == "fine-gray":
        with pytest.raises(ValueError, match="cause-specific"):
            results.predict_quantiles(ROWS, given=given, **options)
        return
    found = results.predict_quantiles(ROWS, [0.2, 0.1], given=given, **options)
    assert list(found.index) == [0.2, 0.1] and list(found) == [1, 4]
    for (q, row), time in found.stack().items():
        times = time * np.array([1 - 1e-5, 1 + 1e-5])
        before, after = 1 - event_free(case, results, ROWS.loc[[row]], times, given=given)[:, 0]
        assert before < q <= after


def test_what_is_not_known_is_nan():
    results = fit("lin-ying", DATA)
    found = results.predict_quantiles(ROWS.assign(a=[0.5, np.nan]), [0.5, 0.999])
    assert found.isna().to_numpy().tolist() == [[False, True], [True, True]]
    assert results.predict_survival(ROWS, 60, given=50).isna().all(axis=None)
    assert results.predict_quantiles(ROWS, given=50).isna().all(axis=None)
    assert results.predict_survival(ROWS, given=GIVEN).index[0] == GIVEN


def test_the_running_maximum_starts_afresh():
    results = fit("lin-ying", DATA)
    curve = results.predict_survival(ROWS, np.linspace(0, 2, 81), given=GIVEN)
    assert (curve.diff().iloc[1:] <= 0).all(axis=None) and (curve[:GIVEN] == 1).all(axis=None)


@pytest.mark.parametrize(
    ("case", "call", "message"),
    [
        ("lin-ying", lambda r: r.predict_survival(ROWS, 1, given=[0, 1]), "one time"),
        ("lin-ying", lambda r: r.predict_survival(ROWS, 1, given=-1), "given"),
        ("lin-ying", lambda r: r.predict_survival(ROWS, 1, given=np.nan), "given"),
        ("breslow", lambda r: r.predict_quantiles(ROWS, 50), "q must"),
        ("breslow", lambda r: r.predict_quantiles(ROWS, []), "q must"),
        ("fine-gray", lambda r: r.predict_cumulative_incidence(ROWS, 1, 1, given=0.5), "cause-specific"),
        ("frailty", lambda r: r.predict_survival(ROWS, 1, illness_time=0.2, given=0.5), "overall survival"),
        ("frailty", lambda r: r.get_prediction(ROWS, 1, "ill", given=0.5), "overall survival"),
    ],
)  # fmt: skip
def test_bad_input(case, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit(case, DATA))
