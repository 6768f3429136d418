"""The first stages: a linear or a logistic regression, with each row's influence on it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.discrete.discrete_model import Logit, MNLogit
from statsmodels.regression.linear_model import OLS

from .._base.fitted_rows import columns_of
from .._data.columns import Variable, absent, column, factorize, is_numeric, numbers, rows, tidy
from .._data.sample import Sample
from .._formula import new_rows, sample_from_formula
from .._support.options import listing
from .._support.warnings import withheld
from ._cohort import MOST_LEVELS

_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)")
_UNIT_TIME = "_unit_time"
_MOST_STEPS = 40
# Below this variance of the response in some direction, its probabilities are heading for 0 or 1.
_SEPARATED = 1e-8


def parse(formula: Any, argument: str, example: str) -> tuple[str, bool, str]:
    """Return a formula's response, whether it is marked as a factor, and its right-hand side."""
    left, tilde, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (tilde and left.strip() and right.strip()):
        raise ValueError(f"{argument} must be a formula such as {example!r}, not {formula!r}.")
    marked = _FACTOR.fullmatch(left.strip())
    name = (marked[1] if marked else left).strip()
    if "(" in name and not name.startswith("`"):
        raise ValueError(
            f"The left-hand side of {formula!r} must be a column. Add a column that holds {name}, "
            "and use that in every formula."
        )
    return name.strip("`"), bool(marked), right.strip()


def read_rows(formula: str, frame: pd.DataFrame, **options: Any) -> tuple[Sample, np.ndarray]:
    """Return the sample of a survival formula, and where its rows lie in the frame."""
    extras = {"place": np.arange(len(frame)), **options.pop("extra_columns", {})}
    sample = sample_from_formula(
        formula, frame, outcome="survival", extra_columns=extras, **options
    )
    return sample, np.asarray(sample.outcome.pop("place").values)


def design_at(sample: Sample, frame: pd.DataFrame, values: Mapping[str, Any]) -> np.ndarray:
    """Return the design of a frame's rows, with some variables set."""
    kept = [name for name in columns_of(sample) if name in frame.columns and name not in values]
    if outside := [n for n in columns_of(sample) if n not in {*frame, *sample.coding.variables}]:
        raise ValueError(f"{listing(outside)} must be in the data. Add a column for each.")
    coded = new_rows(sample, frame[kept].assign(**values), need_strata=False)
    if not coded.complete.all():
        raise ValueError(
            f"With {listing(values)} changed, the formula has no value in "
            f"{rows(frame.index, ~coded.complete)}. Choose other values, or simpler terms."
        )
    return coded.blocks["exog"]


class Regressors:
    """A right-hand side, coded on the ``chosen`` rows in which it and any ``response`` are known.

    ``places`` are those rows' positions in the frame, and ``x`` is their design.
    """

    def __init__(
        self,
        response: str | None,
        right: str,
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        chosen: np.ndarray,
    ) -> None:
        self.name = response or ""
        self.formula = " ".join(f"{self.name} ~ {right}".split())
        if response is not None:
            chosen = chosen & ~absent(column(frame, response))
            if not chosen.any():
                raise ValueError(f"{response!r} is missing in every row that could be used.")
        # The formula layer reads survival formulas, so it is given a time that says nothing.
        self.sample, self.places = read_rows(
            f"Surv({_UNIT_TIME}) ~ {right}",
            frame.assign(**{_UNIT_TIME: 1.0}),
            caller=caller,
            model=f"The model {self.formula!r}",
            roles={None: "exog"},
            grouping=(),
            subset=chosen,
            extra_columns={} if response is None else {"response": response},
        )
        self.columns = columns_of(self.sample)
        if response in self.columns:
            raise ValueError(f"{response!r} is on both sides of {self.formula!r}. Remove one.")
        block = self.sample.blocks["exog"]
        self.x, self.names = block.values, block.names
        self.response: Variable = self.sample.outcome.get("response")  # type: ignore[assignment]

    def restricted(self, chosen: np.ndarray) -> Regressors:
        """Keep only the ``chosen`` rows of the frame, and the columns that still add something."""
        kept, response = chosen[self.places], self.response
        x = self.x[kept]
        centred = x - x.mean(axis=0)
        basis, columns = np.empty((len(x), 0)), np.empty(0, np.intp)
        for j in np.flatnonzero(np.ptp(x, axis=0)):
            rest = centred[:, j] - basis @ (basis.T @ centred[:, j])
            if (length := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(centred[:, j]):
                basis, columns = np.column_stack([basis, rest / length]), np.append(columns, j)
        self.places, self.x = self.places[kept], x[:, columns]
        self.names = [self.names[j] for j in columns]
        self.response = Variable(response.label, response.values[kept], response.index[kept])
        return self

    def is_categorical(self) -> bool:
        """Say whether the response is text, a factor, or takes two values."""
        values = tidy(self.response.values)
        return not is_numeric(values) or values.nunique() <= 2

    def numbers(self) -> np.ndarray:
        """Return a response that is a number."""
        values = numbers(self.response)
        self._require_variation(np.ptp(values) > 0)
        return values

    def categories(self) -> tuple[np.ndarray, list[Any]]:
        """Return the codes and the levels of a categorical response."""
        codes, levels = factorize(self.response.values)
        self._require_variation(len(levels) > 1)
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"{self.name!r} takes {len(levels):,} values, and weights need at most "
                f"{MOST_LEVELS} categories. Group its values in a new column."
            )
        return codes, levels

    def _require_variation(self, varies: Any) -> None:
        if not varies:
            raise ValueError(
                f"{self.name!r} has one value in every row used, so {self.formula!r} cannot be "
                "fitted. Check the column, and which rows are complete."
            )


