"""Each subject's own frailty, given their follow-up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from ..._engines import likelihood as engine
from ..._support.options import probability
from ._inference import FrailtyInference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FrailtyPosterior(FrailtyInference):
    """Results that predict the subjects' frailties."""

    def predict_frailty(self) -> pd.Series:
        """Return each subject's expected frailty, given their own follow-up.

        Returns
        -------
        Series
            On the index of the rows used. Above 1 is frailer than the covariates suggest.
        """
        return self.frailty_frame()["frailty"]

    def frailty_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each subject's posterior frailty, at the estimated parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals hold ``1 - alpha`` of each posterior gamma distribution.

        Returns
        -------
        DataFrame
            ``frailty`` (the mean), ``sd``, ``lower`` and ``upper``.
        """
        theta = self._theta
        probability("alpha", alpha)
        self._warn_unless_converged()
        mean, sd, _ = engine.posterior_frailty(self._fitted, self._transitions)
        shape = (mean / sd) ** 2 if theta else None
        lower, upper = (
            mean if shape is None else mean / shape * special.gammaincinv(shape, level)
            for level in (alpha / 2, 1 - alpha / 2)
        )
        return pd.DataFrame(
            {"frailty": mean, "sd": sd, "lower": lower, "upper": upper}, self._sample.index
        )

    def plot_frailty(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the subjects' posterior frailties in increasing order, with their intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            As for ``frailty_frame``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._output.plots.states import caterpillar

        return caterpillar(self.frailty_frame(alpha), ax)
