"""The binomial likelihood of survival times that are grouped into intervals.

A trial is one row in one interval. With x the interval's cumulative hazard, an event adds
log(1 - exp(-x)) and a survivor adds -x times the share of the interval that was watched. A slot
is one interval of one stratum.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ..._support.options import MAX_CELLS, TIE_TOLERANCE
from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import by_unit, ratio, units
from ..risk_sets.grid import expand_ranges, running_total
from ..risk_sets.problem import Problem
from ..solvers import newton
from ..solvers.linear import Unidentified, whitener
from ..solvers.quadratic import inverse_root, project

# A hazard this small, beside the overall rate, is held at zero.
_ZERO = 1e-9


class Separated(ValueError):
    """The events say nothing of the additive effect of ``column``."""

    def __init__(self, column: int) -> None:
        super().__init__("a covariate separates the events")
        self.column = column


class Lack(Enum):
    """What a baseline lacks: in some intervals, or for a polynomial, enough useful intervals."""

    AT_RISK, EVENTS, SURVIVORS, INTERVALS = range(4)


class Uninformative(ValueError):
    """A baseline cannot be estimated, for a ``lack``, in some ``intervals`` of a ``stratum``."""

    def __init__(self, lack: Lack, stratum: int, intervals: list[int]) -> None:
        super().__init__("an interval lacks events or survivors")
        self.lack, self.stratum, self.intervals = lack, stratum, intervals


class TooManyTrials(ValueError):
    """The trials would hold as many numbers as the argument says."""


@dataclass(frozen=True)
class Intervals:
    """The breaks from 0, the link, and the degree in time of the baseline (None for free)."""

    breaks: np.ndarray
    link: str
    degree: int | None

    def __len__(self) -> int:
        return len(self.breaks) - 1

    def basis(self, unit: float = 1.0) -> np.ndarray:
        """Return (intervals, parameters) for one baseline: powers of the midpoints, or steps."""
        if self.degree is None:
            return np.eye(len(self))
        return np.vander((self.breaks[1:] + self.breaks[:-1]) / 2 / unit, self.degree + 1, True)

    def hazard(self, eta: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return an interval's cumulative hazard, and its two derivatives in the predictor."""
        if self.link == "additive":
            return eta * width, width * np.ones(eta.shape), np.zeros(eta.shape)
        if self.link == "cloglog":
            return (np.exp(eta) * width,) * 3
        p = special.expit(eta)
        return np.logaddexp(0, eta), p, p * special.expit(-eta)

    def locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each time's interval, or the last, and the share of it that has passed."""
        k = np.searchsorted(self.breaks[1:-1], times * (1 - TIE_TOLERANCE))
        return k, (times - self.breaks[k]) / np.diff(self.breaks)[k]

    def passed(self, times: np.ndarray) -> np.ndarray:
        """Return (times, intervals): the share of each interval that has passed."""
        return np.clip((times[:, None] - self.breaks[:-1]) / np.diff(self.breaks), 0.0, 1.0)

    def survival(
        self, params: np.ndarray, z: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (times, rows) survival, and its gradient in ``params``; see ``curves``."""
        p, basis, passed = z.shape[1], self.basis(), self.passed(times)
        x, slope, _ = self.hazard(
            (z @ params[:p])[:, None] + basis @ params[p:], np.diff(self.breaks)
        )
        survival = np.exp(-passed @ x.T)
        parts = (passed @ slope.T)[..., None] * z, slope @ (passed[..., None] * basis)
        return survival, -survival[..., None] * np.concatenate(parts, axis=-1)

    def curves(
        self, params: np.ndarray, cov: np.ndarray | None, z: np.ndarray, times: np.ndarray,
        monotone: bool, given: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:  # fmt: skip
        """Return (rows, times) cumulative hazards, and variances if there is a ``cov``.

        ``params`` holds the coefficients and then one stratum's baseline, which is at z = 0.
        With ``given``, the curves count from that time.
        """
        p, basis = z.shape[1], self.basis()
        eta = (z @ params[:p])[:, None] + basis @ params[p:]
        x, slope, _ = self.hazard(eta, np.diff(self.breaks))
        k, share = self.locate(times)
        if given is not None:
            passed = self.passed(np.array([given]))[0]
            x, slope = x * (1 - passed), slope * (1 - passed)
            share = ratio(np.maximum(share - passed[k], 0.0), 1 - passed[k])
        unknown = np.where(times * (1 - TIE_TOLERANCE) > self.breaks[-1], np.nan, 0.0)

        def so_far(steps: np.ndarray) -> np.ndarray:
            return running_total(steps)[:, k] + steps[:, k] * share

        values = so_far(x) + unknown
        if monotone:
            values = np.maximum(values, np.maximum.accumulate(running_total(x), axis=1)[:, k])
        if cov is None:
            return values, None
        own = basis @ cov[p:, p:] @ basis.T
        linear, square = 2 * slope * (slope @ np.triu(own, 1)), slope**2 * own.diagonal()
        variances = running_total(linear + square)[:, k] + linear[:, k] * share
        variances += square[:, k] * share**2
        total = so_far(slope)
        variances += 2 * total * so_far(slope * (z @ cov[:p, p:] @ basis.T))
        variances += total**2 * np.einsum("nj,nj->n", z @ cov[:p, :p], z)[:, None]
        return values, np.maximum(variances, 0.0) + unknown


class Grouped:
    """The trials. Inside, the baselines come first, and every column is standardised.

    Outside, the baselines are those at ``centre``, by default the mean of the covariates. At 0,
    their covariance would lose a prediction's variance to rounding error if that mean is large.
    """

    def __init__(
        self,
        problem: Problem,
        intervals: Intervals,
        n_strata: int,
        centre: np.ndarray | None = None,
    ) -> None:
        self.problem, self.intervals, self.n_strata = problem, intervals, n_strata
        n, size, breaks = len(problem.time), len(intervals), intervals.breaks
        last, share = intervals.locate(problem.time)
        within = problem.time * (1 - TIE_TOLERANCE) <= breaks[-1]
        self.observed = (problem.status > 0) & within
        entry = np.zeros(n) if problem.entry is None else problem.entry
        first = np.minimum(np.searchsorted(breaks, entry * (1 - TIE_TOLERANCE)), size)
        stop = np.maximum(last + (self.observed | (share > 0)), first)
        if (cells := 12 * int((stop - first).sum())) > MAX_CELLS:
            raise TooManyTrials(cells)
        self.row, k = expand_ranges(first, stop)
        self.starts = np.r_[0, np.cumsum(stop - first)]
        ends = k == last[self.row]
        self.event = ends & self.observed[self.row]
        self.share = np.where(ends & ~self.event, np.minimum(share[self.row], 1.0), 1.0)
        self.width = np.diff(breaks)[k]
        self.slot = k if problem.strata is None else k + size * problem.strata[self.row]
        self.unit = 1.0 if problem.weights is None else float(problem.weights.mean())
        mass = np.ones(n) if problem.weights is None else problem.weights / self.unit
        self.mass = (mass if problem.counts is None else mass * problem.counts)[self.row]
        self._check_intervals()

        self.rate = (self.mass @ self.event) / (self.mass @ (self.share * self.width))
        self.scale = self.rate if intervals.link == "additive" else 1.0
        # Neither a row without trials nor one extreme value may cost the others their digits.
        used = stop > first
        self.mean = np.median(problem.z[:, used], axis=1)
        self.spread = problem.z[:, used].std(axis=1)
        self.spread[self.spread == 0] = 1.0
        self.centre = self.mean if centre is None else centre
        self.z = (problem.z - self.mean[:, None]) / self.spread[:, None] * used
        self.basis = np.kron(np.eye(n_strata), intervals.basis(breaks[-1]))
        self.m = self.basis.shape[1]
        powers = np.zeros(size) if intervals.degree is None else np.arange(intervals.degree + 1)
        self._powers = np.tile(powers, n_strata)

    def _check_intervals(self) -> None:
        shape, degree = (self.n_strata, len(self.intervals)), self.intervals.degree
        fail, survive = (
            np.bincount(self.slot, flags, shape[0] * shape[1]).reshape(shape) > 0
            for flags in (self.event, ~self.event)
        )
        if degree is not None:
            for stratum in np.flatnonzero((fail & survive).sum(axis=1) <= degree):
                raise Uninformative(Lack.INTERVALS, int(stratum), [])
            return
        lacks = {Lack.AT_RISK: ~(fail | survive), Lack.EVENTS: ~fail, Lack.SURVIVORS: ~survive}
        for lack, flags in lacks.items():
            for stratum in np.flatnonzero(flags.any(axis=1)):
                raise Uninformative(lack, int(stratum), np.flatnonzero(flags[stratum]).tolist())

    @cached_property
    def to_user(self) -> np.ndarray:
        """The matrix that gives the coefficients and then the baselines, in the user's units."""
        p, m = len(self.z), self.m
        out = np.zeros((p + m, m + p))
        out[:p, m:] = np.diag(1 / self.spread)
        out[p:, :m] = np.diag(self.intervals.breaks[-1] ** -self._powers.astype(float))
        out[p:, m:] = -np.outer(self._powers == 0, (self.mean - self.centre) / self.spread)
        return out * self.scale

    def from_user(self, params: np.ndarray) -> np.ndarray:
        """Undo ``to_user``."""
        b, baseline = params[: len(self.z)], params[len(self.z) :]
        baseline = baseline + (self._powers == 0) * ((self.mean - self.centre) @ b)
        scaled = baseline * self.intervals.breaks[-1] ** self._powers
        return np.concatenate([scaled, b * self.spread]) / self.scale

    def overhang(self) -> np.ndarray:
        """Return the time at risk that each stratum gains from a break after its follow-up.

        It is a share of all the time at risk. The likelihood takes an event to lie anywhere in its
        interval, so on average in the middle.
        """
        problem, size = self.problem, len(self.intervals)
        strata = np.zeros(len(problem.time), np.intp) if problem.strata is None else problem.strata
        ends = np.zeros(self.n_strata)
        np.maximum.at(ends, strata, problem.time)
        stratum, k = np.divmod(self.slot[self.event], size)
        beyond = np.maximum(self.intervals.breaks[k + 1] - ends[stratum], 0.0)
        gained = np.bincount(stratum, self.mass[self.event] * beyond / 2, self.n_strata)
        return gained / (self.mass @ (self.width * np.where(self.event, 0.5, self.share)))

    def predictor(self, x: np.ndarray) -> np.ndarray:
        """Return each trial's standardised linear predictor."""
        return (self.basis @ x[: self.m])[self.slot] + (x[self.m :] @ self.z)[self.row]

    def _table(self, values: np.ndarray) -> sparse.csr_matrix:
        shape = len(self.starts) - 1, len(self.basis)
        return sparse.csr_matrix((values, self.slot, self.starts), shape)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.row, values, len(self.starts) - 1)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return X' values, for the trials' design X."""
        by_slot = np.bincount(self.slot, values, len(self.basis))
        return np.concatenate([by_slot @ self.basis, self.z @ self.by_row(values)])

    def gram(self, values: np.ndarray) -> np.ndarray:
        """Return X' diag(values) X."""
        by_slot = np.bincount(self.slot, values, len(self.basis))
        mixed = self.basis.T @ (self._table(values).T @ self.z.T)
        own = cross_product(self.z, self.by_row(values), self.z)
        return np.block([[(self.basis.T * by_slot) @ self.basis, mixed], [mixed.T, own]])

    def row_totals(self, values: np.ndarray) -> np.ndarray:
        """Return (parameters, rows): X' values, over each row's trials."""
        return np.vstack([(self._table(values) @ self.basis).T, self.z * self.by_row(values)])

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Turn (m, rows) scores into (m, units), whose summed squares are a variance."""
        problem = self.problem
        source = np.arange(len(problem.time))
        return by_unit(values, *units(problem.groups, source, problem.weights, problem.counts))

    def at(self, x: np.ndarray) -> Trials:
        """Evaluate at standardised parameters."""
        return Trials(self, x)

    def fit(self, maxiter: int = 200, coefficients: np.ndarray | None = None) -> newton.Maximum:
        """Maximise, keeping the additive hazard of every trial at or above zero.

        The search starts from ``coefficients`` if they are likelier than no effects at all.
        """
        link, risk = self.intervals.link, (self.mass @ self.event) / (self.mass @ self.share)
        level = {"additive": 1.0, "cloglog": np.log(self.rate), "logit": special.logit(risk)}[link]
        start = np.r_[level * (self._powers == 0), np.zeros(len(self.z))]
        if coefficients is not None:
            given = np.r_[start[: self.m], coefficients * self.spread / self.scale]
            if link == "additive":
                given[: self.m] += max(0.1 - self.predictor(given).min(), 0) * (self._powers == 0)
            with np.errstate(all="ignore"):
                start = given if self.at(given).llf > self.at(start).llf else start
        gram = self.gram(self.mass * self.share)
        try:
            whitener(gram, gram.diagonal())
        except Unidentified as error:
            partners = [j - self.m for j in error.partners if j >= self.m]
            raise Unidentified("z", error.column - self.m, partners) from None
        if link != "additive":
            return newton.maximise(self.at, start, maxiter)
        # Survivors add terms that are linear, so all the curvature comes from the events.
        gram = self.gram(self.mass * self.event)
        try:
            whitener(gram, gram.diagonal())
        except Unidentified as error:
            raise Separated(error.column - self.m) from None
        return newton.maximise(self.at, start, maxiter, self._feasible_step)

    def _feasible_step(self, x: np.ndarray, point: newton.Derivatives) -> np.ndarray:
        """Return the Newton step within the constraints, adding them as they are violated."""
        root = inverse_root(point.information, 0.0)
        if root is None:
            raise np.linalg.LinAlgError("the information is singular")
        target, slack = point.score @ root, np.maximum(self.predictor(x), 0.0)
        # An event's term falls only as the log, so a step to within rounding of 0 could pass.
        slack[self.event] *= 0.9
        chosen, step = np.empty(0, dtype=np.intp), root @ target
        while True:
            after = slack + self.predictor(step)
            after[chosen] = 0.0
            if after.min() >= -_ZERO / 100:
                return step
            below = np.flatnonzero(after < -_ZERO / 100)
            below = below[np.argsort(after[below])]
            chosen = np.r_[chosen, below[np.unique(self.slot[below], return_index=True)[1]]]
            normals = np.hstack([self.basis[self.slot[chosen]], self.z[:, self.row[chosen]].T])
            step = root @ project(target, normals @ root, slack[chosen], [])[0]

    def refit(self, counts: np.ndarray) -> np.ndarray:
        """Return all the parameters with each row present ``counts`` times."""
        problem = self.problem.recounted(counts)
        again = Grouped(problem, self.intervals, self.n_strata, self.centre)
        return again.to_user @ again.fit().require()


class Trials:
    """The likelihood at one point, for weights of mean 1."""

    def __init__(self, grouped: Grouped, x: np.ndarray) -> None:
        self.grouped = g = grouped
        self.eta = g.predictor(x)
        if g.intervals.link == "cloglog":
            # Failure is certain long before this, and the derivatives would overflow beyond it.
            self.eta = np.minimum(self.eta, 100.0)
        self.hazard, slope, second = g.intervals.hazard(self.eta * g.scale, g.width)
        self.slope, self._second = slope * g.scale, second
        terms, self._first = -g.share * self.hazard, -g.share
        self._odds = 1 / np.expm1(self.hazard[g.event])
        terms[g.event], self._first[g.event] = -np.log1p(self._odds), self._odds
        self.llf = float(g.mass @ terms) if (self.hazard[g.event] > 0).all() else -np.inf

    @cached_property
    def score(self) -> np.ndarray:
        """The gradient."""
        return self.grouped.total(self.grouped.mass * self._first * self.slope)

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the Hessian."""
        g = self.grouped
        curvature = -self._first * self._second
        curvature[g.event] += self._odds * (1 + self._odds) * self.slope[g.event] ** 2
        return g.gram(g.mass * curvature)

    @property
    def held(self) -> np.ndarray:
        """The slots in which some additive hazard is held at zero."""
        at_zero = (self.eta < _ZERO) & (self.grouped.intervals.link == "additive")
        return np.unique(self.grouped.slot[at_zero])

    @property
    def risk(self) -> np.ndarray:
        """Each trial's expected events."""
        return -np.expm1(-np.maximum(self.hazard, 0.0)) * self.grouped.share

    def covariance(self) -> np.ndarray:
        """Return the inverse information in the user's units, with weights as counts."""
        g = self.grouped
        return g.to_user @ newton.inverse(self.information) @ g.to_user.T / g.unit

    def influences(self) -> np.ndarray:
        """Return (parameters, rows): the effect of a unit of each row's weight."""
        g = self.grouped
        scores = g.row_totals(self._first * self.slope)
        return g.to_user @ newton.inverse(self.information) @ scores / g.unit

    def power_score(self, robust: bool) -> float:
        """Return the standardised efficient score for Aranda-Ordaz's (1983) power; NaN if none.

        The family is (h^power - 1) / power = predictor, with h the interval's mean hazard. At
        power 0, dh/dpower is -h (log h)^2 / 2; at 1 it is -h log h, plus what the predictor spans.
        """
        g = self.grouped
        floor = _ZERO * g.rate * g.width
        hazard = np.maximum(self.hazard, floor) if g.intervals.link == "additive" else self.hazard
        relative = hazard / g.width / g.rate
        log = np.log(relative)
        added = -relative * log if g.intervals.link == "additive" else -(log**2) / 2
        weight = g.mass * ratio(g.share * self.slope**2, np.expm1(hazard))
        left = added - g.predictor(np.linalg.solve(g.gram(weight), g.total(weight * added)))
        variance = weight @ left**2
        if variance <= 1e-14 * (weight @ added**2) + 1e-20 * (g.mass @ g.event):
            return np.nan
        scores = self._first * self.slope * left
        if robust:
            variance = (g.by_unit(g.by_row(scores)[None] / g.unit) ** 2).sum()
        return float(g.mass @ scores / np.sqrt(variance))