class _Regression:
    """The columns are standardised on the rows of positive weight, which alone are fitted."""

    def __init__(self, formula: str, x: np.ndarray, names: list[str], weights: np.ndarray) -> None:
        self._formula, self._names, self._used = formula, names, weights > 0
        self._weights = weights / weights[self._used].mean()
        self._centre, spread = x[self._used].mean(axis=0), x[self._used].std(axis=0)
        self._spread = np.where(spread > 0, spread, 1.0)
        self.design = self.standard(x)
        own = self.design[self._used]
        if len(own) <= own.shape[1]:
            raise ValueError(
                f"{formula!r} has {own.shape[1]} coefficients for {len(own)} rows. Use fewer terms."
            )
        lost = np.abs(np.diagonal(np.linalg.qr(own, mode="r"))) < 1e-7 * np.sqrt(len(own))
        if lost.any():
            raise ValueError(
                f"In {formula!r}, {names[lost.argmax() - 1]!r} is constant, or collinear with the "
                "terms before it. Remove it."
            )
        self._gram = (self.design.T * self._weights) @ self.design

    def standard(self, x: np.ndarray) -> np.ndarray:
        """Return the standardised columns, after one of ones."""
        return np.column_stack([np.ones(len(x)), (x - self._centre) / self._spread])


class LinearStage(_Regression):
    """Least squares. The derivative of a row's mean in the parameters is its ``standard`` row."""

    def __init__(self, regressors: Regressors, y: np.ndarray, weights: np.ndarray) -> None:
        super().__init__(regressors.formula, regressors.x, regressors.names, weights)
        root = np.sqrt(self._weights)
        self.params = OLS(y * root, self.design * root[:, None], hasconst=True).fit().params
        self.residuals = y - self.design @ self.params
        self.bread = np.linalg.inv(self._gram)
        self.influence = (self.design * (self._weights * self.residuals)[:, None]) @ self.bread
        self.residual_squares = float(self._weights @ self.residuals**2)

    def mean(self, x: np.ndarray) -> np.ndarray:
        """Return the fitted mean of some rows."""
        return self.standard(x) @ self.params


class LogisticStage(_Regression):
    """Logistic regression of ``codes``, multinomial if they take more than two values."""

    def __init__(
        self, formula: str, x: np.ndarray, names: list[str], codes: np.ndarray, weights: np.ndarray
    ) -> None:
        super().__init__(formula, x, names, weights)
        self._size = int(codes.max())
        self.params = self._unweighted(codes)
        # statsmodels' logistic models take no weights, so Newton's method goes on from their fit.
        for _ in range(_MOST_STEPS):
            information = self._information()
            scores = self.scores(x, codes) * self._weights[:, None]
            step = np.linalg.lstsq(information, scores.sum(axis=0), rcond=None)[0]
            self._require_overlap(information, step)
            if np.abs(step).max() < 1e-9:
                break
            self.params = self.params + step.reshape(self._size, -1).T / max(1, np.abs(step).max())
        else:
            raise ValueError(f"{formula!r} did not converge. Use fewer terms, or merge levels.")
        self.influence = scores @ np.linalg.inv(information)

    def _unweighted(self, codes: np.ndarray) -> np.ndarray:
        design, start = self.design[self._used], np.zeros((self.design.shape[1], self._size))
        model = (Logit if self._size == 1 else MNLogit)(codes[self._used], design, check_rank=False)
        # Separation is found below, and named.
        with withheld(Warning), np.errstate(all="ignore"):
            try:
                params = model.fit(disp=0, maxiter=12, skip_hessian=True).params
            except np.linalg.LinAlgError:
                return start
        sound = np.shape(params)[1:] in ((), (self._size,)) and (np.abs(params) < 1e3).all()
        return np.reshape(params, start.shape) if sound else start

    def _information(self) -> np.ndarray:
        chance, design = self._chances(self.design)[:, 1:], self.design
        blocks = [
            [
                (design.T * (self._weights * chance[:, a] * ((a == b) - chance[:, b]))) @ design
                for b in range(self._size)
            ]
            for a in range(self._size)
        ]
        return np.block(blocks)

    def _require_overlap(self, information: np.ndarray, step: np.ndarray) -> None:
        """Refuse a separated response; Newton's steps then never shrink, and point to the cause."""
        values, vectors = linalg.eigh(information, np.kron(np.eye(self._size), self._gram))
        if values[0] < _SEPARATED:
            direction = step if np.abs(step).max() > 1e-3 else vectors[:, 0]
            size = np.abs(direction.reshape(self._size, -1)[:, 1:]).max(axis=0)
            names = np.array(self._names)[size > 0.2 * size.max()]
            raise ValueError(
                f"In {self._formula!r}, the response is separated perfectly by {listing(names)}: "
                "some rows have no chance of one of its values, so no weights can stand in for "
                "them. Merge rare levels, correct any extreme value, or leave out the term or rows."
            )

    def _chances(self, design: np.ndarray) -> np.ndarray:
        return special.softmax(np.column_stack([np.zeros(len(design)), design @ self.params]), 1)

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        """Return (rows, levels) probabilities."""
        return self._chances(self.standard(x))

    def log_probability(self, x: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the log of each row's probability of its code."""
        chances = self.probabilities(x)[np.arange(len(x)), codes]
        return np.log(np.maximum(chances, np.finfo(float).tiny))

    def scores(self, x: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return (rows, parameters): the derivative of ``log_probability``."""
        design = self.standard(x)
        residuals = (codes[:, None] == np.arange(1, self._size + 1)) - self._chances(design)[:, 1:]
        return (residuals[:, :, None] * design[:, None]).reshape(len(x), -1)
