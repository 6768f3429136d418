"""A test of how each covariate enters an additive model, by cumulative martingale residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.protocol import curves_of, record_of
from .._base.rows import mass_of
from .._data.sample import Sample
from .._engines import likelihood as engine
from .._engines.least_squares.residual_tests import additive_perturbation
from .._engines.risk_sets.counting import units
from .._engines.risk_sets.residual_tests import Cumulator, Perturbation
from .._inference.covariance import cautions
from .._output.plots.checks import residual_paths
from .._support.options import count, listing, nearest
from .._support.parallel import generator
from ..models.additive._lin_ying import AdditiveHazardsResults
from ..models.additive._partly_aalen_results import PartlyAalenResults
from ..models.parametric._model import ParametricAdditiveHazardsResults
from ._tests import ModelChecks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATHS_KEPT = 30


@dataclass(frozen=True, repr=False, eq=False)
class FunctionalFormChecks(ModelChecks):
    """The outcome of ``functional_form_test``.

    Attributes
    ----------
    name, statistic, pvalue, df, notes
        As for ``ModelChecks``. A statistic is the largest cumulative residual, in events.
    paths : dict of DataFrame
        For each covariate, its values down the index, the ``observed`` cumulative residuals, and
        then a few paths drawn under the model.
    """

    paths: dict[str, pd.DataFrame]

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw each covariate's cumulative residuals over paths drawn under the model.

        Where the observed path climbs, there are more events than the model expects.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw, with one for each covariate.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return residual_paths(self.paths, self.pvalue, ax)


@dataclass
class _Residuals:
    """Weighted martingale residuals, each with its row of the data, its unit and its scale."""

    values: np.ndarray
    source: np.ndarray
    unit: np.ndarray
    scale: np.ndarray
    perturb: Perturbation


def functional_form_test(
    results: Any, columns: Sequence[str] | str | None = None, *, n_sim: int = 1000, rng: Any = 0
) -> FunctionalFormChecks:
    """Test that each covariate enters an additive model in the right form.

    The martingale residuals are summed over the rows whose covariate is at most v. Under the
    model this path wanders about zero. Its largest excursion is compared with those of paths
    drawn by normal multipliers, which allow for the fitted baseline and effects (Lin, Wei and
    Ying 1993), and for clusters if the fit's covariance does.

    Parameters
    ----------
    results : results
        A fit of ``AdditiveHazards``, ``PartlyAalen`` or ``ParametricAdditiveHazards``.
    columns : list of str, optional
        Columns of the design, or an offset. By default, all that have more than two values.
    n_sim : int, default 1000
        The number of paths drawn.
    rng : int or numpy.random.Generator, default 0
        The seed.

    Returns
    -------
    FunctionalFormChecks
        Its ``plot()`` shows where the form is wrong.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets, stats
    >>> data = datasets.load_cirrhosis()
    >>> results = AdditiveHazards.from_formula("Surv(time, death) ~ age + prothrombin", data).fit()
    >>> stats.functional_form_test(results).statistic.round(1).to_dict()
    {'age': 8.7, 'prothrombin': 14.7}
    """
    kinds = AdditiveHazardsResults, PartlyAalenResults, ParametricAdditiveHazardsResults
    if not isinstance(results, kinds):
        raise ValueError(
            f"functional_form_test does not take {type(results).__name__}. Pass a fit of "
            "AdditiveHazards, PartlyAalen or ParametricAdditiveHazards."
        )
    n_sim, random, sample = count("n_sim", n_sim), generator(rng), curves_of(results).sample
    covariates = _covariates(sample, columns)
    parametric = isinstance(results, ParametricAdditiveHazardsResults)
    residuals = _parametric(results) if parametric else _least_squares(results)
    cumulators = [Cumulator(values[residuals.source]) for values in covariates.values()]
    place = _in_sorted_order(sample, residuals)
    paths = [[cumulate(residuals.values)] for cumulate in cumulators]
    drawn = np.empty((n_sim, len(cumulators)))
    for draw in range(n_sim):
        changes = residuals.perturb(
            random.standard_normal(place.max() + 1)[place] * residuals.scale
        )
        for j, cumulate in enumerate(cumulators):
            path = cumulate(changes)
            drawn[draw, j] = np.abs(path).max()
            paths[j] += [path] * (draw < _PATHS_KEPT)
    observed = np.array([np.abs(own[0]).max() for own in paths])
    # With a parameter for each of a covariate's values, every path is rounding error.
    saturated = drawn.max(axis=0) < 1e-6 * np.linalg.norm(residuals.values)
    p = np.where(saturated, np.nan, (1 + (drawn >= observed).sum(axis=0)) / (n_sim + 1))
    notes = ["A covariate without a p-value is fitted exactly at each value."] * int(
        saturated.any()
    )
    if parametric and curves_of(results).solved.active:
        notes.append(
            "The fit is held by the need for a non-negative hazard, which can itself bend the "
            "paths, so the p-values are approximate. AdditiveHazards has no such constraint."
        )
    if sample.groups is not None:
        notes += cautions(sample, record_of(results).by_unit, len(results.params))
    names = list(covariates)
    labels = ["observed", *range(1, len(paths[0]))]
    return FunctionalFormChecks(
        f"Supremum tests of functional form, {n_sim:,} resamples",
        pd.Series(np.where(saturated, np.nan, observed), names),
        pd.Series(p, names),
        None,
        tuple(notes),
        {
            name: pd.DataFrame(np.transpose(own), pd.Index(cumulate.values, name=name), labels)
            for name, own, cumulate in zip(names, paths, cumulators, strict=True)
        },
    )


def _covariates(sample: Sample, columns: Any) -> dict[str, np.ndarray]:
    known = {n: b.values[:, j] for b in sample.blocks.values() for j, n in enumerate(b.names)}
    usable = {name: values for name, values in known.items() if len(np.unique(values)) > 2}
    if not usable:
        raise ValueError("No covariate has more than two values, so there is no form to test.")
    names = list(usable) if columns is None else [columns] if isinstance(columns, str) else columns
    for name in names if len(names) else [None]:
        if name not in usable:
            raise ValueError(
                f"columns must name covariates with more than two values, which are "
                f"{listing(usable, 20)}; {name!r} is not one.{nearest(name, usable)}"
            )
    return {name: usable[name] for name in names}


def _in_sorted_order(sample: Sample, residuals: _Residuals) -> np.ndarray:
    """Rank the units by their contents, so that the order of the data changes no p-value."""
    keys = [column for block in sample.blocks.values() for column in block.values.T]
    keys += [v for v in (sample.weights, sample.freq_weights, sample.strata) if v is not None]
    rank = np.argsort(np.lexsort([*keys, *sample.outcome.values()]))
    first = np.full(residuals.unit.max() + 1, len(rank))
    np.minimum.at(first, residuals.unit, rank[residuals.source])
    return np.unique(first[residuals.unit], return_inverse=True)[1]


def _least_squares(results: Any) -> _Residuals:
    curves = curves_of(results)
    fit = curves.solved[0]
    own, values = curves.units_of(fit), -fit.expected()
    values[fit.events] += 1
    perturb = additive_perturbation(fit, own.robust)
    weighted = fit.projection.risk.weighted(values)
    return _Residuals(weighted, fit.rows.source, own.unit, own.scale, perturb)


def _parametric(results: Any) -> _Residuals:
    if not results.converged:
        raise ValueError("The fit did not converge, so it has no residuals to test.")
    curves = curves_of(results)
    sample, fitted, (transition,) = curves.sample, curves.fitted, curves.transitions
    mass, values = mass_of(sample), results.martingale_residuals.to_numpy()
    influence = curves.solved.influences().T

    def expected(change: np.ndarray) -> np.ndarray:
        moved = engine.FittedModel(fitted.layout, fitted.params + change, fitted.cov)
        return engine.row_cumulative_hazards(moved, transition)

    # Each step is tiny beside the parameter's own uncertainty, whatever its units.
    steps = 1e-5 * np.sqrt(influence**2 @ mass**2)
    slopes = np.zeros(influence.shape)
    for j in np.flatnonzero(steps):
        change = steps * (np.arange(len(steps)) == j)
        slopes[j] = (expected(change) - expected(-change)) / (2 * steps[j])
    source = np.arange(len(sample))
    groups = None if results.cov_type == "information" else sample.groups
    return _Residuals(
        mass * values,
        source,
        *units(groups, source, sample.weights, sample.freq_weights),
        lambda multipliers: multipliers * values - mass * ((influence @ multipliers) @ slopes),
    )
