"""Inverse probability of treatment weights, at baseline or over a subject's visits."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.model import caller_variables
from .._data.columns import absent, column, factorize, rows, tidy
from .._data.frames import as_frame
from .._data.weighting import Weighting
from .._output.plots.weights import balance_plot
from .._output.summary import Table, amount
from .._support.options import listing, one_of
from .._support.warnings import DataWarning, noted, withheld
from ._cohort import shown
from ._first_stage import LogisticStage, Regressors, parse
from ._weights import Weights, effective_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Positivity fails if this share of the rows has less than this part of a treatment's usual chance,
_MANY, _SLIM = 0.02, 0.02
# or if the weights leave a treatment less than this share of its rows.
_LEAST_EFFECTIVE = 0.2
# The customary limit for a standardised mean difference.
_BALANCED = 0.1


class TreatmentWeights(Weights):
    """The ``Weights`` that ``treatment_weights`` returns.

    Attributes
    ----------
    propensity : DataFrame
        The fitted probability of each treatment, in the rows where one was chosen.
    balance : DataFrame
        Each covariate's standardised mean difference ``before`` and ``after`` weighting. Of more
        than two treatments, those that differ most are compared.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        values: np.ndarray,
        weighting: Weighting,
        facts: Mapping[str, str],
        notes: list[str],
        treatment: tuple[str, np.ndarray],
        propensity: pd.DataFrame,
        balance: pd.DataFrame,
    ) -> None:
        super().__init__(
            "Inverse probability of treatment weights", frame, values, weighting, facts, notes
        )
        self._treatment, self.propensity, self.balance = treatment, propensity, balance

    def _groups(self) -> dict[str, np.ndarray]:
        name, codes = self._treatment
        return {f"{name} = {shown(v)}": codes == k for k, v in enumerate(self.propensity.columns)}

    def _details(self) -> list[Table]:
        lines = [[str(name), *(f"{v:.3f}" for v in row)] for name, row in self.balance.iterrows()]
        balance = Table("Standardised mean differences", ["", "before", "after"], lines)
        return [balance] * bool(lines)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the balance of each covariate, before and after weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return balance_plot(self.balance, ax)


