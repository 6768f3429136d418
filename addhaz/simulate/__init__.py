"""Generators of synthetic data, and a runner for Monte Carlo studies."""

from ._competing_risks import cause_specific, subdistribution
from ._monte_carlo import MonteCarloResults, monte_carlo
from ._semi_competing import additive_multiplicative, semi_competing
from ._single_event import additive_hazards, partly_aalen

__all__ = [
    "MonteCarloResults",
    "additive_hazards",
    "additive_multiplicative",
    "cause_specific",
    "monte_carlo",
    "partly_aalen",
    "semi_competing",
    "subdistribution",
]
