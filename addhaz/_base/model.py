"""The base of every model class."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from statsmodels.base import model as statsmodels_base

from .._formula import Sample
from .._formula.expressions import Stored
from . import saving

M = TypeVar("M", bound="Model")


def caller_variables() -> Mapping[str, Any]:
    """Return the variables visible to whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


class Model(statsmodels_base.Model):
    """A checked sample and the options that define a model.

    statsmodels' own constructor is bypassed: it would copy the data and decompose the design.
    """

    _sample: Sample
    # Plain data, or a function of the user's, so that the model can be saved.
    _options: dict[str, Any]

    def _setup(self: M, sample: Sample, **options: Any) -> M:
        self._sample, self._options = sample, options
        return self

    @classmethod
    def _blank(cls: type[M]) -> M:
        """Return an instance for ``_setup`` to fill, without the array constructor."""
        return cls.__new__(cls)

    def _parameters(self) -> tuple[list[str], dict[str, list[int]]]:
        """Return the names of ``params``, and the places of each term's parameters."""
        block = self._sample.blocks["exog"]
        return block.names, block.terms

    def _sections(self) -> list[tuple[str | None, str]]:
        """Return each parameter's cause or transition, if there are several, and its bare name."""
        return [(None, name) for name in self.exog_names]

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._sample.formula

    @property
    def endog(self) -> np.ndarray:
        """The time at which each row used ends."""
        return _read_only(self._sample.outcome["time"])

    @property
    def exog(self) -> np.ndarray:
        """The design matrix of the rows used, for the constant additive effects."""
        return _read_only(self._sample.blocks["exog"].values)

    @property
    def endog_names(self) -> str:
        """The response."""
        return self._sample.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._parameters()[0])

    @property
    def data(self) -> SimpleNamespace:
        """The labels that statsmodels' tables and tests look for."""
        names = self.exog_names
        return SimpleNamespace(
            param_names=names,
            cov_names=names,
            xnames=names,
            ynames=self.endog_names,
            row_labels=self._sample.index,
        )

    def predict(self, params: Any = None, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Not available: predictions need the fitted baseline, so they come from the results."""
        raise NotImplementedError(
            "A model predicts only once it is fitted. Use results = model.fit(), and then "
            "results.predict_survival(newdata, times), or another of the results' predict methods."
        )

    def _get_init_kwds(self) -> dict[str, Any]:
        # statsmodels asks for these to rebuild a model from endog and exog, which omit the events.
        raise NotImplementedError(
            "statsmodels cannot rebuild this model, as its Mediation class needs to. For "
            "mediation, fit AdditiveHazards with the exposure and the mediator, and regress the "
            "mediator on the exposure by OLS. The direct effect is the exposure's coefficient; "
            "the indirect effect is the mediator's coefficient times the OLS slope (Lange and "
            "Hansen 2011). Bootstrap both fits together for its interval."
        )

    def __getstate__(self) -> dict[str, Any]:
        functions = {k for k, v in self._options.items() if callable(v) or isinstance(v, Stored)}
        return {
            "format": saving.FORMAT,
            "sample": self._sample.to_state(),
            "options": {k: v for k, v in self._options.items() if k not in functions},
            "functions": [asdict(Stored.of(k, self._options[k])) for k in sorted(functions)],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.upgraded(state)
        functions = {saved["name"]: Stored(**saved) for saved in state["functions"]}
        self._setup(Sample.from_state(state["sample"]), **state["options"], **functions)

    def _option(self, name: str) -> Any:
        value = self._options[name]
        return value.restore() if isinstance(value, Stored) else value


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view
