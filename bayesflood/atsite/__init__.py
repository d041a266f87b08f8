"""The analysis of one record."""

from bayesflood.atsite._positions import plotting_positions

__all__ = ["plotting_positions"]
