"""Peaks over a threshold: finding them, choosing the threshold, and their Bayesian model.

`_series.py` is the entry for a series, which `_declustering.py` thins, and `_listed.py` checks a list. Both give a
`_source.py`, on which `_peaks.py` puts a threshold; `_calendar.py` and `_choice.py` work for it. `_pareto.py` has the
model's formulas, and `_model.py` fits it: `_density.py` goes to the engines of `bayes`, `_graph.py` is the same model
in PyMC, `screening.py` and `_checks.py` test it against the peaks, and `_fit.py` is the result.
`_external.py` takes back a user's own draws.
"""

from bayesflood.atsite.threshold._fit import PeaksFit
from bayesflood.atsite.threshold._model import PeaksModel
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.atsite.threshold._series import peaks

__all__ = ["Peaks", "PeaksFit", "PeaksModel", "peaks"]
