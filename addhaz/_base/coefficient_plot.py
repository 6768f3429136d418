"""The forest plot of a fit's coefficients. ``Results`` takes it as a method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from .._output.plots.axes import outcome_title
from .._output.plots.forest import Forest, ForestLine, forests
from .._output.summary import in_person_time
from .model import Model
from .term_labels import aliases_of, checked_labels, readable, reference_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class HoldsCoefficients(Protocol):
    """Results, as far as the plot needs them."""

    model: Model

    def summary_frame(self, alpha: float, per: float) -> pd.DataFrame: ...

    def _place(self, name: str) -> int: ...

    def _unit(self, per: float) -> str: ...


def plot_coefficients(
    self: HoldsCoefficients,
    terms: Sequence[str] | None = None,
    *,
    alpha: float = 0.05,
    per: float = 1,
    labels: Mapping[str, str] | None = None,
    reference: bool = True,
    xlabel: str | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a forest plot of the coefficients, with each estimate and interval beside its line.

    Hazard ratios and odds ratios are drawn as ratios, on a logarithmic axis.

    Parameters
    ----------
    terms : list of str, optional
        The parameters or terms to show, from the top down. By default every excess risk or, if
        there is none, every ratio.
    alpha : float, default 0.05
        The intervals have level ``1 - alpha``.
    per : float, default 1
        Show excess events per this many units of person-time.
    labels : dict, optional
        New names for variables or for single lines, as in ``{"sex": "Sex"}``.
    reference : bool, default True
        Give each factor's reference level a line.
    xlabel : str, optional
        The label of the axis. By default it says what the estimates measure.
    time_unit : str, optional
        The unit of the time column, such as ``"year"``, for that label. It converts nothing.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parameters, places = self.model._parameters, _places(self, terms)
    scales = {parameters[j].scale for j in places}
    is_ratio = len(scales) == 1 and min(scales).startswith("log ")
    default = min(scales)[4:].capitalize() if is_ratio else "Estimate"
    if scales == {"excess"}:
        default = in_person_time(self._unit(per), time_unit)
    elif not is_ratio and any(scale.startswith("log ") for scale in scales):
        default += ", with ratios as logs"

    references = reference_columns(self.model._sample) if reference else {}
    frame = self.summary_frame(alpha, per)[["coef", "ci_lower", "ci_upper"]].to_numpy()
    rows: dict[tuple[Any, str], tuple[Any, ...]] = {}
    for j in places:
        name, _, outcome, _ = parameters[j]
        if name in references:
            rows.setdefault((outcome, references[name]), ())
        rows[outcome, name] = frame[j, 0], tuple(frame[j, 1:])
    known = [alias for outcome, name in rows for alias in aliases_of(name)]
    renamed = checked_labels(labels, known + [str(o) for o, _ in rows if o is not None])
    lines = []
    for (outcome, name), numbers in rows.items():
        prefix = "" if outcome is None else f"{renamed.get(outcome, outcome_title(outcome))}, "
        lines.append(ForestLine(prefix + readable(name, renamed), *numbers))
    return forests({"": Forest(lines, default if xlabel is None else xlabel, is_ratio)}, alpha, ax)


def _places(results: HoldsCoefficients, terms: Sequence[str] | None) -> list[int]:
    model = results.model
    if terms is None:
        scales = [parameter.scale for parameter in model._parameters]
        places = [j for j, scale in enumerate(scales) if scale == "excess"]
        places = places or [j for j, scale in enumerate(scales) if scale != "variance"]
    else:
        names = [terms] if isinstance(terms, str) else terms
        places = [j for name in names for j in model._terms.get(name) or [results._place(name)]]
    if not places:
        raise ValueError("The model has no constant effects to plot.")
    return places
