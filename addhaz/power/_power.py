"""Power and sample size of a two-arm trial under additive hazards."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._output.plots.power import power_curves
from .._support.options import count, one_of, positive
from .._support.pickling import Public
from ._analyses import ANALYSES
from ._design import Design, broadcast, shaped, single, warn_if_rough
from ._pilot import pilot_baseline
from ._simulation import SimulatedPower, simulate
from ._solving import split

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AdditiveHazardsPower(Design, metaclass=Public):
    """Power and sample size of a trial in which one arm has a constant excess hazard.

    Arm 0 has cumulative hazard ``(t / scale) ** shape``, and the hazard of arm 1 is higher by
    ``effect``, in events per unit of time. Both are censored alike. The power is that of a Wald
    test, from the large-sample variance at the true effect.

    Parameters
    ----------
    scale, shape : float
        The Weibull baseline. With a shape above 1 its hazard starts at 0 and nothing can be
        taken from it, so arm 0 must be the arm with the lower hazard.
    censoring : frozen scipy distribution or {"exponential", "uniform", "weibull"}, optional
        The distribution of censoring times, or a family to calibrate to ``event_fraction``.
        The uniform family starts at 0, and the Weibull family has the baseline's shape.
    followup : float, optional
        Everyone still at risk is censored at this time.
    event_fraction : float, optional
        The expected share of all subjects with an event. The censoring is calibrated to it
        anew at each effect.
    ratio : float, default 1
        The size of arm 1 over that of arm 0.
    test : {"weibull", "lin-ying"}
        The planned analysis: ``ParametricAdditiveHazards`` or ``AdditiveHazards``.

    Notes
    -----
    With a shape well above 1, the two-sided Weibull test rejects a true null too often, through
    negative estimates. Plan for ``alternative="greater"`` at half the size, which needs the
    same sample, or for ``test="lin-ying"``.

    References
    ----------
    Chen, L., Xiong, C., Miller, J. P. and Gao, F. (2012). Power and sample size calculations
    with the additive hazards model.

    Examples
    --------
    >>> from scipy import stats
    >>> design = AdditiveHazardsPower(5, 2, censoring=stats.uniform(0, 7))
    >>> round(design.power(effect=0.1, nobs=190), 3)
    0.827
    """

    @classmethod
    def from_results(
        cls,
        pilot: Any,
        *,
        censoring: Any = None,
        followup: float | None = None,
        event_fraction: float | None = None,
        ratio: float = 1,
        test: str = "weibull",
    ) -> AdditiveHazardsPower:
        """Take the baseline from a pilot study. Its effect and its censoring are not taken.

        Parameters
        ----------
        pilot : ParametricAdditiveHazardsResults
            A Weibull or exponential fit whose only term, if it has one, is the arm, coded 0
            and 1. Its estimates are treated as known.
        censoring, followup, event_fraction, ratio, test
            As for the class.

        Returns
        -------
        AdditiveHazardsPower
        """
        return cls(
            *pilot_baseline(pilot),
            censoring=censoring,
            followup=followup,
            event_fraction=event_fraction,
            ratio=ratio,
            test=test,
        )

    def power(
        self,
        effect: Any,
        nobs: Any,
        alpha: Any = 0.05,
        *,
        alternative: str | None = None,
        margin: Any = None,
        tau: float | None = None,
    ) -> Any:
        """Return the power.

        Parameters
        ----------
        effect : float or array_like
            The true hazard of arm 1 less that of arm 0.
        nobs : float or array_like
            The subjects in both arms together.
        alpha : float or array_like, default 0.05
            The size of the test.
        alternative : {"two-sided", "less", "greater", "equivalence"}, optional
            What is to be shown. Without a margin: that the effect is not 0 (the default), below
            0 or above it. With one: that it is within ``margin / tau`` of 0 (the default), below
            ``margin / tau``, or above ``-margin / tau``.
        margin : float or array_like, optional
            Gives the power of ``equivalence_test`` with this margin on the cumulative hazard.
        tau : float, optional
            The time up to which the margin must hold. By default the longest possible follow-up;
            it must be given if that is unlimited, or if ``censoring="uniform"`` is to decide it.

        Returns
        -------
        float or ndarray
            Arrays are broadcast against each other.

        Warns
        -----
        DataWarning
            If the estimate rests on too few events for a large-sample power.
        """
        return self.solve_power(
            effect, nobs, None, alpha, alternative=alternative, margin=margin, tau=tau
        )

    def solve_power(
        self,
        effect: Any = None,
        nobs: Any = None,
        power: Any = None,
        alpha: Any = 0.05,
        *,
        alternative: str | None = None,
        margin: Any = None,
        tau: float | None = None,
    ) -> Any:
        """Return whichever of ``effect``, ``nobs`` and ``power`` is left out.

        Parameters
        ----------
        effect, nobs, alpha, alternative, margin, tau
            As for ``power``.
        power : float or array_like, optional
            The chance of showing the alternative.

        Returns
        -------
        float or ndarray
            A sample size is the total and, as in statsmodels, is not rounded: ``summary_frame``
            gives whole arms. An effect is the one nearest the null hypothesis that has the
            power; for a two-sided or an equivalence test, the positive one.
        """
        found, shape = self._solve(effect, nobs, power, alpha, alternative, margin, tau)
        warn_if_rough(found)
        if effect is None:
            return shaped([s.trial.effect for s in found], shape)
        return shaped([s.nobs if nobs is None else s.power for s in found], shape)

    def summary_frame(
        self,
        effect: Any = None,
        nobs: Any = None,
        power: Any = None,
        alpha: Any = 0.05,
        *,
        alternative: str | None = None,
        margin: Any = None,
        tau: float | None = None,
    ) -> pd.DataFrame:
        """Solve as ``solve_power`` does, for whole subjects in each arm.

        Parameters
        ----------
        effect, nobs, power, alpha, alternative, margin, tau
            As for ``solve_power``.

        Returns
        -------
        DataFrame
            A row for each design: ``effect``, any ``margin``, ``alpha``, ``nobs``, the arms
            ``nobs0`` and ``nobs1``, and the expected ``events`` and ``power`` of those arms. Arms
            that are solved for are rounded up.
        """
        found, shape = self._solve(effect, nobs, power, alpha, alternative, margin, tau, whole=True)
        warn_if_rough(found)
        table = pd.DataFrame(
            [
                (s.trial.effect, s.hypothesis.alpha, round(s.nobs), *arms, s.events, s.power)
                for s in found
                for arms in [split(s.nobs, s.trial.ratio)]
            ],
            columns=["effect", "alpha", "nobs", "nobs0", "nobs1", "events", "power"],
        )
        if margin is not None:
            table.insert(1, "margin", np.broadcast_to(margin, shape).flatten())
        return table

    def expected_events(self, effect: Any, nobs: Any) -> Any:
        """Return the expected number of events in both arms together.

        At the sample size from ``solve_power``, this is the number of events needed.

        Parameters
        ----------
        effect, nobs
            As for ``power``.

        Returns
        -------
        float or ndarray
        """
        cells, shape = broadcast(effect=effect, nobs=nobs)
        shares = {b: self._trial(single("effect", b)).event_fraction() for b in dict(cells)}
        return shaped([positive("nobs", n) * shares[b] for b, n in cells], shape)

    def censoring_distribution(self, effect: float) -> Any:
        """Return the censoring that the design assumes, apart from ``followup``.

        Parameters
        ----------
        effect : float
            The effect at which a family is calibrated to ``event_fraction``.

        Returns
        -------
        frozen scipy distribution or None
        """
        return self._trial(single("effect", effect)).censoring

    def simulate_power(
        self,
        effect: float,
        nobs: int,
        alpha: float = 0.05,
        *,
        alternative: str | None = None,
        margin: float | None = None,
        tau: float | None = None,
        test: str | None = None,
        n_reps: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> SimulatedPower:
        """Draw synthetic trials with arms of fixed size, and analyse each by a Wald test.

        Parameters
        ----------
        effect, nobs, alpha, alternative, margin, tau
            As for ``power``. Each must be a single number, and the sample size a whole one.
        test : {"weibull", "lin-ying", "cox"}, optional
            The analysis; by default the design's. One seed gives each the same trials.
        n_reps : int, default 1000
            The number of trials.
        rng : int or numpy.random.Generator, optional
            The seed.
        n_jobs : int, optional
            The number of processes; -1 uses every core. It never changes the result.
        progress : bool, default True
            Show a progress bar once the trials have run for a few seconds.

        Returns
        -------
        SimulatedPower

        Warns
        -----
        ConvergenceWarning
            If any trial could not be analysed. Such a trial counts as showing nothing.
        """
        test = self.test if test is None else one_of("test", test, ANALYSES)
        if test == "cox" and margin is not None:
            raise ValueError(
                "A margin on the cumulative hazard does not apply to a hazard ratio. Use "
                "test='weibull' or 'lin-ying'."
            )
        hypothesis = self._hypothesis(alternative, alpha, margin, tau)
        arms = split(positive("nobs", nobs), self.ratio)
        trial, n_reps = self._trial(single("effect", effect)), count("n_reps", n_reps, 2)
        return simulate(trial, arms, hypothesis, test, n_reps, rng, n_jobs, progress)

    def plot_power(
        self,
        effect: Any,
        nobs: Any,
        alpha: float = 0.05,
        *,
        dep_var: str = "nobs",
        alternative: str | None = None,
        margin: float | None = None,
        tau: float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw power curves, dotted where they rest on too few events to be trusted.

        Parameters
        ----------
        effect, nobs : float or array_like
            One runs along the horizontal axis, and each value of the other gets a curve.
        alpha, alternative, margin, tau
            As for ``power``. Each must be a single value.
        dep_var : {"nobs", "effect"}
            Which is on the horizontal axis.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._hypothesis(alternative, alpha, margin, tau)
        broadcast(effect=effect), broadcast(nobs=nobs)
        by_size = one_of("dep_var", dep_var, ("nobs", "effect")) == "nobs"
        along, each = (nobs, effect) if by_size else (effect, nobs)
        along, each = np.unique(along), np.ravel(each)[:, None]
        if len(along) < 2:
            raise ValueError(
                f"A curve needs several values of {dep_var}. Give a list, or change dep_var."
            )
        effect, nobs = (each, along) if by_size else (along, each)
        found, shape = self._solve(effect, nobs, None, alpha, alternative, margin, tau)
        return power_curves(
            along,
            np.reshape([s.power for s in found], shape),
            np.reshape([s.rough for s in found], shape),
            [f"effect {v:g}" if by_size else f"{v:,g} subjects" for v in each.flat],
            "Subjects in both arms" if by_size else "Excess hazard of arm 1",
            ax,
        )
