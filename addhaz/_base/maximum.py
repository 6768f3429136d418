"""What the results of any maximised likelihood have, whichever way it was maximised."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._formula import NewRows
from .._support.warnings import ConvergenceWarning, warn
from .curves import CurveResults


class MaximumResults(CurveResults):
    """Results whose record has ``llf`` and ``converged``."""

    @property
    def _n_params(self) -> int:
        """The number of parameters, those of the baseline included."""
        raise NotImplementedError

    @property
    def llf(self) -> float:
        """The maximised log-likelihood, in which sampling weights act as counts."""
        return self._record["llf"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting any parameters of the baseline."""
        return 2 * (self._n_params - self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with ``nobs`` as the sample size."""
        return float(np.log(self.nobs)) * self._n_params - 2 * self.llf

    @property
    def converged(self) -> bool:
        """Whether the estimate was verified to be a finite maximum, within any constraints."""
        return self._record["converged"]

    def _warn_unless_converged(self) -> None:
        if not self.converged:
            warn(
                "The fit did not converge, so nothing computed from it can be trusted.",
                ConvergenceWarning,
            )

    def _require_maximum(self, what: str) -> None:
        if not self.converged:
            raise ValueError(f"The fit did not converge, so it has no {what}. See its summary.")

    def _on_arrays(self, hypothesis: Any) -> tuple[Any, np.ndarray, np.ndarray]:
        self._require_maximum("standard errors to test with")
        return super()._on_arrays(hypothesis)

    def _new_rows(self, newdata: Any, strata: Any, need_strata: bool = True) -> NewRows:
        self._warn_unless_converged()
        return super()._new_rows(newdata, strata, need_strata)
