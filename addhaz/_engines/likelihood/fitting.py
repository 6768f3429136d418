"""The entry point: fit transitions by maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from . import covariance
from .constraints import ActiveConstraint
from .curves import Array, LinearCurve
from .exact_times import sum_by_subject
from .findings import Finding, UnfitDataError
from .model import FittedModel, narrow_root
from .objective import Objective
from .optimizer import Optimum
from .search import best, climb, cold_start, rivals, search
from .transitions import Transition, as_nonnegative

MAXITER = 200
# The integrals over unknown times of illness are refined until the log-likelihood is this close,
# times the root of the number of subjects: standard errors shrink at that rate.
_QUADRATURE_ERROR, _FINEST = 5e-4, 8
# The most, for each subject, that the rough rule errs at a peak which is really there.
_ROUGH_ERROR = 0.05


def fit(
    transitions: Sequence[Transition],
    *,
    frailty: bool | str | None = False,
    weights: Any = None,
    counts: Any = None,
    nonnegative: bool | None = None,
    start: Any = None,
    maxiter: int = MAXITER,
    thorough: bool = True,
) -> LikelihoodFit:
    """Fit ``hazard = frailty x (baseline(t) x exp(prop terms) + additive terms)``.

    Parameters
    ----------
    transitions : sequence of Transition
    frailty : bool or str
        The distribution of the frailty that a subject's rows share; True is "gamma".
    weights, counts : array_like, shape (subjects,), optional
        Sampling weights and frequency weights. Their product multiplies each subject's
        log-likelihood, and 0 removes the subject. With `weights`, use `LikelihoodFit.sandwich`.
    nonnegative : bool, optional
        Whether a Weibull baseline with additive terms keeps the hazard non-negative throughout
        follow-up, or (Chen et al. 2012) positive only at the events. The default is the former,
        except for one transition without frailty. Other baselines always do the former.
    start : array_like, optional
        Starting values in user units and the order of `Layout`: all the parameters, or only
        those before the baselines. They are tried as well as the engine's own.
    maxiter : int
        The most Newton steps from each start.
    thorough : bool
        Whether to look for a third peak in theta where there are two. It is seldom the highest.

    Returns
    -------
    LikelihoodFit
        Nothing is warned of here: the caller must read its ``converged``, and `diagnose` it.
    """
    transitions = tuple(transitions)
    nobs = 1 + max(int(transition.subject.max()) for transition in transitions)
    weights = np.ones(nobs) if weights is None else as_nonnegative(weights, "weights", nobs)
    counts = np.ones(nobs) if counts is None else as_nonnegative(counts, "counts", nobs)
    if nonnegative is None:
        nonnegative = bool(frailty) or len(transitions) > 1
    if frailty and not nonnegative:
        raise ValueError("With a frailty the likelihood is unbounded unless nonnegative=True.")
    objective = Objective(transitions, frailty, weights * counts)
    _refuse_empty_baselines(objective)
    starts = _working_starts(objective, start)
    peaks = partial(
        search, nonnegative=nonnegative, starts=starts, maxiter=maxiter, thorough=thorough
    )
    if objective.at_visits:
        follow = partial(climb, nonnegative=nonnegative, maxiter=maxiter)
        objective, found = _search_at_visits(objective, peaks, follow)
    else:
        found = peaks(objective)
    return LikelihoodFit(transitions, objective, found, counts, nonnegative, maxiter)


def _search_at_visits(
    objective: Objective,
    peaks: Callable[[Objective], list[Optimum]],
    follow: Callable[[Objective, list[Array]], list[Optimum]],
) -> tuple[Objective, list[Optimum]]:
    """Find the peaks by a rough quadrature, and follow them through finer ones."""

    def places(found: list[Optimum]) -> list[Array]:
        return [solution.point.x for solution in (best(found), *rivals(found))]

    def is_real(rough: Optimum) -> bool:
        return abs(objective.evaluate(rough.point.x).value - rough.point.value) < slack

    # Hazards that spike at the few nodes of the rough rule make peaks that no finer one has.
    slack = _ROUGH_ERROR * objective.weights.sum()
    found = list(filter(is_real, peaks(objective.with_fineness(0))))
    if found and not best(found).failure:
        found = follow(objective, places(found))
    if not found or best(found).failure:
        found = peaks(objective)
    tolerance = _QUADRATURE_ERROR * np.sqrt(objective.weights.sum())
    while not (top := best(found)).failure and objective.quadrature_error(top.point.x) > tolerance:
        if objective.fineness >= _FINEST:
            return objective, [replace(top, failure=Finding("too fast between visits"))]
        objective = objective.with_fineness(2 * objective.fineness)
        found = follow(objective, places(found))
    return objective, found


class LikelihoodFit:
    """A maximum-likelihood fit with its data. Vectors follow the order of `layout`.

    Attributes
    ----------
    transitions : tuple of Transition
    layout : Layout
    scaling : Scaling
        The map from the optimiser's parameters to `params`.
    params : ndarray
        In user units.
    llf : float
    failure : Finding or None
        Why the fit has not `converged`.
    iterations : int
    rivals : list of Optimum
        The lower local maxima that the search met.
    profile : list of Optimum
        The maxima at fixed values of theta, once `profile.walk` has found them.
    """

    def __init__(
        self,
        transitions: tuple[Transition, ...],
        objective: Objective,
        found: Sequence[Optimum],
        counts: Array,
        nonnegative: bool,
        maxiter: int,
    ) -> None:
        self.transitions, self.objective = transitions, objective
        self.solution = solution = best(found)
        self.rivals = rivals(found)
        self.profile: list[Optimum] = []
        self.counts = counts * (objective.weights > 0)
        self.nonnegative, self.maxiter = nonnegative, maxiter
        self.llf = solution.point.value * objective.weight_unit
        self.iterations = solution.iterations
        self.failure = solution.failure
        self.scaling, x = objective.scaling, solution.point.x
        if not self.failure:
            if held := next((s for s in self.scaling.choices(x) if s.holds(x)), None):
                self.scaling = held
            else:
                self.failure = Finding("unrepresentable")
        self.layout = self.scaling.layout
        with np.errstate(all="ignore"):
            self.params, self._jacobian = self.scaling.to_user(x)

    @property
    def converged(self) -> bool:
        """Whether the point was verified to be feasible, stationary and a strict local maximum."""
        return self.failure is None

    @cached_property
    def sampling_weighted(self) -> bool:
        """Whether any weight is other than a count of subjects."""
        weights = self.objective.weights * self.objective.weight_unit
        return not np.allclose(weights, self.counts, rtol=1e-12, atol=0)

    @cached_property
    def _root(self) -> Array:
        size = self.counts.sum() / self.objective.weights.sum()
        with np.errstate(all="ignore"):
            root = covariance.covariance_root(self.objective, self.solution, size)
        # Curvature away from a maximum would give plausible standard errors that mean nothing.
        return np.full((self.layout.size, 1), np.nan) if root is None or self.failure else root

    @cached_property
    def cov_root(self) -> Array:
        """R with ``R R'`` equal to `cov`, for `FittedModel.with_root`."""
        return self._jacobian @ self._root / np.sqrt(self.objective.weight_unit)

    @cached_property
    def cov(self) -> Array:
        """The inverse information (see `covariance`); NaN if the fit did not converge."""
        return self.cov_root @ self.cov_root.T

    @cached_property
    def bse(self) -> Array:
        """Standard errors from `cov`; NaN for theta at 0, where no Wald interval holds."""
        bse = np.sqrt(self.cov.diagonal())
        if self.layout.theta is not None and self.params[self.layout.theta] == 0:
            bse[self.layout.theta] = np.nan
        return bse

    @cached_property
    def pinned(self) -> Array:
        """Which regression coefficients the constraints, and not the score, have set.

        `cov` and `influences` let these vary. A jackknife gives them a variance near 0.
        """
        regression = np.array([p.role in ("additive", "prop") for p in self.layout.parameters])
        return regression & covariance.pinned(self.solution)

    @cached_property
    def active(self) -> list[ActiveConstraint]:
        """The constraints that bind."""
        return [self.solution.constraints.labels[k] for k in self.solution.multipliers.nonzero()[0]]

    @cached_property
    def model(self) -> FittedModel:
        """The fitted model without the data, with the covariance `cov`."""
        return FittedModel(self.layout, self.params, root=self.cov_root)

    @cached_property
    def negative_spans(self) -> list[tuple[str, int, float, float]]:
        """(transition, stratum, from, to) where, in follow-up, some row's hazard is negative.

        Only a Weibull baseline fitted with ``nonnegative=False`` can have any.
        """
        spans = []
        for transition in () if self.nonnegative else self.transitions:
            block = self.layout.blocks[transition.name]
            present = self.objective.weights[transition.subject] > 0
            excess = transition.additive @ self.params[block.additive]
            logs = transition.prop @ self.params[block.prop]
            for stratum, baseline in enumerate(block.baselines):
                rows = np.flatnonzero(present & (transition.stratum == stratum))
                if baseline.kind != "weibull" or not rows.size:
                    continue
                with np.errstate(all="ignore"):
                    worst = rows[[(excess[rows] * np.exp(logs[rows].min() - logs[rows])).argmin()]]
                hazard = self.model.transition(
                    transition.name, transition.additive[worst], transition.prop[worst], stratum
                )
                spans += [
                    (transition.name, stratum, start, min(end, baseline.upper))
                    for start, end in hazard.negative_spans(0)
                    if start < baseline.upper
                ]
        return spans

    def influences(self) -> Array:
        """Return the change in `params` for each unit of weight added to each subject.

        Directions that a constraint binds move as `cov` lets them, so there it exceeds the change
        that a refit would show. Multiply by the weights for the effect of deleting a subject.

        Returns
        -------
        ndarray, shape (subjects, params)
        """
        inverse = self._root @ (self._jacobian @ self._root).T / self.objective.weight_unit
        with np.errstate(all="ignore"):
            return self.objective.scores(self.solution.point) @ inverse

    def sandwich(self, groups: Any = None) -> Array:
        """Return the Huber-White covariance; see `sandwich_root`."""
        root = self.sandwich_root(groups)
        return root @ root.T

    def sandwich_root(self, groups: Any = None) -> Array:
        """Return R with ``R R'`` the Huber-White covariance, with no small-sample factor.

        Parameters
        ----------
        groups : array_like, shape (subjects,), optional
            Cluster labels. All the copies that a count stands for fall in their subject's
            cluster; without clusters they are independent.

        Returns
        -------
        ndarray, shape (params, at most params)
        """
        weights = self.objective.weights * self.objective.weight_unit
        totals = self.influences() * weights[:, None]
        if groups is None:
            totals /= np.sqrt(np.where(self.counts > 0, self.counts, 1.0))[:, None]
        else:
            if np.shape(groups) != weights.shape:
                raise ValueError(f"groups must have shape {weights.shape}, not {np.shape(groups)}.")
            labels, codes = np.unique(groups, return_inverse=True)
            if np.unique(codes[weights > 0]).size < 2:
                raise ValueError("A cluster covariance needs at least two clusters.")
            totals = sum_by_subject(totals, codes, labels.size)
        return narrow_root(totals.T)

    def refit(self, weights: Any) -> LikelihoodFit:
        """Fit again with other subject weights, from this fit, on the same knots and designs.

        `weights` replace the old weights and counts, and act as counts. A small change, as in a
        jackknife, is followed from the known maxima. After a large one, as in a bootstrap, a
        frailty model is searched afresh as well, since another peak may have become the highest.
        A resample that cannot be fitted, such as one that loses all of a transition's events,
        comes back with ``converged`` False.
        """
        weights = as_nonnegative(weights, "weights", self.objective.nobs)
        if not weights.any():
            raise ValueError("weights are all 0.")
        objective = self.objective.reweighted(weights)
        starts = [solution.point.x for solution in (self.solution, *self.rivals)]
        found = climb(objective, starts, self.nonnegative, maxiter=self.maxiter)
        far = (
            np.abs(objective.weights - self.objective.weights).sum() > 0.2 * objective.weights.sum()
        )
        if best(found).failure or (far and self.layout.theta is not None):
            found += search(objective, self.nonnegative, [], maxiter=self.maxiter)
        result = LikelihoodFit(
            self.transitions, objective, found, weights, self.nonnegative, self.maxiter
        )
        for transition in self.transitions:
            if not weights[transition.subject[transition.event]].any():
                result.failure = Finding("no events", transition=transition.name)
        return result


