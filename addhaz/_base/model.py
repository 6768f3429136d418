"""The base of every model class."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from statsmodels.base import model as statsmodels_base

from .._data.sample import Block, Sample
from .._formula.coding import Coding
from .._formula.stored import Stored
from .._support.pickling import Public
from . import saving
from .record import ParameterInfo, Scale

M = TypeVar("M", bound="Model")


def caller_variables() -> Mapping[str, Any]:
    """Return the variables visible to whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


class Model(statsmodels_base.Model, metaclass=Public):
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

    @cached_property
    def _parameters(self) -> list[ParameterInfo]:
        """What each of ``params`` is."""
        return parameters_of(self._sample.blocks["exog"], "excess")

    @property
    def _units(self) -> Sample:
        """What is weighted and resampled: the rows, unless several share a frailty."""
        return self._sample

    @property
    def _outcomes(self) -> Sequence[str | None]:
        """The causes or transitions; a model of one event has None alone."""
        return [None]

    @property
    def _terms(self) -> dict[str, list[int]]:
        """The places of each term's parameters."""
        terms: dict[str, list[int]] = {}
        for j, parameter in enumerate(self._parameters):
            if parameter.term is not None:
                terms.setdefault(parameter.labelled(parameter.term), []).append(j)
        return terms

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._sample.formula

    @property
    def endog(self) -> np.ndarray:
        """The time at which each row used ends."""
        return read_only(self._sample.outcome["time"])

    @property
    def exog(self) -> np.ndarray:
        """The design matrix of the rows used, for the constant additive effects."""
        return read_only(self._sample.blocks["exog"].values)

    @property
    def endog_names(self) -> str:
        """The response."""
        return self._sample.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return [parameter.labelled(parameter.name) for parameter in self._parameters]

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
            "direct and indirect effects on the hazard, use addhaz.effects.mediation."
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
        coding = state["sample"]["coding"]
        sample = Sample.from_state(state["sample"], coding and Coding.from_state(coding))
        self._setup(sample, **state["options"], **functions)

    def _option(self, name: str) -> Any:
        value = self._options[name]
        return value.restore() if isinstance(value, Stored) else value


def parameters_of(block: Block, scale: Scale, outcome: str | None = None) -> list[ParameterInfo]:
    """Return a parameter for each of a block's columns."""
    terms = {j: term for term, columns in block.terms.items() for j in columns}
    return [ParameterInfo(name, terms.get(j), outcome, scale) for j, name in enumerate(block.names)]


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a view that cannot change the model's data."""
    view = values.view()
    view.flags.writeable = False
    return view
