import pytest

from addhaz import (
    AdditiveHazards,
    AdditiveMultiplicativeFrailty,
    CompetingRisksAH,
    datasets,
    simulate,
)

ILLNESS_DEATH = "SemiCompeting(time1, event1, time2, event2) ~ "


@pytest.fixture(scope="session")
def additive():
    formula = "Surv(time, death) ~ rx + factor(ag) + sz"
    return AdditiveHazards.from_formula(formula, datasets.load_prostate()).fit()


@pytest.fixture(scope="session")
def competing():
    """Synthetic data, with causes whose names hold the separator of parameter names."""
    data = simulate.cause_specific(200, (0.5, 2), followup=1, rng=0)
    data["cause"] = data.cause.map({0: "none", 1: "a:b", 2: "c_d"})
    return CompetingRisksAH.from_formula("Surv(time, cause) ~ z", data, censored="none").fit()


@pytest.fixture(scope="session")
def frailty():
    """Synthetic data, with an excess risk, a log ratio and theta."""
    data = simulate.additive_multiplicative(300, rng=1)
    return AdditiveMultiplicativeFrailty.from_formula(
        ILLNESS_DEATH + "z + prop(w)", data, baseline="exponential"
    ).fit()
