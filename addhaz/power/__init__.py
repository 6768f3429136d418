"""Power and sample size of two-arm trials, and the efficiency of one model against another."""

from ._efficiency import relative_efficiency
from ._power import AdditiveHazardsPower
from ._simulation import SimulatedPower

__all__ = ["AdditiveHazardsPower", "SimulatedPower", "relative_efficiency"]
