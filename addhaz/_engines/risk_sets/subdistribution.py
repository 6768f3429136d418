"""Subdistribution risk sets, under any pattern of entry and of censoring by group.

A row that fails of another cause at T stays at risk with weight K(t) / K(T), where K(t) is its
group's chance of being under observation just before t. K is the weight at risk over the
Kaplan-Meier estimate of freedom from every cause (Geskus 2011; Zhang, Zhang and Fine 2011).
Without delayed entry that is the Kaplan-Meier estimate for censoring, as in Fine and Gray (1999).
The weight is a factor for the cell times a factor for the row, so sums stay linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .counting import range_totals, ratio
from .grid import Grid, range_sums, running_total
from .problem import Rows
from .runs import Run
from .sums import RiskSets, by_line


class Emptied(ValueError):
    """All of a group who are at risk fail at ``time``, and yet more enter later."""

    def __init__(self, time: float) -> None:
        super().__init__("a risk set is emptied by failures before others enter")
        self.time = time


class Changes(NamedTuple):
    """Changes to a ``Process`` as the rows of a stratum enter, and then as they leave."""

    slope: np.ndarray
    level: np.ndarray
    loading: np.ndarray


class CensoringGroup:
    """The weights of the ``members``, rows that enter and are censored alike.

    Attributes
    ----------
    observed : (cells,)
        K, up to a factor for each stratum.
    others, start, stop, others_weight : (others,)
        The rows that fail of another cause, the cells in which they stay on, and 1 / K(T).
    """

    def __init__(self, risk: SubdistributionRiskSets, members: np.ndarray) -> None:
        self.risk, self.members = risk, members
        grid, rows, size = risk.grid, risk.rows, len(risk.grid)
        self.lo, self.hi, self.watched = rows.lo[members], rows.hi[members], risk.watched[members]
        mass = risk.weight[members]

        def total(ends: np.ndarray) -> np.ndarray:
            present = np.bincount(self.lo, None, size + 1) - np.bincount(ends, None, size + 1)
            return range_sums(self.lo, ends, mass, size) * (present.cumsum()[:-1] > 0)

        self.at_risk, self.surviving = at_risk, surviving = total(self.hi), total(self.watched)
        logs = running_total(np.log(np.where(surviving > 0, ratio(surviving, at_risk), 1.0)))
        first = np.repeat(grid.offsets[:-1], np.diff(grid.offsets))
        self.observed = at_risk * np.exp(logs[first] - logs[:-1])
        self.others = members[risk.competing[members]]
        self.start = rows.hi[self.others]
        self.stop = risk.stratum_end[self.start - 1]
        self.others_weight = 1 / self.observed[self.start - 1]
        self._others_mass = risk.weight[self.others] * self.others_weight
        emptied = np.flatnonzero((at_risk > 0) & (surviving == 0))
        failed = np.searchsorted(self.start, [first[emptied], emptied + 1], "right")
        later = np.searchsorted(self.hi, [emptied + 1, risk.stratum_end[emptied]], "right")
        if (broken := (failed[1] > failed[0]) & (later[1] > later[0])).any():
            raise Emptied(float(grid.right[emptied[broken]].max()))

    def heavy(self, share: float) -> np.ndarray:
        """Return when others fail who stand for over ``share`` of a group still entering."""
        chosen = np.flatnonzero(self._others_mass > share * self.risk.copies[self.others])
        start, size = self.start[chosen], len(self.observed)
        entered = running_total(np.bincount(self.lo, self.risk.weight[self.members], size))
        to_come = entered[self.stop[chosen]] - entered[start]
        return self.risk.grid.right[start[to_come > 3 * self.at_risk[start - 1]] - 1]

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return when the group's last subject fails in each stratum, and the gap that this leaves.

        The gap is the others' share of the stratum, times its share of all events still to come.
        """
        risk, size = self.risk, len(self.observed) + 1
        ends = np.unique(self.stop)
        last = self.hi[np.searchsorted(self.hi, ends, "right") - 1]
        events = np.bincount(risk.rows.hi, risk.weight * risk.failed, size).cumsum()
        later = ratio(events[ends] - events[last], events[-1:])
        left = np.bincount(self.stop, risk.weight[self.others], size)[ends]
        left /= np.bincount(risk.row_end, risk.weight, size)[ends]
        return risk.grid.right[last - 1], left * later * (self.surviving[last - 1] == 0)

    def gone(self, values: np.ndarray) -> np.ndarray:
        """Sum the others' values over K(T), for those who fail in each cell or before it."""
        size = len(self.observed)
        if len(self.risk.grid.offsets) == 2:
            return np.bincount(self.start - 1, values * self._others_mass, size).cumsum(dtype=float)
        return range_sums(self.start - 1, self.stop, values * self._others_mass, size)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return what the others, who have these values, add to the sum over each risk set."""
        out = np.zeros(len(self.observed))
        out[1:] = (self.gone(values) * self.risk.followed)[:-1]
        return out * self.observed

    def remaining(self, values: np.ndarray) -> np.ndarray:
        """Sum cell values times K over the cells of the stratum that follow each cell."""
        values = values * self.observed
        if len(self.risk.grid.offsets) == 2:
            return np.append(values[:0:-1].cumsum()[::-1], 0.0)
        return range_totals(np.arange(1, len(values) + 1), self.risk.stratum_end, values)

    @cached_property
    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """(cells,) each: what a row adds to the step of log K from each cell to the next.

        It adds the first if it is at risk in the next, less the second if it survives this one.
        """
        following = np.append(self.at_risk[1:], 0.0) * self.risk.followed
        scale = self.risk.followed * 1.0
        if self.risk.martingale:
            both = (following > 0) & (self.surviving > 0)
            scale[both] = np.minimum(following[both] / self.surviving[both], 1.0)
        return ratio(scale, following), ratio(scale, self.surviving)

    def influence(self, slopes: np.ndarray) -> np.ndarray:
        """Return each member's influence on a sum, given its slopes in the steps of log K."""
        arriving, surviving = (slopes * rate for rate in self._rates)
        # Nobody arrives in a stratum's first cell, and the cell before it has a rate of 0.
        out = range_totals(self.lo, self.hi - 1, arriving - surviving) + arriving[self.lo - 1]
        return out - surviving[self.hi - 1] * (self.watched == self.hi)

    def changes(
        self,
        cells: slice,
        features: np.ndarray,
        steps: np.ndarray,
        done: np.ndarray,
        now: np.ndarray,
    ) -> Changes:
        """Return the group's part of ``SubdistributionRiskSets.changes``.

        ``now`` is (d, T): the steps times K, summed up to each time.
        """
        own, offset = self.risk.rows.leaving_in(cells), cells.start
        inside = slice(*np.searchsorted(self.members, [own.start, own.stop]))
        mine = slice(*np.searchsorted(self.others, [own.start, own.stop]))
        members, others = self.members[inside] - own.start, self.others[mine] - own.start
        lo, last, start = self.lo[inside] - offset, self.hi[inside] - offset - 1, self.start[mine]
        hazard = running_total(steps * self.observed[cells])
        # A step of log K scales every later step of those who have already failed.
        failed = features[:, others] * self._others_mass[mine]
        gone = np.cumsum([np.bincount(start - offset - 1, v, steps.shape[1]) for v in failed], 1)
        effect = np.vstack([gone, -np.einsum("dk,dk->k", gone, hazard[:, 1:])])
        arriving, surviving = (effect * rate[cells] for rate in self._rates)
        staying = running_total(arriving - surviving)
        censored = self.watched[inside] == self.hi[inside]
        d, n = features.shape
        state = np.zeros((d + 2, 2 * n))
        state[:-1, members] = arriving[:, lo - 1] - staying[:, lo]
        state[:-1, n + members] = staying[:, last] - surviving[:, last] * censored
        state[-1, members], state[-1, n + members] = 1.0, -1.0
        weighted = features[:, others] * self.others_weight[mine]
        state[:d, n + others] += weighted
        state[d, n + others] -= np.einsum("dn,dn->n", weighted, hazard[:, start - offset])
        while_at_risk = np.einsum("dt,dt->t", staying[:d, done], now) + staying[d, done]
        return Changes(np.delete(state, d, axis=0), state[d], np.vstack([now, while_at_risk]))


