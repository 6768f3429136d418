"""The default size of a baseline whose events are known only to lie in intervals."""

from __future__ import annotations

import numpy as np

from .baselines import Baseline
from .curves import Array
from .knots import default_size, make_baseline

# Every shape that the baseline can take must have this many events' worth of information or, where
# events are scarce, this share of what exact times would give.
_LEAST_INFORMATION, _LEAST_SHARE = 0.5, 0.1
_BARELY = 1e-5
# A spline of illness needs at least the first number of coefficients to follow a peak, and so not
# to bias theta. Knots at the visits are tried for up to the second.
FEWEST_FOR_A_PEAK, _AMPLE = 6, 7
_PLACES = np.arange(1, 16, 2) / 16


def resolved_baseline(
    kind: str,
    knots: int | Array | None,
    left: Array,
    right: Array,
    counts: Array,
    lower: float,
    upper: float,
    size: float | None = None,
    *,
    flexible: bool = False,
) -> Baseline:
    """Return `make_baseline`, by default with no more coefficients than the intervals reveal.

    Visits at fixed times reveal only the hazard's integral between them, however large the sample.
    A `flexible` baseline keeps every shape that they reveal at all, and its knots come earlier, at
    the middles of the intervals: in an illness-death model, stiffness is taken for frailty.
    """
    times = (left + right) / 2 if flexible and kind == "spline" else right
    least = _BARELY if flexible else _LEAST_INFORMATION
    baseline = make_baseline(kind, knots, times, counts, lower, upper, size)
    wide = right - left > 1e-3 * (upper - lower)
    if knots is not None or kind in ("exponential", "weibull") or not wide.any():
        return baseline

    def is_revealed(baseline: Baseline) -> bool:
        flat = np.ones(baseline.size)
        means = baseline.hazard(right).jacobian(flat)
        spans = baseline.cumulative(left[wide], right[wide]).jacobian(flat)
        means[wide] = spans / (right - left)[wide, None]
        exact = np.zeros((flat.size, flat.size))
        for place in _PLACES:
            basis = baseline.hazard(left + place * (right - left)).jacobian(flat)
            exact += (basis.T * counts) @ basis / _PLACES.size
        values, shapes = np.linalg.eigh(_LEAST_SHARE * exact)
        needed = (shapes * (values / (1 + values / least))) @ shapes.T
        return bool(np.linalg.eigvalsh((means.T * counts) @ means - needed)[0] >= -1e-9)

    most = int(size or default_size(counts.sum()))
    for smaller in range(most, 0, -1):
        baseline = make_baseline(kind, None, times, counts, lower, upper, smaller)
        if is_revealed(baseline):
            break
    if not (flexible and kind == "spline" and smaller < most and baseline.size < _AMPLE):
        return baseline
    # Where a few visits find most events, quantiles crowd into spans that cannot resolve them.
    visits, which = np.unique(right[right < upper], return_inverse=True)
    busiest = visits[np.argsort(-np.bincount(which, counts[right < upper]), kind="stable")]
    for n_knots in range(min(min(most, _AMPLE) - 4, visits.size), max(baseline.size - 4, 0), -1):
        other = make_baseline(kind, np.sort(busiest[:n_knots]), times, counts, lower, upper)
        if is_revealed(other):
            return other
    return baseline
