"""A fitted model without its data: all that prediction needs, and its plain-data form."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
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
    cov : ndarray, shape (params, params), optional
    root : ndarray, shape (params, any), optional
        R with ``cov = R R'``, in place of `cov` and better. A covariate far from 0 makes its
        coefficient and the baseline almost perfectly correlated. The variance of a prediction
        is then a small difference of large terms, for which `cov` has kept half the digits
        that R has.

    Attributes
    ----------
    root : ndarray, shape (params, at most params)
    """

    def __init__(self, layout: Layout, params: Any, cov: Any = None, *, root: Any = None) -> None:
        if (cov is None) == (root is None):
            raise ValueError("Give either cov or its root.")
        self.layout, self.params = layout, np.array(params, dtype=float)
        name, given = ("cov", cov) if root is None else ("root", root)
        matrix, size = np.array(given, dtype=float), layout.size
        columns = size if root is None or matrix.ndim != 2 else max(matrix.shape[1], 1)
        if self.params.shape != (size,) or matrix.shape != (size, columns):
            raise ValueError(
                f"The model has {size} parameters, baselines included, but params has "
                f"shape {self.params.shape} and {name} {matrix.shape}."
            )
        self.root = _root_of(matrix) if root is None else narrow_root(matrix)

    @cached_property
    def cov(self) -> Array:
        """The covariance of `params`. For that of a function of them, use `standard_errors`."""
        return self.root @ self.root.T

    @property
    def theta(self) -> float:
        """The frailty variance; 0 without a frailty."""
        return 0.0 if self.layout.theta is None else float(self.params[self.layout.theta])

    def with_root(self, root: Any) -> FittedModel:
        """Return the model with the covariance ``root @ root.T``.

        `root` may have any number of columns, such as one for each centred, scaled resample.
        """
        return FittedModel(self.layout, self.params, root=root)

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
        return Hazards(block, stratum, self.params, z, w - block.origins[stratum])

    def standard_errors(self, gradients: Array) -> Array:
        """Apply the delta method to gradients whose last axis runs over the parameters."""
        spread = gradients @ self.root
        return np.sqrt(np.einsum("...i,...i->...", spread, spread))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as dicts, lists, strings and numbers, in user units."""
        return {
            "frailty": self.layout.theta is not None,
            "distribution": self.layout.frailty,
            "transitions": [
                {
                    "name": block.name,
                    "baselines": [baseline.to_dict() for baseline in block.baselines],
                    "n_additive": block.additive.stop - block.additive.start,
                    "n_prop": block.prop.stop - block.prop.start,
                    "origins": block.origins.tolist(),
                }
                for block in self.layout.blocks.values()
            ],
            "params": self.params.tolist(),
            "root": self.root.tolist(),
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
        origins = {entry["name"]: entry["origins"] for entry in data["transitions"]}
        frailty = data.get("distribution", bool(data["frailty"]))
        layout = Layout(shapes, frailty).with_origins(origins)
        return cls(layout, data["params"], root=data["root"])


def narrow_root(root: Array) -> Array:
    """Return a root of ``root @ root.T`` with no more columns than rows, never forming that."""
    if root.shape[1] <= len(root):
        return root
    known = np.isfinite(root).all(axis=1)
    narrow = np.asarray(np.linalg.qr(np.where(known, root.T, 0.0), mode="r")).T
    narrow[~known] = np.nan
    return narrow


def _root_of(cov: Array) -> Array:
    """Factor a covariance that may be singular; a parameter without a variance gets NaN."""
    known = np.isfinite(cov.diagonal())
    inner = np.where(known & known[:, None], cov, 0.0)
    if not np.isfinite(inner).all():
        return np.full_like(cov, np.nan)
    # As correlations, so that parameters in small units are not lost beside those in large ones.
    spread = np.sqrt(np.abs(inner.diagonal()))
    unit = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(inner / unit / unit[:, None])
    if values[0] < -1e-8:
        raise ValueError("cov is not a covariance: it gives some combination a negative variance.")
    return np.where(known, spread, np.nan)[:, None] * vectors * np.sqrt(np.maximum(values, 0))
