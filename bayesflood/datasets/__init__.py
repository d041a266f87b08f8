"""Networks to try the package on."""

from bayesflood.datasets._bundled import fortin, latraverse
from bayesflood.datasets._simulated import simulated

__all__ = ["fortin", "latraverse", "simulated"]
