"""Influences on a subdistribution fit, allowing for the censoring weights being estimated."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..risk_sets.fine_gray import FineGrayRiskSets, running_from
from ..risk_sets.grid import GridTimes, running_total
from ..risk_sets.sums import Run
from .fit import Fit


class FineGrayFit(Fit):
    """A fit whose influences allow for G having been estimated."""

    @cached_property
    def risk(self) -> FineGrayRiskSets:
        """The risk sets."""
        assert isinstance(self.projection.risk, FineGrayRiskSets)
        return self.projection.risk

    def influences_by_run(self) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield each run in turn, with the ``influences`` of its rows."""
        risk, projection, rows = self.risk, self.projection, self.rows
        runs, mean, predictor = projection.runs, projection.slopes[0], self.predictor
        square = projection.square * risk.uncensored
        steps = self.scaled_jumps[0] * risk.uncensored + self.drift[0] * square
        every_cell, every_row = np.ones(len(projection.grid)), np.ones(len(rows))
        hazard_of, time_of = (risk.remaining(runs, every_cell, v) for v in (steps, square))
        mass_of, excess_of = (risk.over_others(runs, v) for v in (every_row, predictor))
        batches = [
            (
                j,
                [risk.remaining(runs, mean[j], v) for v in (steps, square)],
                [risk.over_others(runs, rows.z[j], v) for v in (None, predictor)],
            )
            for j in projection.batches
        ]
        carried = np.zeros(projection.p)
        for run, out in super().influences_by_run():
            own, start = run.among(risk.others), run.rows.start
            others, censored = risk.others[own], np.flatnonzero(risk.censored[run.rows])
            after = rows.hi[run.rows][censored]
            # What remains is summed after each of the others, and then after each censoring.
            begin = np.concatenate([risk.start[own], after])
            failures, censorings = slice(len(others)), slice(len(others), None)
            hazard, time = hazard_of(run, begin), time_of(run, begin)
            own_predictor = predictor[others]
            own_hazard = hazard[failures] + own_predictor * time[failures]
            mass, excess = mass_of(run, after), excess_of(run, after)
            per_survivor = risk.per_survivor[after - 1]
            # Each censoring's part of its cell's rate, and how many precede each row's two ends.
            share = risk.weighted(per_survivor * (1 - risk.rate[after - 1]), censored + start)
            first_cell, size = run.cells.start, run.cells.stop - run.cells.start
            before = np.cumsum(np.bincount(after - first_cell, minlength=size + 1))
            last, places = before[risk.watched[run.rows] - first_cell], others - start
            for j, remaining, over_others in batches:
                by_hazard, by_time = (sums(run, begin) for sums in remaining)
                later = rows.z[j].take(others, axis=1, mode="clip") * own_hazard
                later -= by_hazard[:, failures] + own_predictor * by_time[:, failures]
                later *= risk.others_weight[own]
                # A censoring lowers the weight, in every later cell, of every row that has failed.
                per_censoring = per_survivor * (
                    over_others[0](run, after) * hazard[censorings]
                    + over_others[1](run, after) * time[censorings]
                    - mass * by_hazard[:, censorings]
                    - excess * by_time[:, censorings]
                )
                compensator = running_from(per_censoring, share, carried[j])
                carried[j] = compensator[:, -1]
                out[j] -= compensator.take(last, axis=1, mode="clip")
                if len(projection.grid.offsets) > 2:
                    out[j] += compensator.take(before[rows.lo], axis=1)
                for line, lost, gained in zip(out[j], later, per_censoring, strict=True):
                    line[places] -= lost
                    line[censored] += gained
            yield run, out

    def censoring_terms(
        self, cells: slice, at: GridTimes, features: np.ndarray, jumps: np.ndarray,
        rates: np.ndarray, length: np.ndarray,
    ) -> tuple[np.ndarray, ...]:  # fmt: skip
        """Return a curve's further features at entry and at exit, level at exit and loadings.

        They carry two things: the time that a row which failed of another cause stays at risk,
        and every row's influence on the censoring weights.
        """
        risk, own = self.risk, self.rows.leaving_in(cells)
        uncensored, rate = risk.uncensored[cells], risk.rate[cells]
        hi, watched = self.rows.hi[own] - cells.start, risk.watched[own] - cells.start
        mine = slice(*np.searchsorted(risk.others, [own.start, own.stop]))
        others = risk.others[mine] - own.start
        weighted = features[:, others] * risk.others_weight[mine]
        hazard = running_total((jumps + rates * length) * uncensored)

        # How one censoring in each cell changes the weighted features of the others.
        failed = [
            np.bincount(hi[others] - 1, v * risk.others_mass[mine], len(uncensored))
            for v in weighted
        ]
        effect = np.cumsum(failed, axis=1) * risk.per_survivor[cells]
        accrued = np.einsum("dk,dk->k", effect, hazard[:, 1:])
        expected, expected_accrued = running_total(effect * rate), running_total(accrued * rate)
        kept = expected[:, watched] - effect[:, hi - 1] * risk.censored[own]
        level = accrued[hi - 1] * risk.censored[own] - expected_accrued[watched]
        kept[:, others] += weighted
        level[others] -= np.einsum("dn,dn->n", weighted, hazard[:, hi[others]])

        now = at.total(jumps * uncensored, rates * uncensored, length)
        while_at_risk = np.einsum("dt,dt->t", expected[:, at.done], now) - expected_accrued[at.done]
        ones = np.ones((1, len(hi)))
        entering = np.vstack([np.zeros_like(kept), ones])
        return entering, np.vstack([kept, -ones]), level, np.vstack([now, while_at_risk])
