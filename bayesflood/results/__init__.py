"""Flood posteriors, their tables, and the files that hold them.

Read `posterior` first, for the few members that a new result must supply, and `_answers` for the calls that follow.
`arguments` checks what those calls are given, `curves` does their arithmetic on arrays, and `tables` labels it.
`_prediction` is the simplest whole example. `call` records how one posterior came from another, `trend` and `in_years`
are what one that changes over time adds, `reach` says which return periods are too long, and `storage`
writes and reads the files.
`allowance` is an uncertain climate factor, `altered_curves` applies it or turns to minima, and `derived` saves it.
For a user's own draws, `groups` reads them, `external` holds what is known of them, and `drawn` needs no model.
"""

from bayesflood.results._prediction import Prediction
from bayesflood.results.posterior import FloodPosterior

__all__ = ["FloodPosterior", "Prediction"]
