"""AdditiveHazards and PartlyAalen against the naive estimators, in every combination."""

import itertools

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, PartlyAalen
from tests import naive
from tests.helpers import close, messy

FEATURES = ("entry", "strata", "cluster", "weights", "tau")
CASES = [c for k in (0, 1, 4, 5) for c in itertools.combinations(FEATURES, k)]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda c: "+".join(c) or "plain")
each_kind = pytest.mark.parametrize("kind", ["constant", "exp", "function", "partly"])
TIMES = [0.0, 0.3, 0.5, 1.0, 1.7, 2.5]


def wave(t):
    return 1.5 + np.sin(t)


def fit(data, case, kind, cov_type=None):
    formula = "Surv(start, stop, event) ~ " if "entry" in case else "Surv(time, event) ~ "
    formula += "const(a) + const(b)" + " + c" * (kind == "partly")
    formula += " + strata(s)" * ("strata" in case) + " + cluster(id)" * ("cluster" in case)
    options = {"weights": "w"} if "weights" in case else {}
    if kind in ("exp", "function"):
        options.update(time_effect="exp" if kind == "exp" else wave, time_scale=2)
    model = (PartlyAalen if kind == "partly" else AdditiveHazards).from_formula(
        formula, data, **options
    )
    return model.fit(cov_type, tau=3.25 if "tau" in case else None)


def define(data, case, kind):
    dummies = kind == "partly" and "strata" in case
    return naive.Naive(
        data.stop if "entry" in case else data.time,
        data.event,
        data[["a", "b"]],
        x=data[["s", "c"] if dummies else ["c"]] if kind == "partly" else None,
        entry=data.start if "entry" in case else None,
        strata=data.s if "strata" in case and not dummies else None,
        weights=data.w if "weights" in case else None,
        tau=3.25 if "tau" in case else None,
        g={"exp": lambda t: np.exp(-t / 2), "function": lambda t: wave(t / 2)}.get(kind),
    )


@each_case
@each_kind
@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_estimates_residuals_and_curves(case, kind, cov_type):
    data = messy()
    robust = cov_type == "robust"
    groups = data.id if robust and "cluster" in case else None
    results, expected = fit(data, case, kind, cov_type), define(data, case, kind)
    close(results.params, expected.params)
    close(results.cov_params(), naive.variance(expected.influences(robust), groups))
    close(results.dfbeta, expected.influences())
    close(results.martingale_residuals, expected.martingale_residuals())

    new = pd.DataFrame({"a": [0.5, -1, 0, 2], "b": [1, 0, 0, 1], "c": [2, 1, 3, 2], "s": 1})
    # Few rows and many rows take different routes to the variance.
    for rows in (new[:1], new):
        got = results.get_prediction(rows, TIMES, "cumulative_hazard", monotone=False)
        for i, row in rows.iterrows():
            x = [1, *[1] * ("strata" in case), row.c] if kind == "partly" else [1]
            stratum = int("strata" in case and kind != "partly")
            curves = [
                expected.curve(x, row[["a", "b"]].to_numpy(), t, stratum, robust) for t in TIMES
            ]
            close(got.predicted[i], [value for value, _ in curves])
            close(got.se[i] ** 2, [naive.variance(influence, groups) for _, influence in curves])


@each_case
@pytest.mark.parametrize("kind", ["constant", "exp", "partly"])
def test_jackknife_equals_refitting(case, kind):
    data = messy(30, seed=1)
    groups = data.id if "cluster" in case else None
    expected = naive.jackknife(lambda d: fit(d, case, kind).params, data, groups)
    close(fit(data, case, kind, "jackknife").cov_params(), expected)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("budget", [1 << 28, 2_000])
