"""Tests of linear hypotheses that agree with a frailty fit's p-values and intervals."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from ..._support.warnings import DataWarning, warn
from ._inference import FrailtyInference


class FrailtyContrasts(FrailtyInference):
    """Results whose tests of one parameter use the profile likelihood."""

    def _pvalue_at(self, place: int, value: float) -> float | None:
        """Return the p-value for one value of one parameter; None where it is Wald's."""
        ridge = self._ridge
        if value == 0:
            return float(self.pvalues.iloc[place])
        if ridge is None:
            return None
        if place < self.df_model - 1:
            return float(special.chdtrc(1, ridge.statistics(np.array([value]))[place]))
        root = abs(float(np.interp(value, ridge.thetas, ridge.roots)))
        wald = abs(value - self._theta) / self._theta_se
        if not 0 < value <= ridge.thetas[-1]:
            root = max(root, wald)
        return float(2 * special.ndtr(-(root if self._profile_suffices else min(root, wald))))

    def _single_parameters(self, hypothesis: Any) -> dict[int, tuple[int, float, float]]:
        """Return the place, multiplier and value of each row that is about one parameter."""
        _, matrix, values = self._on_arrays(hypothesis)
        values = np.broadcast_to(np.ravel(values), len(matrix))
        rows, places = np.nonzero(matrix * (np.count_nonzero(matrix, axis=1) == 1)[:, None])
        return {
            i: (j, matrix[i, j], values[i] / matrix[i, j])
            for i, j in zip(rows.tolist(), places.tolist(), strict=True)
        }

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        One about a single parameter has the p-value and interval of ``pvalues`` and ``conf_int``.
        Any other, or any with ``cov_p`` or ``use_t``, has Wald's.

        Parameters
        ----------
        r_matrix, cov_p, use_t
            As for ``AdditiveHazardsResults.t_test``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = super().t_test(r_matrix, cov_p, use_t)
        if not self.model._has_frailty or cov_p is not None or use_t:
            return test
        rows, pvalues = self._single_parameters(r_matrix), np.array(test.pvalue, ndmin=1)
        for row, (place, _, value) in rows.items():
            if (p := self._pvalue_at(place, value)) is not None:
                pvalues[row] = p
        test.pvalue = np.squeeze(pvalues)
        test.conf_int = partial(self._contrast_limits, copy.copy(test), rows)
        return test

    def _contrast_limits(
        self, wald: ContrastResults, rows: dict[int, tuple[int, float, float]], alpha: float = 0.05
    ) -> np.ndarray:
        limits = wald.conf_int(alpha)
        for row, (place, multiplier, _) in rows.items():
            limits[row] = np.sort(multiplier * self.conf_int(alpha).to_numpy()[place])
        return limits

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        A lone hypothesis about one parameter has the p-value of ``t_test``. A joint one that
        fixes theta gives a warning, since its estimate is far from normal.

        Parameters
        ----------
        r_matrix, cov_p, invcov, use_f, df_constraints, scalar
            As for ``AdditiveHazardsResults.wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)
        if not self.model._has_frailty or cov_p is not None or invcov is not None:
            return test
        matrix = self._on_arrays(r_matrix)[1]
        if len(matrix) == 1:
            test.pvalue = self.t_test(r_matrix).pvalue[()]
        elif matrix[:, -1].any():
            warn(
                "The estimate of theta is far from normal, so a joint Wald test of it is "
                "unreliable. Use frailty_test or compare_lr_test.",
                DataWarning,
            )
        return test
