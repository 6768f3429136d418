"""Influences on a subdistribution fit, allowing for the censoring weights being estimated."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..risk_sets.fine_gray import FineGrayRiskSets, running_from
from ..risk_sets.runs import Run
from ..risk_sets.subdistribution import SubdistributionRiskSets
from .fit import Fit


class FineGrayFit(Fit):
    """A fit whose influences allow for G having been estimated."""

    @cached_property
    def risk(self) -> SubdistributionRiskSets:
        """The risk sets."""
        assert isinstance(self.projection.risk, SubdistributionRiskSets)
        return self.projection.risk

    def influences_by_run(self) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield each run in turn, with the ``influences`` of its rows."""
        if isinstance(self.risk, FineGrayRiskSets):
            return self._pooled_influences(self.risk)
        return ((run, own + self._through_weights()) for run, own in super().influences_by_run())

    def _through_weights(self) -> np.ndarray:
        """Return (p, rows): the influence of staying on after failure, and of estimating K.

        While it stays on, a row adds -r_i (x_i'steps + z_i'b g^2 dt), with r_i = z_i - slopes'x_i.
        Each term of that product is a value for the row times a value for the cell.
        """
        risk, projection, rows = self.risk, self.projection, self.rows
        x = np.ones((1, len(rows))) if rows.x is None else rows.x
        steps = self.scaled_jumps + self.drift * projection.square
        hazard = [*zip(x, steps, strict=True), (self.predictor, projection.square)]
        out = np.empty(rows.z.shape)
        for j, z in enumerate(rows.z):
            terms = [(-z * row, cell) for row, cell in hazard]
            for column, slope in zip(x, projection.slopes[:, j], strict=True):
                terms += [(column * row, slope * cell) for row, cell in hazard]
            out[j] = sum(row * risk.later_integrals(cell) for row, cell in terms)
            out[j] += risk.weights_influence(terms)
        return out

    def _pooled_influences(self, risk: FineGrayRiskSets) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield the same influences where x is 1 and K is G, a run at a time."""
        projection, rows = self.projection, self.rows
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
