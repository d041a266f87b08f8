"""Which regional procedure to trust (Rasmussen, Bobée and Bernier 1994)."""

from bayesflood.compare._bayes import empirical_bayes, hierarchical_bayes
from bayesflood.compare._bootstrap import bootstrap
from bayesflood.compare._folds import cross_validate

__all__ = ["bootstrap", "cross_validate", "empirical_bayes", "hierarchical_bayes"]
