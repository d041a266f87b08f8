"""Bayesian models of one record.

`_model.py` is the entry, and `_specification.py` checks its options. A fit then goes through `_evidence.py` (the data
as arrays), `_likelihood.py` and `_prior.py`, `_density.py` (their product) and `_engines.py` (the samplers).
`_suitability.py` refuses what does not suit levels or minima.
`_checks.py` holds the draws against the record, and `_shape_checks.py` against the shape's limits. `_graph.py` is the
same model in PyMC. The results are `_fit.py` and `_stacking.py`, which share `posterior.py` and take their frequency
curves from `_curves.py`. `_prior_draws.py` gives ArviZ the prior, and `_external.py` takes back a user's own draws.
"""

from bayesflood.atsite.bayes._bounded import within
from bayesflood.atsite.bayes._engines import Run, measure, poor_mixing
from bayesflood.atsite.bayes._engines import run as run_engine
from bayesflood.atsite.bayes._fit import SiteFit
from bayesflood.atsite.bayes._likelihood import IMPOSSIBLE
from bayesflood.atsite.bayes._model import SiteModel
from bayesflood.atsite.bayes._specification import MeasurementError
from bayesflood.atsite.bayes._stacking import ModelAverage, stack

__all__ = ["MeasurementError", "ModelAverage", "SiteFit", "SiteModel", "stack"]
# The model of peaks over a threshold shares the engines.
__all__ += ["IMPOSSIBLE", "Run", "measure", "poor_mixing", "run_engine", "within"]
