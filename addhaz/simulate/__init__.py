"""Generators of synthetic data, and a runner for Monte Carlo studies."""

from ._competing_risks import cause_specific, subdistribution
from ._monte_carlo import MonteCarloResults, monte_carlo
from ._semi_competing import additive_multiplicative, semi_competing
from ._shared_frailty import recurrent_events, shared_frailty
from ._single_event import additive_hazards, partly_aalen

__all__ = [
    "MonteCarloResults",
    "additive_hazards",
    "additive_multiplicative",
    "cause_specific",
    "monte_carlo",
    "partly_aalen",
    "recurrent_events",
    "semi_competing",
    "shared_frailty",
    "subdistribution",
]
