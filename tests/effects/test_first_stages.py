"""Each estimate equals its definition, and each influence the derivative of the whole pipeline."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, DataWarning, ProportionalHazards
from addhaz.effects import instrumental, mediation, sampling_weights, standardize, treatment_weights
from tests.effects import staged
from tests.effects.staged import (
    assert_covariance,
    derivatives,
    lin_ying,
    logistic,
    ols,
    ones,
    summed,
)

DATA = staged.cohort(70)
A, B, C, G, M, N, W, X = (DATA[name].to_numpy() for name in "abcgmnwx")
K, EACH, UNIT = pd.factorize(DATA["k"], sort=True)[0], np.arange(70), np.ones(70)
SURV = "Surv(entry, time, event) ~ "


def table(direct, *via):
    indirect = sum(via)
    rows = [direct, indirect, direct + indirect, indirect / (direct + indirect)]
    return np.array(rows + list(via) * (len(via) > 1))


def check(found, estimate, w, groups=None):
    assert_allclose(found.params, estimate(w), rtol=1e-7)
    assert_covariance(found.cov_params(), summed(derivatives(estimate, w), groups))


def test_products():
    def estimate(w):
        b = lin_ying(DATA, np.column_stack([A, M, C]), w)
        return table(b[0], b[1] * ols(ones(A, C), M, w)[1])

    check(mediation(SURV + "a + m + c", DATA, exposure="a", mediators="m ~ a + c"), estimate, UNIT)


def test_products_in_sequence_with_interactions_weights_and_clusters():
    def estimate(w):
        b = lin_ying(DATA, np.column_stack([A, M, A * M, N, C]), w)
        g, h, c = ols(ones(A, C, A * C), M, w), ols(ones(A, M), N, w), w @ C / w.sum()
        via_m = (b[1] + b[2] + b[3] * h[2]) * (g[1] + g[3] * c)
        return table(b[0] + b[2] * (g[0] + g[2] * c), via_m, b[3] * h[1])

    formula, models = SURV + "a * m + n + c + cluster(family)", ["m ~ a * c", "n ~ a + m"]
    found = mediation(formula, DATA, exposure="a", mediators=models, weights="w")
    assert list(found.params.index[4:]) == ["via m", "via n"]
    check(found, estimate, W, DATA["family"])


@pytest.mark.parametrize("interaction", [False, True])
def test_weighting_equals_stored_copies(interaction):
    data = DATA.drop(columns="entry")
    right = "a * b + a * c + k + cluster(family)" if interaction else "a + b + c + k"
    w = W if interaction else UNIT
    options = {"mediators": ["b ~ a + c", "k ~ a + b"], "weights": "w" if interaction else None}
    found = mediation("Surv(time, event) ~ " + right, data, exposure="a", **options)
    groups = data["family"] if interaction else None
    check(found, lambda w: table(*staged.weighted_copies(data, w, interaction)), w, groups)


def test_weighting_with_delayed_entry():
    found = mediation(SURV + "a + c", DATA, exposure="a", mediators=["b ~ a + c", "k ~ a + b"])
    assert_allclose(found.params, table(*staged.weighted_copies(DATA, UNIT, False)), rtol=1e-7)


@pytest.mark.parametrize("method", ["residual", "fitted"])
def test_instruments(method):
    def estimate(w):
        fitted = ones(G, C) @ ols(ones(G, C), X, w)
        z = [X, C, X * C, X - fitted] if method == "residual" else [fitted, C, fitted * C]
        return lin_ying(DATA, np.column_stack(z), w)

    options = {"first_stage": "x ~ g + c", "method": method, "weights": "w"}
    found = instrumental(SURV + "x * c + cluster(family)", DATA, **options)
    check(found, estimate, W, DATA["family"])


@pytest.mark.parametrize("stabilize", [False, True, "~ g"])
@pytest.mark.parametrize("target", ["population", "treated"])
def test_treatment_weights(stabilize, target):
    def estimate(w):
        def odds(x):
            p = logistic(x, A, w)(x)
            return p[EACH, A] / (p[:, 1] if target == "treated" else 1)

        above = {False: None, True: UNIT[:, None], "~ g": ones(G)}[stabilize]
        weights = (1 if above is None else odds(above)) / odds(ones(C, M))
        return lin_ying(DATA, np.column_stack([A, G]), w * weights)

    weights = treatment_weights("a ~ c + m", DATA, stabilize=stabilize, target=target)
    fit = AdditiveHazards.from_formula(SURV + "a + g", DATA, weights=weights).fit()
    check(fit, estimate, UNIT)
    assert_covariance(summed(fit.dfbeta.to_numpy()), fit.cov_params().to_numpy(), 1e-10)


def test_three_treatments_truncated_in_a_subset_with_clusters():
    weights = treatment_weights("k ~ c + b", DATA, stabilize=False, truncate=0.05)
    low, high, used = weights.values.min(), weights.values.max(), G < 2

    def estimate(w):
        own = np.clip(1 / logistic(ones(C, B), K, w)(ones(C, B))[EACH, K], low, high)
        return lin_ying(DATA[used], np.eye(3)[K][used, 1:], (w * own)[used])

    model = AdditiveHazards.from_formula(SURV + "k + cluster(family)", DATA, used, weights=weights)
    check(model.fit(), estimate, UNIT, DATA["family"])


def test_weights_over_visits():
    data = staged.visits(np.random.default_rng(1), 45).rename(
        columns={"start": "entry", "stop": "time"}
    )
    a, each = data["a"].to_numpy(), np.arange(len(data))
    above, below = ones(data["previous"]), ones(data["previous"], data["marker"])

    def estimate(w):
        w = w[data["id"]]
        ratio = logistic(above, a, w)(above)[each, a] / logistic(below, a, w)(below)[each, a]
        return lin_ying(data, a[:, None], w * pd.Series(ratio).groupby(data["id"]).cumprod().values)

    weights = treatment_weights("a ~ previous + marker", data, stabilize="~ previous", subject="id")
    fit = AdditiveHazards.from_formula(SURV + "a", data, weights=weights).fit()
    check(fit, estimate, np.ones(45))


def test_mediation_under_treatment_weights():
    def estimate(w):
        w = w / logistic(ones(C), A, w)(ones(C))[EACH, A]
        b = lin_ying(DATA, np.column_stack([A, M]), w)
        return table(b[0], b[1] * ols(ones(A), M, w)[1])

    weights = treatment_weights("a ~ c", DATA, stabilize=False)
    found = mediation(SURV + "a + m", DATA, exposure="a", mediators="m ~ a", weights=weights)
    check(found, estimate, UNIT)


@pytest.mark.parametrize("kind", [AdditiveHazards, ProportionalHazards])
def test_standardised_risks_allow_for_the_weights(kind):
    """With six clusters, six derivatives suffice."""
    data = DATA.assign(block=EACH % 6)

    def risks(weights):
        formula = "Surv(time, event) ~ a + cluster(block)"
        found = standardize(kind.from_formula(formula, data, weights=weights).fit(), data, "a", 1.0)
        return found.summary_frame()

    def estimate(w):
        w = w[data["block"]]
        return risks(w / logistic(ones(C), A, w)(ones(C))[EACH, A])["estimate"].to_numpy()

    found = risks(treatment_weights("a ~ c", data, stabilize=False))
    assert_allclose(found["se"] ** 2, summed(derivatives(estimate, np.ones(6))).diagonal(), 1e-3)


def test_calibration_to_a_cohort():
    drawn, x = EACH % 3 > 0, ones(C, DATA["event"])

    def estimate(w):
        own = w * drawn * 1.5
        for _ in range(7):
            own = own * np.exp(x @ np.linalg.solve((x.T * own) @ x, (w - own) @ x))
        return lin_ying(DATA[drawn], np.column_stack([A, C])[drawn], own[drawn])

    weights = sampling_weights(DATA, probability=2 / 3, selected=drawn, calibrate="~ c + event")
    fit = AdditiveHazards.from_formula(SURV + "a + c", DATA, weights=weights).fit()
    assert_allclose(weights.values @ x, x.sum(axis=0))
    assert_allclose(fit.params, estimate(UNIT))
    assert_allclose(fit.dfbeta, derivatives(estimate, UNIT)[drawn], atol=1e-6)


def test_an_indirect_effect_that_varies_with_a_covariate_is_averaged_over_the_subjects():
    def estimate(w):
        of_b = logistic(ones(A, C, A * C), B, w)
        stars = [0 * A, 0 * A + 1]
        ratios = [
            of_b(ones(s, C, s * C))[EACH, B] / of_b(ones(A, C, A * C))[EACH, B] for s in stars
        ]
        z = np.vstack([np.column_stack([A, C, s, s * C]) for s in stars])
        b = lin_ying(DATA.iloc[np.tile(EACH, 2)], z, np.concatenate([w * r for r in ratios]))
        return table(b[0], b[2] + b[3] * (w @ C) / w.sum())

    options = {"exposure": "a", "mediators": "b ~ a * c"}
    check(mediation(SURV + "a + b + c", DATA, **options), estimate, UNIT)
    with pytest.raises(ValueError, match="varies with 'c'"):
        mediation(SURV + "a + b", DATA, **options)


def test_a_first_stage_that_lacks_the_strata_warns():
    with pytest.warns(DataWarning, match="has 'k', but the first stage does not"):
        instrumental(SURV + "x + strata(k)", DATA, first_stage="x ~ g")
    assert instrumental(SURV + "x + strata(k)", DATA, first_stage="x ~ g + k").strength["df"] == 1


def test_the_time_of_entry_is_no_instrument():
    with pytest.raises(ValueError, match="'entry' is part of the outcome"):
        instrumental(SURV + "x", DATA, first_stage="x ~ g + entry")
    found = instrumental(SURV + "x + entry", DATA, first_stage="x ~ g + entry")
    assert found.facts["Instruments"] == "g" and "delayed entry" not in str(found)


def test_the_time_of_entry_is_known_by_any_name():
    data, left = DATA.rename(columns={"entry": "age in"}), "Surv(`age in` / 2, time, event) ~ "
    with pytest.raises(ValueError, match="'age in' is part of the outcome"):
        instrumental(left + "x", data, first_stage="x ~ g + `age in`")
    found = instrumental(left + "x + `age in`", data, first_stage="x ~ g + `age in`")
    assert not any("delayed entry" in note for note in found.notes)


@pytest.mark.parametrize("lacking", [0, 1, 2, None])
def test_every_formula_needs_the_time_of_entry(lacking):
    formulas = [SURV + "a + m + n", "m ~ a", "n ~ a"]
    formula, *first = (text + " + entry" * (j != lacking) for j, text in enumerate(formulas))
    notes = mediation(formula, DATA, exposure="a", mediators=first).notes
    assert any("delayed entry" in note for note in notes) == (lacking is not None)


@pytest.mark.parametrize("method", ["residual", "fitted"])
def test_an_exposure_of_two_values_warns_where_events_are_common(method):
    data = staged.cohort(600).assign(taken=lambda d: (d["x"] > 3.5) * 1)
    with pytest.warns(DataWarning, match="test of no effect stays valid with method='fitted'"):
        instrumental(SURV + "taken", data, first_stage="taken ~ g", method=method)
    rare = data.assign(event=data["event"] * (data.index % 5 == 0))
    instrumental(SURV + "taken", rare, first_stage="taken ~ g", method=method)
