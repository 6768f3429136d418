import pickle

import numpy as np
import pytest

from addhaz import AdditiveHazards, datasets
from tests.helpers import close, messy

pytest.importorskip("sklearn", minversion="1.6")

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from addhaz.sklearn import AdditiveHazardsRegressor


def outcome(event, time):
    return np.rec.fromarrays([np.asarray(event, bool), time], names=["event", "time"])


DATA = messy(60)
X, Y = DATA[["a", "b", "c"]], outcome(DATA.event, DATA.time)


def test_it_gives_the_models_estimates_and_predictions():
    built = AdditiveHazards(DATA.time, X, DATA.event, weights=DATA.w)
    assert AdditiveHazardsRegressor().get_params() == {"alpha": 0, "l1_ratio": 1}
    close(AdditiveHazardsRegressor().fit(X, Y, DATA.w).coef_, built.fit().params)
    fitted = pickle.loads(pickle.dumps(AdditiveHazardsRegressor(0.02, 0.5).fit(X, Y, DATA.w)))
    expected = built.fit_regularized(0.02, 0.5)
    close(fitted.predict(X), expected.predict(X))
    close(fitted.predict_survival(X[:3], [1, 2]), expected.predict_survival(X[:3], [1, 2]))
    close(clone(fitted).fit(X.to_numpy(), Y[["time", "event"]], DATA.w).coef_, fitted.coef_)


def test_the_score_is_harrells_concordance():
    fitted = AdditiveHazardsRegressor().fit(X[["b"]], Y)
    risk, t, d, w = fitted.predict(X[["b"]]), Y.time, Y.event, DATA.w.to_numpy() * (DATA.f > 1).to_numpy()  # fmt: skip
    pairs = np.outer(d * w, w) * ((t[:, None] < t) | ((t[:, None] == t) & ~d))
    right = (np.sign(risk[:, None] - risk) + 1) / 2
    close(fitted.score(X[["b"]], Y, w), (pairs * right).sum() / pairs.sum())


def test_a_grid_search_over_a_pipeline_with_a_feature_that_folds_leave_constant():
    data = datasets.load_cirrhosis()
    features = data[["age", "male", "prothrombin"]].assign(rare=1.0 * (data.index == data.index[0]))
    pipeline = make_pipeline(StandardScaler(), AdditiveHazardsRegressor())
    search = GridSearchCV(pipeline, {"additivehazardsregressor__alpha": [0.01, 10]}, cv=3, error_score="raise")  # fmt: skip
    search.fit(features, outcome(data.death, data.time))
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(0.5)
    assert search.best_score_ > 0.6


def test_mistakes_are_explained():
    with pytest.raises(NotFittedError):
        AdditiveHazardsRegressor().predict(X)
    for options, x, y, message in [
        ({}, X, DATA.time, "structured array"),
        ({}, X, Y[:5], "60 rows"),
        ({}, X * 0, Y, "Every feature is constant"),
        ({}, X * np.nan, Y, "NaN"),
        ({"alpha": None}, X, Y, "GridSearchCV"),
        ({"l1_ratio": 3}, X, Y, "between 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            AdditiveHazardsRegressor(**options).fit(x, y)
    with pytest.raises(ValueError, match="feature names"):
        AdditiveHazardsRegressor().fit(X, Y).predict(X[["b", "a", "c"]])
