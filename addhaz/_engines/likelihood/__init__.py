"""Maximum likelihood for ``hazard = frailty x (baseline(t) x exp(prop terms) + additive terms)``.

Arrays in, arrays out, in three steps:

1. Build transitions with `single_transition` or `illness_death`.
2. `fit` them. The `LikelihoodFit` has the estimates, covariances, influences and refits, and
   `frailty_test`, `theta_interval` and `profile_loglike` take it. Nothing here warns: the caller
   reads ``converged``, ``negative_spans`` and the `Finding` records of `diagnose`.
3. Predict from its ``model``, a `FittedModel`, which holds no data and converts to and from plain
   lists and numbers.

`frailty` holds the frailty's distributions, and `exact_times.Observation` is what a way of
observing the transitions supplies.
"""

from . import coarse_times
from .constraints import ActiveConstraint
from .diagnostics import diagnose
from .findings import Finding, Kind, ProfileError, UnfitDataError
from .fitting import LikelihoodFit, fit
from .frailty import kendalls_tau
from .layout import Layout, Parameter
from .model import FittedModel
from .null_draws import NullModel
from .posterior import Subjects, row_cumulative_hazards
from .prediction import (
    Estimate,
    cumulative_hazard,
    hazard,
    survival,
)
from .profile import (
    critical_ratio,
    frailty_test,
    profile_loglike,
    root_shift,
    theta_interval,
)
from .ridge import Ridge, follow_ridge, small_sample_allowance
from .scaling import CollinearTermError
from .semi_competing import IllnessDeath, illness_death
from .states import (
    overall_survival,
    state_probabilities,
    survival_after_illness,
    survival_given_alive,
)
from .transitions import Transition, single_transition
from .unconstrained import least_squares

__all__ = [
    "ActiveConstraint",
    "CollinearTermError",
    "Estimate",
    "Finding",
    "FittedModel",
    "IllnessDeath",
    "Kind",
    "Layout",
    "LikelihoodFit",
    "NullModel",
    "Parameter",
    "ProfileError",
    "Ridge",
    "Subjects",
    "Transition",
    "UnfitDataError",
    "coarse_times",
    "critical_ratio",
    "cumulative_hazard",
    "diagnose",
    "fit",
    "follow_ridge",
    "frailty_test",
    "hazard",
    "illness_death",
    "kendalls_tau",
    "least_squares",
    "overall_survival",
    "profile_loglike",
    "root_shift",
    "row_cumulative_hazards",
    "single_transition",
    "small_sample_allowance",
    "state_probabilities",
    "survival",
    "survival_after_illness",
    "survival_given_alive",
    "theta_interval",
]
