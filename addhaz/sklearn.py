"""Additive hazards as a scikit-learn estimator. This module needs scikit-learn."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ._base.protocol import specification
from ._base.rows import problem_of
from ._engines.nonparametric.accuracy import concordance
from .models.additive._lin_ying import AdditiveHazards

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise ImportError(
        "addhaz.sklearn needs scikit-learn 1.6 or later. Get it with: pip install -U scikit-learn"
    ) from None

__all__ = ["AdditiveHazardsRegressor"]


class AdditiveHazardsRegressor(BaseEstimator):
    """The Lin-Ying model, with an optional elastic net penalty, for pipelines and grid searches.

    Parameters
    ----------
    alpha : float, default 0
        The penalty of ``AdditiveHazards.fit_regularized``, on standardised covariates.
    l1_ratio : float, default 1
        The lasso's share of the penalty; 0 gives ridge regression.

    Attributes
    ----------
    coef_ : ndarray
        The excess risk for one unit of each feature; 0 for one that was constant in the fit.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_leukemia()
    >>> y = data[["event", "time"]].astype({"event": bool}).to_records(index=False)
    >>> AdditiveHazardsRegressor().fit(data[["treated"]], y).coef_.round(4).tolist()
    [-0.0926]
    """

    def __init__(self, alpha: float = 0, l1_ratio: float = 1) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> AdditiveHazardsRegressor:
        """Estimate the excess risks and the baseline.

        Parameters
        ----------
        X : array_like
            The features, as numbers without missing values.
        y : structured array
            As in scikit-survival: a boolean field that is True for an event, and one of times.
        sample_weight : array_like, optional
            Sampling weights.

        Returns
        -------
        AdditiveHazardsRegressor
        """
        if self.alpha is None or np.ndim(self.alpha):
            raise ValueError("alpha must be one number. Choose among several with GridSearchCV.")
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        time, event = _outcome(y, len(X))
        weights = None if sample_weight is None else np.asarray(sample_weight)
        # A rare feature is often constant within one fold, which must not stop a search.
        counted = weights is None or weights.shape != time.shape or not weights.any()
        varying = np.ptp(X if counted else X[weights != 0], axis=0) > 0
        if not varying.any():
            raise ValueError("Every feature is constant, so there is no effect to estimate.")
        features = X if varying.all() else X[:, varying]
        if hasattr(self, "feature_names_in_"):
            features = pd.DataFrame(features, columns=self.feature_names_in_[varying])
        model = AdditiveHazards(time, features, event, weights=weights, missing="raise")
        self._results, self._varying = model.fit_regularized(self.alpha, self.l1_ratio), varying
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[varying] = self._results.params
        return self

    def _features(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "coef_")
        return validate_data(self, X, dtype=np.float64, reset=False)

    def predict(self, X: Any) -> np.ndarray:
        """Return the excess hazard z'b of each row. A higher one means an earlier event.

        Parameters
        ----------
        X : array_like
            The features.

        Returns
        -------
        ndarray
        """
        return self._features(X) @ self.coef_

    def predict_survival(self, X: Any, times: Any = None) -> pd.DataFrame:
        """Predict the probability of surviving past each time.

        Parameters
        ----------
        X : array_like
            The features.
        times : array_like, optional
            By default, the event times.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``X``.
        """
        features = self._features(X)[:, self._varying]
        return self._results.predict_survival(features, times)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of the predictions with the outcomes.

        Parameters
        ----------
        X, y, sample_weight
            As for ``fit``. A pair counts by the product of its weights.

        Returns
        -------
        float
            The share of comparable pairs in which the first to fail has the higher prediction.
        """
        predicted = self.predict(X)
        time, event = _outcome(y, len(predicted))
        weights = None if sample_weight is None else np.asarray(sample_weight)
        model = AdditiveHazards(time, None, event, weights=weights, missing="raise")
        sample = specification(model).sample
        rank = np.unique(predicted[sample.index], return_inverse=True)[1]
        return concordance(problem_of(sample, None, None), rank)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _outcome(y: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the events of a structured array, whichever field comes first."""
    names = list(getattr(getattr(y, "dtype", None), "names", None) or ())
    events = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(events) != 1:
        raise ValueError(
            "y must be a structured array with two fields, a boolean event and a time, as from "
            "np.rec.fromarrays([event.astype(bool), time], names=['event', 'time'])."
        )
    if y.shape != (rows,):
        raise ValueError(f"X has {rows:,} rows, but y has shape {y.shape}.")
    names.remove(events[0])
    return np.asarray(y[names[0]]), np.asarray(y[events[0]])
