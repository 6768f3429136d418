"""The synthetic data, and each way of fitting it. A contestant returns numbers to compare."""

import numpy as np
import pandas as pd

P = 10


def data(rows, columns=P, seed=0):
    """Return untied rows with hazard 1 + z'b, a third censored; `cause` splits the events."""
    rng = np.random.default_rng(seed)
    z = rng.random((columns, rows))
    event_time = rng.exponential(size=rows) / (1 + np.linspace(0, 2 / columns, columns) @ z)
    censored_at = rng.uniform(0, 2, rows)
    event = (event_time <= censored_at).astype(int)
    time = np.minimum(event_time, censored_at)
    columns = {f"z{j + 1}": values for j, values in enumerate(z)}
    cause = event * rng.integers(1, 3, rows)
    return pd.DataFrame({"time": time, "event": event, "cause": cause, **columns}, copy=False)


def registry(frame, seed=1):
    """Add what a registry has: untied entry times, strata, clusters of five and weights."""
    rng, rows = np.random.default_rng(seed), len(frame)
    start = rng.uniform(0, 2, rows)
    centre, family = rng.integers(20, size=rows), rng.permutation(rows) // 5
    columns = {"start": start, "stop": start + frame["time"], "centre": centre, "family": family}
    columns |= {"w": rng.uniform(0.5, 2, rows), "set": rng.integers(10_000, size=rows)}
    return frame.assign(**columns, month=np.ceil(frame["time"] * 12))


def terms(frame, varying=None):
    """Join the covariates; those after the first `varying` go in const()."""
    names = [name for name in frame if name.startswith("z")]
    return " + ".join(
        n if varying is None or j < varying else f"const({n})" for j, n in enumerate(names)
    )


def formula(frame, varying=None, status="event"):
    return f"Surv(time, {status}) ~ {terms(frame, varying)}"


def covariates(frame):
    return frame.filter(like="z").to_numpy()


def lin_ying(frame, cov_type="sandwich"):
    from addhaz import AdditiveHazards

    results = AdditiveHazards.from_formula(formula(frame), frame).fit(cov_type)
    return np.r_[results.params, results.bse]


def robust(frame):
    return lin_ying(frame, "robust")


def jackknife(frame):
    return lin_ying(frame, "jackknife")


def _registry_fit(frame, left, more="", **options):
    from addhaz import AdditiveHazards

    text = f"Surv({left}, event) ~ {terms(frame)}{more}"
    results = AdditiveHazards.from_formula(text, frame, **options).fit()
    return np.r_[results.params, results.bse]


def registry_entry(frame):
    return _registry_fit(frame, "start, stop")


def registry_strata(frame):
    return _registry_fit(frame, "time", " + strata(centre)")


def registry_all(frame):
    return _registry_fit(frame, "start, stop", " + strata(centre) + cluster(family)", weights="w")


def registry_ties(frame):
    return _registry_fit(frame, "month")


def registry_many_strata(frame):
    return _registry_fit(frame, "time", " + strata(set)")


def registry_partly(frame):
    from addhaz import PartlyAalen

    results = PartlyAalen.from_formula(f"Surv(start, stop, event) ~ {terms(frame, 2)}", frame).fit()
    return np.r_[results.params, results.bse]


def own_incidence(frame):
    """Fit, then predict each row's own incidence at one time."""
    from addhaz import CompetingRisksAH

    results = CompetingRisksAH.from_formula(formula(frame, status="cause"), frame).fit()
    return results.predict_cumulative_incidence(frame, [1.0], 1).iloc[0, :50]


def partly(frame):
    from addhaz import PartlyAalen

    results = PartlyAalen.from_formula(formula(frame, 2), frame).fit("robust", tau=1.5)
    results.cumulative_bse()
    results.test_effects(1000)
    return np.r_[results.params, results.bse]


def wls(frame):
    from addhaz import PartlyAalen

    return PartlyAalen.from_formula(formula(frame, 2), frame).fit(method="wls").bse


def aalen(frame):
    from addhaz import PartlyAalen

    results = PartlyAalen.from_formula(formula(frame), frame).fit()
    results.cumulative_bse()
    return results.cumulative_coefficients().loc[:1.0].iloc[-1]


