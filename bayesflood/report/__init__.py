"""Decision reports."""

from bayesflood.report._page import write

__all__ = ["write"]