def _working_starts(objective: Objective, start: Any) -> list[Array]:
    if start is None:
        return []
    layout, start = objective.layout, np.array(start, dtype=float)
    if start.shape not in ((layout.size,), (layout.n_main,)):
        raise ValueError(
            f"start_params must hold {layout.n_main} values, or {layout.size} with the baselines, "
            f"not {start.size}."
        )
    cold = cold_start(objective)
    with np.errstate(all="ignore"):
        user = objective.scaling.to_user(cold)[0]
        user[: start.size] = start
        working = objective.scaling.to_working(user)
        working[layout.n_main :] = cold[layout.n_main :]
        if start.size > layout.n_main:
            # Baselines are read at whichever of a fit's possible origins makes most sense of them.
            readings = [choice.to_working(user) for choice in objective.scaling.choices(working)]
            working = max(readings, key=lambda x: objective.evaluate(x).value)
    if not np.isfinite(working).all() or objective.theta(working) < 0:
        raise ValueError(
            "start_params must be finite, with theta 0 or more and Weibull parameters positive."
        )
    return [working]


def _refuse_empty_baselines(objective: Objective) -> None:
    for piece, span in zip(objective.pieces, objective.spans, strict=True):
        where: dict[str, Any] = {"transition": piece.block.name, "stratum": piece.stratum}
        if isinstance(piece.exposure, LinearCurve):
            exposure = objective.weights[piece.subject] @ piece.exposure.design
            if exposure.min() <= 1e-14 * exposure.sum():
                knots = list(piece.baseline.knots)
                raise UnfitDataError(Finding("empty knot span", (knots,), **where))
        elif not objective.event_weights[span].any():
            raise UnfitDataError(Finding("Weibull without events", **where))
