"""The Cox and grouped-time likelihoods from their definitions, and numerical derivatives.

Nothing here shares code with the package, or cares about speed.
"""

import numpy as np


def jacobian(function, x, step=1e-5):
    """Return the derivatives of ``function``, with those in each of ``x`` along the first axis."""
    x = np.asarray(x, float)
    return np.array(
        [
            (np.asarray(function(x + h)) - function(x - h)) / (2 * step)
            for h in step * np.eye(len(x))
        ]
    )


def cox_steps(data, beta, ties):
    """Yield each step's stratum, time, the log risk of those who fail, its weight and divisor."""
    predictor, w = data[["a", "b"]].to_numpy() @ beta, data.w.to_numpy()
    start, stop, event, strata = (data[c].to_numpy() for c in ("start", "stop", "event", "s"))
    risk = w * np.exp(predictor)
    for s, t in sorted(set(zip(strata[event == 1], stop[event == 1], strict=True))):
        at_risk = (strata == s) & (start < t) & (t <= stop)
        fail = at_risk & (stop == t) & (event == 1)
        d = fail.sum()
        for k in range(d):
            divisor = risk[at_risk].sum() - (ties == "efron") * k / d * risk[fail].sum()
            yield s, t, w[fail] @ predictor[fail] / d, w[fail].mean(), divisor


def cox_llf(data, beta, ties):
    return sum(own - w * np.log(divisor) for _, _, own, w, divisor in cox_steps(data, beta, ties))


def trials(data, breaks):
    """Return an array with a line for each row in each interval: row, interval, event, share."""
    out = []
    for i, (start, stop, event) in enumerate(data[["start", "stop", "event"]].to_numpy()):
        for k in range(len(breaks) - 1):
            left, right = breaks[k : k + 2]
            if start <= left < stop:
                failed = bool(event and stop <= right)
                out.append((i, k, failed, 1 if failed else min((stop - left) / (right - left), 1)))
    return np.array(out, float)


def risk(eta, width, link):
    if link == "logit":
        return 1 / (1 + np.exp(-eta))
    return 1 - np.exp(-width * (eta if link == "additive" else np.exp(eta)))


def binomial(table, p, weights):
    row, _, event, share = table.T
    return weights[row.astype(int)] @ (share * np.log(np.where(event == 1, p, 1 - p)))