def test_jackknife_with_many_weights_and_large_risk_sets(clustered, budget, monkeypatch):
    monkeypatch.setattr("addhaz._engines.least_squares.jackknife._BUDGET", budget)
    data = messy(900, seed=2, ties=False).assign(id=np.arange(900) // (3 if clustered else 1))
    arrays = data[["stop", "start", "event", "w", "a", "b"]].to_numpy()

    def model(d, **options):
        return AdditiveHazards(
            d[:, 0], d[:, 4:], d[:, 2], entry=d[:, 1], weights=d[:, 3], **options
        )

    expected = naive.jackknife(lambda d: model(d).fit("sandwich").params, arrays, data.id)
    close(
        model(arrays, groups=data.id if clustered else None).fit("jackknife").cov_params(), expected
    )


def test_jackknife_of_a_subject_with_several_rows_needs_no_refits(monkeypatch):
    data = messy(30, seed=3).assign(id=np.arange(30))
    middle = (data.start + data.stop) / 2
    rows = pd.concat(
        [data.assign(stop=middle, event=0), data.assign(start=middle, c=data.c + data.b)]
    )
    formula = "Surv(start, stop, event) ~ c + const(a) + cluster(id)"
    expected = naive.jackknife(
        lambda d: PartlyAalen.from_formula(formula, d).fit().params, rows, rows.id
    )
    monkeypatch.delattr("addhaz._inference.covariance.jackknife")
    close(PartlyAalen.from_formula(formula, rows).fit("jackknife").cov_params(), expected)


def test_curve_variances_over_many_times_and_rows():
    data = messy(300, seed=4, ties=False)
    case = ("entry", "cluster", "weights")
    results, expected = fit(data, case, "partly"), define(data, case, "partly")
    errors = results.cumulative_bse()
    for t in errors.index[::40]:
        influences = np.array(
            [expected.curve(x, np.zeros(2), t, robust=True)[1] for x in np.eye(2)]
        )
        close(errors.loc[t] ** 2, np.diag(naive.variance(influences.T, data.id)), 1e-8)


def test_a_case_worked_by_hand():
    # On (0, 1] the risk set has z = 0, 1, 1 and on (1, 3] it has z = 0, 1. So A = 2/3 + 2/2, the
    # events score 1 - 2/3 and 0 - 1/2, b = (-1/6) / (5/3), and the meat is 1/9 + 1/4.
    results = AdditiveHazards([1, 3, 4], [1, 0, 1], [1, 1, 0]).fit()
    close(results.params, [-0.1])
    close(results.bse, [np.sqrt(13 / 36) / (5 / 3)])
    close(results.baseline_cumulative_hazard([1]), [[1 / 3 + 0.1 * 2 / 3]])


@pytest.mark.parametrize("case", [(), ("entry", "weights", "cluster")])
def test_weighted_least_squares(case):
    data = messy(150, seed=5, ties=False)
    pilot, bandwidth = define(data, case, "partly"), 1.5
    steps = pilot.steps
    after_event = [s.right for s in steps[:-1] if s.events.any()]
    renewals = np.unique([0] + [after_event[j * len(after_event) // 32] for j in range(1, 32)])
    overall = sum(s.weight @ s.events for s in steps) / sum(
        s.weight.sum() * pilot.span(s) for s in steps
    )

    def hazards(now):
        early = max(now - bandwidth, 0)
        spans = [(s, min(s.right, now) - max(s.left, early)) for s in steps if s.full]
        spans = [(s, length) for s, length in spans if length > 0]
        if not spans:
            return np.full(len(data), overall)
        change = [
            np.subtract(*(pilot.curve(x, 0, t, only=lambda s: s.full)[0] for t in (now, early)))
            for x in np.eye(2)
        ]
        own = pilot.x @ change / sum(length for _, length in spans) + pilot.z @ pilot.params
        events = sum(s.weight @ s.events for s, _ in spans)
        exposure = sum(s.weight.sum() * length for s, length in spans)
        seen = sum(s.events.sum() for s, _ in spans)
        prior = 10 * pilot.weights[data.event == 1].mean()
        level = (events + prior) / (exposure + prior / overall)
        return np.maximum(level + seen / (seen + 20) * (own - events / exposure), level / 2)

    table = [hazards(now) for now in renewals]
    expected = naive.Naive(
        data.stop if case else data.time, data.event, data[["a", "b"]], data[["c"]],
        data.start if case else None, weights=data.w if case else None,
        extra=lambda left, right: 1 / table[np.searchsorted(renewals, left, "right") - 1],
    )  # fmt: skip
    results = fit(data, case, "partly").model.fit(method="wls", bandwidth=bandwidth)
    robust, groups = bool(case), data.id if case else None
    close(results.params, expected.params)
    close(results.cov_params(), naive.variance(expected.influences(robust), groups))
    close(results.martingale_residuals, expected.martingale_residuals())
    value, influence = expected.curve([0, 1], np.zeros(2), 2.0, robust=robust)
    close(results.cumulative_coefficients([2.0])["c"], [value])
    close(results.cumulative_bse([2.0])["c"] ** 2, [naive.variance(influence, groups)])
