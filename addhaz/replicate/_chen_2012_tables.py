"""The designs and figures printed in tables 3 and 4 of Chen, Xiong, Miller and Gao (2012).

Every design has equal arms and a two-sided test of size ``ALPHA``. The figures are the paper's,
right or wrong; nothing here is computed.
"""

from __future__ import annotations

from typing import NamedTuple

SCALE = 5.0
ALPHA = 0.05
# Table 3 censors uniformly from 0 to this time, and table 4 exponentially at this rate.
CENSORING_END = 7.0
CENSORING_RATE = 0.25


class Scenario(NamedTuple):
    """One cell of a table, under the labels that the paper's footnotes give its rows.

    ``calculated`` and ``empirical`` are powers under the Weibull additive model, the second from
    500 simulated trials. ``cox`` is the power of a Cox analysis. ``event_fraction`` is printed
    once for the three sample sizes of a shape and effect.
    """

    shape: float
    effect: float
    nobs: int
    calculated: float
    empirical: float
    cox: float
    event_fraction: float


TABLE_3 = (
    Scenario(2.0, 0.05, 386, 0.708, 0.704, 0.482, 0.431),
    Scenario(2.0, 0.05, 516, 0.810, 0.800, 0.565, 0.431),
    Scenario(2.0, 0.05, 730, 0.905, 0.902, 0.684, 0.431),
    Scenario(1.0, 0.05, 834, 0.697, 0.702, 0.594, 0.494),
    Scenario(1.0, 0.05, 1120, 0.815, 0.800, 0.692, 0.494),
    Scenario(1.0, 0.05, 1600, 0.895, 0.900, 0.818, 0.494),
    Scenario(0.5, 0.05, 870, 0.698, 0.702, 0.467, 0.557),
    Scenario(0.5, 0.05, 1190, 0.793, 0.802, 0.559, 0.557),
    Scenario(0.5, 0.05, 1710, 0.910, 0.902, 0.687, 0.557),
    Scenario(2.0, 0.10, 146, 0.698, 0.707, 0.539, 0.464),
    Scenario(2.0, 0.10, 190, 0.811, 0.805, 0.628, 0.464),
    Scenario(2.0, 0.10, 270, 0.909, 0.904, 0.761, 0.464),
    Scenario(1.0, 0.10, 264, 0.709, 0.701, 0.605, 0.522),
    Scenario(1.0, 0.10, 366, 0.799, 0.802, 0.712, 0.522),
    Scenario(1.0, 0.10, 520, 0.912, 0.902, 0.832, 0.522),
    Scenario(0.5, 0.10, 296, 0.699, 0.705, 0.495, 0.583),
    Scenario(0.5, 0.10, 410, 0.801, 0.807, 0.593, 0.583),
    Scenario(0.5, 0.10, 580, 0.895, 0.903, 0.718, 0.583),
    Scenario(2.0, 0.15, 84, 0.712, 0.703, 0.575, 0.488),
    Scenario(2.0, 0.15, 110, 0.815, 0.804, 0.673, 0.488),
    Scenario(2.0, 0.15, 156, 0.910, 0.900, 0.781, 0.488),
    Scenario(1.0, 0.15, 146, 0.695, 0.705, 0.621, 0.546),
    Scenario(1.0, 0.15, 196, 0.797, 0.802, 0.723, 0.546),
    Scenario(1.0, 0.15, 276, 0.895, 0.905, 0.842, 0.546),
    Scenario(0.5, 0.15, 172, 0.710, 0.704, 0.521, 0.603),
    Scenario(0.5, 0.15, 226, 0.811, 0.801, 0.621, 0.603),
    Scenario(0.5, 0.15, 330, 0.912, 0.905, 0.750, 0.603),
)

TABLE_4 = (
    Scenario(2.0, 0.05, 410, 0.711, 0.703, 0.464, 0.412),
    Scenario(2.0, 0.05, 550, 0.809, 0.801, 0.547, 0.412),
    Scenario(2.0, 0.05, 795, 0.908, 0.900, 0.674, 0.412),
    Scenario(1.0, 0.05, 910, 0.712, 0.705, 0.596, 0.473),
    Scenario(1.0, 0.05, 1180, 0.794, 0.801, 0.693, 0.473),
    Scenario(1.0, 0.05, 1760, 0.893, 0.900, 0.815, 0.473),
    Scenario(0.5, 0.05, 900, 0.698, 0.702, 0.472, 0.541),
    Scenario(0.5, 0.05, 1200, 0.797, 0.804, 0.563, 0.541),
    Scenario(0.5, 0.05, 1740, 0.910, 0.901, 0.670, 0.541),
    Scenario(2.0, 0.10, 140, 0.695, 0.701, 0.521, 0.437),
    Scenario(2.0, 0.10, 194, 0.795, 0.803, 0.614, 0.437),
    Scenario(2.0, 0.10, 276, 0.910, 0.906, 0.734, 0.437),
    Scenario(1.0, 0.10, 274, 0.709, 0.704, 0.609, 0.496),
    Scenario(1.0, 0.10, 390, 0.794, 0.800, 0.706, 0.496),
    Scenario(1.0, 0.10, 550, 0.895, 0.900, 0.828, 0.496),
    Scenario(0.5, 0.10, 310, 0.698, 0.705, 0.506, 0.563),
    Scenario(0.5, 0.10, 420, 0.814, 0.804, 0.591, 0.563),
    Scenario(0.5, 0.10, 600, 0.910, 0.902, 0.715, 0.563),
    Scenario(2.0, 0.15, 82, 0.693, 0.704, 0.553, 0.456),
    Scenario(2.0, 0.15, 110, 0.817, 0.803, 0.649, 0.456),
    Scenario(2.0, 0.15, 156, 0.910, 0.900, 0.760, 0.456),
    Scenario(1.0, 0.15, 144, 0.719, 0.710, 0.623, 0.515),
    Scenario(1.0, 0.15, 200, 0.813, 0.800, 0.718, 0.515),
    Scenario(1.0, 0.15, 286, 0.892, 0.901, 0.837, 0.515),
    Scenario(0.5, 0.15, 186, 0.715, 0.704, 0.537, 0.581),
    Scenario(0.5, 0.15, 240, 0.813, 0.801, 0.627, 0.581),
    Scenario(0.5, 0.15, 344, 0.909, 0.900, 0.745, 0.581),
)
