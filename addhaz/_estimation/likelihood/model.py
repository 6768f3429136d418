"""A fitted model without its data: all that prediction needs, and its plain-data form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .baselines import baseline_from_dict
from .curves import Array
from .hazards import Hazards
from .layout import Layout
from .transitions import as_matrix, refuse_missing


class FittedModel:
    """Parameters in user units, their covariance, and what they mean.

    Parameters
    ----------
    layout : Layout
    params : ndarray, shape (params,)
    cov : ndarray, shape (params, params)
    """

    def __init__(self, layout: Layout, params: Any, cov: Any) -> None:
        self.layout = layout
        self.params, self.cov = np.array(params, dtype=float), np.array(cov, dtype=float)
        if self.params.shape != (layout.size,) or self.cov.shape != (layout.size, layout.size):
            raise ValueError(
                f"The model has {layout.size} parameters, baselines included, but params has "
                f"shape {self.params.shape} and cov {self.cov.shape}."
            )

    @property
    def theta(self) -> float:
        """The frailty variance; 0 without a frailty."""
        return 0.0 if self.layout.theta is None else float(self.params[self.layout.theta])

    def with_cov(self, cov: Any) -> FittedModel:
        """Return the model with another covariance, such as a sandwich or a bootstrap one."""
        return FittedModel(self.layout, self.params, cov)

    def transition(
        self, name: str, additive: Any = None, prop: Any = None, stratum: int = 0
    ) -> Hazards:
        """Return the hazards of one transition, in one stratum, for rows of covariates.

        Parameters
        ----------
        name : str
        additive, prop : array_like, shape (rows, terms), optional
            With neither, and no terms in the transition, there is one row.
        stratum : int
        """
        if name not in self.layout.blocks:
            raise ValueError(f"No transition is named {name!r}: use {list(self.layout.blocks)}.")
        block = self.layout.blocks[name]
        if not 0 <= stratum < len(block.baselines):
            raise ValueError(f"'{name}' has no stratum {stratum}.")
        rows = next((len(values) for values in (additive, prop) if values is not None), 1)
        z, w = as_matrix(additive, "additive", rows), as_matrix(prop, "prop", rows)
        for role, values, part in ("additive", z, block.additive), ("prop", w, block.prop):
            if values.shape[1] != part.stop - part.start:
                raise ValueError(
                    f"'{name}' has {part.stop - part.start} {role} term(s), not {values.shape[1]}."
                )
        refuse_missing(z, w, True, None)
        return Hazards(block, stratum, self.params, z, w)

    def standard_errors(self, gradients: Array) -> Array:
        """Apply the delta method to gradients whose last axis runs over the parameters."""
        variances = np.einsum("...i,...i->...", gradients @ self.cov, gradients)
        return np.sqrt(np.maximum(variances, 0))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as dicts, lists, strings and numbers, in user units."""
        return {
            "frailty": self.layout.theta is not None,
            "transitions": [
                {
                    "name": block.name,
                    "baselines": [baseline.to_dict() for baseline in block.baselines],
                    "n_additive": block.additive.stop - block.additive.start,
                    "n_prop": block.prop.stop - block.prop.start,
                }
                for block in self.layout.blocks.values()
            ],
            "params": self.params.tolist(),
            "cov": self.cov.tolist(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> FittedModel:
        """Rebuild a model from the output of `to_dict`."""
        shapes = [
            (
                str(entry["name"]),
                tuple(baseline_from_dict(baseline) for baseline in entry["baselines"]),
                int(entry["n_additive"]),
                int(entry["n_prop"]),
            )
            for entry in data["transitions"]
        ]
        return cls(Layout(shapes, bool(data["frailty"])), data["params"], data["cov"])