def competing(frame, **options):
    from addhaz import CompetingRisksAH

    return CompetingRisksAH.from_formula(formula(frame, status="cause"), frame, **options).fit().bse


def subdistribution(frame):
    return competing(frame, hazard="subdistribution", cause=1)


def weibull(frame):
    from addhaz import ParametricAdditiveHazards

    results = ParametricAdditiveHazards.from_formula(formula(frame), frame).fit()
    return np.r_[results.params, results.bse]


def many_clusters(frame):
    from addhaz import AdditiveHazards

    clustered = frame.assign(id=frame.index // 3)
    return AdditiveHazards.from_formula(f"{formula(frame)} + cluster(id)", clustered).fit().bse


def spline(frame):
    from addhaz import ParametricAdditiveHazards

    return (
        ParametricAdditiveHazards.from_formula(formula(frame), frame, baseline="spline").fit().bse
    )


def cox(frame):
    from addhaz import ProportionalHazards

    return ProportionalHazards.from_formula(formula(frame), frame).fit().bse


def grouped(frame):
    from addhaz import GroupedHazards

    return (
        GroupedHazards.from_formula(formula(frame), frame, breaks=[0, 0.3, 0.6, 1, 1.5]).fit().bse
    )


def frailty(frame):
    from addhaz import FrailtySemiCompeting, simulate

    rows = simulate.semi_competing(len(frame), rng=0)
    return (
        FrailtySemiCompeting.from_formula("SemiCompeting(time1, event1, time2, event2) ~ z", rows)
        .fit()
        .bse
    )


def prediction(frame):
    """Fit, then predict survival with intervals for every row at 20 times."""
    from addhaz import AdditiveHazards

    results = AdditiveHazards.from_formula(formula(frame), frame).fit("robust")
    return results.get_prediction(frame, np.linspace(0.1, 1.5, 20)).se.iloc[:, 0]


def incidence(frame):
    """Fit 1,000 rows, then predict the incidence of every row at 20 times."""
    from addhaz import CompetingRisksAH

    results = CompetingRisksAH.from_formula(formula(frame, status="cause"), frame[:1000]).fit()
    return results.predict_cumulative_incidence(frame, np.linspace(0.1, 1.5, 20), 1).iloc[:, 0]


def from_arrays(time, z, event):
    from addhaz import AdditiveHazards

    results = AdditiveHazards(time, z, event).fit()
    return results.params.to_numpy(), results.bse.to_numpy()


def bare_numpy(time, z, event):
    """Lin-Ying for untied data, with no checks and no labels."""
    order = np.argsort(time)
    time, z, event = time[order], z[order], event[order]
    at_risk = np.arange(len(time), 0, -1)
    mean = np.cumsum(z[::-1], axis=0)[::-1] / at_risk[:, None]
    bread = np.linalg.inv((z.T * time) @ z - (mean.T * (at_risk * np.diff(time, prepend=0))) @ mean)
    scores = (z - mean)[event == 1]
    return bread @ scores.sum(axis=0), np.sqrt(np.diag(bread @ scores.T @ scores @ bread))


def surpyval_lin_ying(frame):
    import surpyval

    fit = surpyval.AdditiveHazards.fit(
        frame.time.to_numpy(), covariates(frame), 1 - frame.event.to_numpy()
    )
    return np.r_[fit.beta, fit.standard_errors()]


def surpyval_weibull(frame):
    import surpyval

    fit = surpyval.WeibullAH.fit(
        frame.time.to_numpy(), covariates(frame), 1 - frame.event.to_numpy()
    )
    return np.r_[fit.params[2:], np.asarray(fit.standard_errors())[2:]]


def survival_aalen(frame):
    import survival

    fit = survival.aareg(formula(frame), frame)
    return np.asarray(fit.coefficient)[np.asarray(fit.times) <= 1].sum(axis=0)


def lifelines_aalen(frame):
    from lifelines import AalenAdditiveFitter

    curves = (
        AalenAdditiveFitter().fit(frame.drop(columns="cause"), "time", "event").cumulative_hazards_
    )
    return np.roll(curves.loc[:1.0].iloc[-1], 1)