class SubdistributionRiskSets(RiskSets):
    """Risk sets for one cause, with weights estimated within each stratum and group.

    Where failures and censorings tie, the failures come first, as in R's ``finegray``. With that
    order, a fit without covariates or groups is the Aalen-Johansen estimate.

    Parameters
    ----------
    group : (rows,), optional
        The censoring group of each of the problem's rows.
    martingale : bool
        Take the influence on K from the censoring's Nelson-Aalen estimate, as Fine and Gray do.
        It differs from the derivative of K by one part in the number at risk.
    """

    extended = True

    def __init__(
        self,
        grid: Grid,
        rows: Rows,
        cause: int,
        group: np.ndarray | None = None,
        martingale: bool = False,
    ) -> None:
        super().__init__(grid, rows)
        self.martingale, self.censored = martingale, rows.status == 0
        self.competing = ~self.censored & (rows.status != cause)
        self.others = np.flatnonzero(self.competing)
        # One past the last cell in which each row could have been censored.
        self.watched = rows.hi - ~self.censored
        self.stratum_end = np.repeat(grid.offsets[1:], np.diff(grid.offsets))
        # The last cell of a stratum has nobody left whose weight it could change.
        self.followed = np.ones(len(grid), dtype=bool)
        self.followed[grid.offsets[1:] - 1] = False
        self._group = rows.level if group is None else group[rows.source]
        if group is not None and rows.level is not None:
            self._group = group[rows.source] * rows.intercepts + rows.level

    @cached_property
    def groups(self) -> list[CensoringGroup]:
        """The groups in which anyone fails of another cause; no other has weights."""
        if self._group is None:
            return [CensoringGroup(self, np.arange(len(self.rows)))]
        codes = np.unique(self._group[self.others])
        return [CensoringGroup(self, np.flatnonzero(self._group == code)) for code in codes]

    @cached_property
    def row_end(self) -> np.ndarray:
        """(rows,): one past the last cell of each row's stratum."""
        return self.stratum_end[self.rows.hi - 1]

    @property
    def failed(self) -> np.ndarray:
        """(rows,): whether each row fails of the cause."""
        return ~self.censored & ~self.competing

    @property
    def copies(self) -> np.ndarray:
        """(rows,): how many subjects each row is."""
        return np.ones(len(self.rows)) if self.rows.counts is None else self.rows.counts

    def ended_early(self, share: float) -> np.ndarray:
        """Return when groups die out, once the gaps of all groups and strata add up to matter."""
        times, gaps = np.hstack([group.gaps() for group in self.groups])
        # Among few events such a gap opens by chance, and is small beside the standard errors.
        share = max(share, 0.5 / np.sqrt(self.copies @ self.failed))
        order = np.argsort(times)
        return times[order][gaps[order].cumsum() > share]

    def entered_late(self, hazard: float) -> np.ndarray:
        """Return when groups begin to enter, after this much hazard of the other causes.

        The earlier groups keep those failures in the risk sets, and the later ones have none.
        """
        if self._group is None:
            return np.empty(0)
        rows, size = self.rows, len(self.grid)
        failed = np.bincount(rows.hi[self.others] - 1, self.weight[self.others], size)
        total = running_total(ratio(failed, range_sums(rows.lo, rows.hi, self.weight, size)))
        order = np.lexsort((rows.lo, self._group, self.row_end))
        changes = np.diff(self._group[order]) | np.diff(self.row_end[order])
        first = rows.lo[order[np.r_[True, changes != 0]]]
        opening = self.grid.offsets[self.grid.offsets.searchsorted(first, "right") - 1]
        return self.grid.left[first[total[first] - total[opening] > hazard]]

    def runs(self, lines: int) -> list[Run]:
        """Return the whole grid, which these sums cannot cut."""
        return [self.whole]

    @cached_property
    def size(self) -> np.ndarray:
        """The number at risk; with x, whose rank it bounds, the ``others`` count too."""
        out, size = self.own_size, len(self.grid) + 1
        for group in self.groups if self.rows.x is not None else ():
            change = np.bincount(group.start, None, size) - np.bincount(group.stop, None, size)
            out = out + change.cumsum()[:-1] * (group.observed > 0)
        return out

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        out = super().sums(values, factor)
        for group in self.groups:
            own = values[..., group.others] * (1.0 if factor is None else factor[group.others])
            out = out + by_line(group.sums, own, len(self.grid))
        return out

    def later_integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values over each row's time at risk after it fails."""
        out = np.zeros(len(self.rows))
        for group in self.groups:
            out[group.others] = group.remaining(values)[group.start - 1] * group.others_weight
        return out

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values, the last axis, over each row's time at risk."""
        return self.own_integrals(values) + by_line(self.later_integrals, values, len(self.rows))

    def weights_influence(self, terms: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return each row's influence, through the weights, on a sum over all the risk sets.

        What is summed is, over the ``terms``, a value for the row times a value for the cell.
        """
        out = np.zeros(len(self.rows))
        for group in self.groups:
            slopes = sum(group.gone(row[group.others]) * group.remaining(c) for row, c in terms)
            out[group.members] = group.influence(np.asarray(slopes))
        return out

    def changes(
        self,
        cells: slice,
        features: np.ndarray,
        steps: np.ndarray,
        done: np.ndarray,
        up_to: Callable[[np.ndarray], np.ndarray],
    ) -> Changes:
        """Return what the weights add to the influences on one stratum's curve.

        That is the time which the ``others`` stay at risk, and every row's influence on K. While
        at risk, a row adds its (d, rows) ``features`` times the (d, cells) ``steps``. The times
        have completed ``done`` cells, and ``up_to(K)`` sums the steps times K up to each.
        """
        size = 2 * features.shape[1]
        parts = [Changes(np.empty((0, size)), np.zeros(size), np.empty((0, len(done))))]
        for group in self.groups:
            if ((group.start > cells.start) & (group.start < cells.stop)).any():
                now = up_to(group.observed[cells])
                parts.append(group.changes(cells, features, steps, done, now))
        slopes, levels, loadings = zip(*parts, strict=True)
        return Changes(np.vstack(slopes), np.sum(levels, axis=0), np.vstack(loadings))