def treatment_weights(
    formula: str,
    data: Any,
    *,
    stabilize: bool | str = True,
    target: str = "population",
    subject: str | None = None,
    truncate: Any = None,
) -> TreatmentWeights:
    """Weight each row by the inverse probability of the treatment that it received.

    Pass the result as any model's ``weights=``. Its robust covariance then allows for the
    estimation of the weights.

    Parameters
    ----------
    formula : str
        ``"treatment ~ confounders"``, fitted by logistic regression, which is multinomial for more
        than two treatments. ``C(treatment)`` marks a number as categorical.
    data : DataFrame or dict
        An incomplete row has no weight, and a fit leaves it out.
    stabilize : bool or str, default True
        Multiply by the treatment's overall probability; or by its probability under a formula such
        as ``"~ previous + age"``, whose baseline covariates the outcome's model must then hold.
    target : {"population", "treated"}
        Whom the weighted groups resemble. The treated are the second of two levels.
    subject : str, optional
        The column that names each row's subject. The weights then multiply over a subject's rows,
        which must be in order of time. If nobody ever stops a treatment, only its start is
        modelled; if nobody's treatment changes, only the first rows are.
    truncate : float or pair of float, optional
        Hold the weights within these quantiles; 0.01 stands for (0.01, 0.99).

    Returns
    -------
    TreatmentWeights

    References
    ----------
    Robins, J. M., Hernan, M. A. and Brumback, B. (2000). Marginal structural models and causal
    inference in epidemiology. Epidemiology 11, 550-560.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> from addhaz.effects import treatment_weights
    >>> colon = datasets.load_colon()
    >>> weights = treatment_weights("obstruct ~ age + sex + perfor", colon)
    >>> formula = "Surv(death_time, death) ~ obstruct"
    >>> fit = AdditiveHazards.from_formula(formula, colon, weights=weights).fit()
    >>> print(f"{fit.params['obstruct']:.3f}")
    0.036
    """
    one_of("target", target, ("population", "treated"))
    if not isinstance(stabilize, bool | np.bool_ | str):
        raise ValueError(f"stabilize must be True, False or a formula, not {stabilize!r}.")
    quantiles, frame, caller = _quantiles(truncate), as_frame(data), caller_variables()
    name, marked, right = parse(formula, "formula", "treated ~ age + sex")
    codes, levels = factorize(column(frame, name))
    visits = _Visits(frame, subject, codes, name)
    below, above = _regressors(name, right, stabilize, frame, caller, visits)
    if not (marked or below.is_categorical()):
        raise ValueError(
            f"{name!r} is a number with {len(levels):,} values, and weights need categories. Write "
            f"C({name}) if each value is one, or group them in a new column."
        )
    own, levels = below.categories()
    codes = pd.Index(levels, dtype=object).get_indexer(tidy(frame[name]).astype(object))
    if target == "treated" and (len(levels) > 2 or visits.repeated):
        raise ValueError(
            "target='treated' needs two treatments that are chosen once. Use 'population'."
        )

    def on_all_rows(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        out = np.full((len(frame), *values.shape[1:]), fill)
        out[below.places] = values
        return out

    # Each log weight is a signed sum of log probabilities, and its slope the same sum of scores.
    logs, slopes, influence, chances = np.zeros(len(own)), [], [], []
    for sign, regressors in ((-1, below), (1, above)):
        if regressors is not None:
            x = regressors.x
            stage = LogisticStage(regressors.formula, x, regressors.names, own, np.ones(len(x)))
            logs += sign * stage.log_probability(x, own)
            scores = stage.scores(x, own)
            if target == "treated":
                logs -= sign * stage.log_probability(x, np.ones_like(own))
                scores -= stage.scores(x, np.ones_like(own))
            slopes.append(sign * scores)
            influence.append(stage.influence)
            chances.append(stage.probabilities(x))
    incomplete = visits.decided & np.isnan(on_all_rows(logs, np.nan))
    lost = visits.running(incomplete.astype(float)) > 0
    values = np.where(lost, np.nan, np.exp(visits.running(on_all_rows(logs))))
    slope = visits.running(on_all_rows(np.hstack(slopes)))
    notes = visits.notes + _on_missing(frame, incomplete, lost)
    if quantiles is not None:
        low, high = np.nanquantile(values, quantiles)
        cut = (values < low) | (values > high)
        values, slope[cut] = np.clip(values, low, high), 0.0
        notes.append(
            f"{amount(cut.sum())} weights are truncated, to lie within {low:.4g} and {high:.4g}. "
            "That leaves some confounding."
        )

    cautions = below.sample.notes + _positivity(below, levels, chances[0], target, values, codes)
    cautions.append(
        f"The weights assume that {below.formula!r} is right and holds every confounder"
        f"{' at each visit' * visits.repeated}, and that every treatment was possible for everyone."
    )
    for_balance = values[below.places]
    if visits.repeated or (above is not None and above.names):
        for_balance = (chances[0][:, 1] if target == "treated" else 1) / chances[0][
            np.arange(len(own)), own
        ]
        notes.append("The balance is that under each row's own weight, not stabilised or cut.")
    if above is not None and above.names:
        cautions.append(
            f"They do not remove confounding by {listing(above.columns)}, which stabilise them: "
            "the outcome's model must allow for these."
        )
    balance = _balance(below, own, for_balance, target)
    if len(apart := balance.index[balance["after"].abs() > _BALANCED]):
        notes.append(
            f"The weighted groups still differ by over {_BALANCED} standard deviations in "
            f"{listing(apart)}. Splines or interactions in the formula may balance them better."
        )
    weighting = Weighting(
        "treatment",
        "the estimation of the treatment weights",
        cautions,
        slope,
        on_all_rows(np.hstack(influence)),
        visits.subject,
        visits.by_visit,
    )
    facts = {"Formula": below.formula, "Rows weighted": amount((~lost).sum()), "Target": target}
    if target == "treated":
        facts["Target"] = f"the treated ({name} = {shown(levels[1])})"
    facts["Stabilised"] = "no" if above is None else above.formula if above.names else "yes"
    if visits.subject is not None:
        facts["Subjects"] = amount(visits.subject.max() + 1)
    return TreatmentWeights(
        frame,
        values,
        weighting,
        facts,
        notes,
        (name, codes),
        pd.DataFrame(on_all_rows(chances[0], np.nan), frame.index, pd.Index(levels, name=name)),
        balance,
    )


class _Visits:
    """The rows at which a treatment was ``decided``, and sums over each subject's rows so far."""

    def __init__(
        self, frame: pd.DataFrame, subject: str | None, codes: np.ndarray, name: str
    ) -> None:
        self.subject, self.by_visit, self.repeated = None, subject is not None, False
        self.decided = np.ones(len(frame), dtype=bool)
        self.notes: list[str] = []
        if subject is None:
            return
        if not isinstance(subject, str):
            raise ValueError("subject must be the name of a column.")
        if (gaps := absent(column(frame, subject))).any():
            raise ValueError(
                f"{subject!r} is missing in {rows(frame.index, gaps)}. Give every row a subject."
            )
        self.subject = pd.factorize(tidy(frame[subject]))[0]
        before = pd.Series(codes).groupby(self.subject).shift(fill_value=-1).to_numpy()
        first = ~pd.Series(self.subject).duplicated().to_numpy()
        left = np.unique(before[(before >= 0) & (codes >= 0) & (codes != before)])
        if first.all():
            return
        if not len(left):
            self.decided = first
            self.notes.append(f"No subject's {name} changes, so it is modelled at the first row.")
            return
        self.repeated = True
        final = (before >= 0) & ~np.isin(before, left)
        if final.any():
            self.decided = ~final | (codes < 0)
            self.notes.append(
                f"There is a value of {name} that nobody leaves, so the {amount(final.sum())} rows "
                "that follow it are not modelled, and keep their subject's weight."
            )

    def carried_forward(self, frame: pd.DataFrame, formulas: str) -> pd.DataFrame:
        """Fill the covariates' gaps in rows that are not modelled, and so need no values."""
        if self.subject is None or self.decided.all():
            return frame
        gaps = [c for c in frame if isinstance(c, str) and c in formulas and frame[c].hasnans]
        last = frame[gaps].groupby(self.subject).ffill()
        return frame.assign(**{c: frame[c].where(self.decided, last[c].array) for c in gaps})

    def running(self, values: np.ndarray) -> np.ndarray:
        """Return the cumulative sums within subjects."""
        if self.subject is None:
            return values
        sums = pd.DataFrame(values).groupby(self.subject).cumsum()
        return np.array(sums).reshape(values.shape)


def _quantiles(truncate: Any) -> tuple[float, float] | None:
    if truncate is None:
        return None
    pair: Any = truncate
    if isinstance(truncate, Real):
        pair = sorted([float(truncate), 1 - float(truncate)])
    numeric = np.shape(pair) == (2,) and all(isinstance(value, Real) for value in pair)
    if isinstance(truncate, bool) or not (numeric and 0 <= pair[0] < pair[1] <= 1):
        raise ValueError(
            f"truncate must be a quantile such as 0.01, or a pair such as (0.01, 0.99), not "
            f"{truncate!r}."
        )
    return float(pair[0]), float(pair[1])


def _regressors(
    name: str,
    right: str,
    stabilize: Any,
    frame: pd.DataFrame,
    caller: Mapping[str, Any],
    visits: _Visits,
) -> tuple[Regressors, Regressors | None]:
    """Return those of the denominator and of the numerator, on the same rows."""
    frame = visits.carried_forward(frame, f"{right} {stabilize}")

    def read(text: str, chosen: np.ndarray) -> Regressors:
        # The previous treatment is constant where only a start is modelled, so such a formula is
        # coded on the later rows too, and then cut down.
        if not visits.repeated or visits.decided.all():
            return Regressors(name, text, frame, caller, chosen & visits.decided)
        return Regressors(name, text, frame, caller, chosen).restricted(visits.decided)

    below = read(right, np.ones(len(frame), dtype=bool))
    if not stabilize:
        return below, None

    def rows_of(regressors: Regressors) -> np.ndarray:
        return (np.bincount(regressors.places, minlength=len(frame)) > 0) | ~visits.decided

    above = read(
        stabilize.rpartition("~")[2] if isinstance(stabilize, str) else "1", rows_of(below)
    )
    if len(above.places) < len(below.places):
        with withheld(DataWarning):
            below = read(right, rows_of(above))
    return below, above


def _on_missing(frame: pd.DataFrame, incomplete: np.ndarray, lost: np.ndarray) -> list[str]:
    if later := int(np.count_nonzero(lost & ~incomplete)):
        return noted(
            f"A value is missing in {rows(frame.index, incomplete)}, so these and {amount(later)} "
            "later row(s) of the same subjects have no weight, and a fit leaves them out. Fill in "
            "the values, for instance by carrying the last ones forward."
        )
    text = f"{amount(lost.sum())} incomplete row(s) have no weight, and a fit leaves them out."
    return [text] * bool(lost.any())


def _positivity(
    regressors: Regressors,
    levels: list[Any],
    chances: np.ndarray,
    target: str,
    values: np.ndarray,
    codes: np.ndarray,
) -> list[str]:
    """Warn if some rows could hardly have had a treatment, or a few of them carry its weight."""
    remedy = (
        "The estimates then rest on a few rows, and their intervals are too narrow. Restrict the "
        "data to those who could have had each treatment, or use truncate= and accept some bias."
    )
    # Only the treated need counterparts, if they are the target.
    among = chances[:, 1] if target == "treated" else np.ones(len(chances))
    for k, level in enumerate(levels[:1] if target == "treated" else levels):
        label, least = f"{regressors.name} = {shown(level)}", _SLIM * chances[:, k].mean()
        if (share := among @ (chances[:, k] < least) / among.sum()) > _MANY:
            return noted(
                f"Positivity is in doubt: {share:.0%} of the target have a chance below "
                f"{least:.2g} of {label}. {remedy}"
            )
        own = values[(codes == k) & (values > 0)]
        if len(own) and (size := effective_size(own)) < _LEAST_EFFECTIVE * len(own):
            return noted(
                f"Positivity is in doubt: the weights reduce the {amount(len(own))} rows with "
                f"{label} to an effective {size:,.0f}. {remedy}"
            )
    return []


def _balance(
    regressors: Regressors, codes: np.ndarray, weights: np.ndarray, target: str
) -> pd.DataFrame:
    """Return differences in means, over the unweighted standard deviation within treatments."""
    x, known = regressors.x, ~np.isnan(weights)
    arms = [(codes == k) & known for k in range(codes.max() + 1)]
    variances = np.array([x[arm].var(axis=0, ddof=int(arm.sum() > 1)) for arm in arms])
    spread = np.sqrt(variances[1] if target == "treated" else variances.mean(axis=0))
    out = {}
    for key, mass in (("before", np.ones(len(x))), ("after", weights)):
        means = np.array([mass[arm] @ x[arm] / mass[arm].sum() for arm in arms])
        difference = means[1] - means[0] if len(arms) == 2 else np.ptp(means, axis=0)
        out[key] = difference / np.where(spread > 0, spread, np.nan)
    return pd.DataFrame(out, regressors.names)
