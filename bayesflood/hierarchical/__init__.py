"""Regional models with latent fields, which pool the floods of many gauges and predict at ungauged sites.

A network goes one way. Read the modules in that order:

1. Model: `_model` states it and has its verbs; `_specification` checks its arguments.
2. Layout: `layout` turns a model and a network into arrays, by way of `_low_outliers`, `_floods`, `parts`,
   `descriptors` (with `_leaks`), `_trend` (with `_trend_likelihood`), `_priors` and `_storms`.
3. Engine: `engines` chooses one. The fast one is checked by `_accuracy`; NUTS is `exact`, on the PyMC model of `_graph`
   and `_copula`. Either gives a `_run.Run`, named by `labels` and judged by `convergence`.
4. Result: `_completion` adds the checks of the `_tail` and of `discordance`, and the `ungauged` sites. `_fit` holds
   the whole, and `_saving` its file. `_checkable` and `predictive` simulate from it, `_changing` follows a trend
   through the years, and `validation` refits it fold by fold.
5. Explanation: `_explainable` has the fit's calls, which `_effects` and `_explanation` answer from a few `_states`.
   `_relevance` judges extrapolation in the descriptors that matter. `skew` gives Bulletin 17C its regional skew.
6. A user's own draws: `_returning` finds what was altered, and `_external` is the fit that knows it.
"""

from bayesflood.hierarchical._fit import RegionalFit
from bayesflood.hierarchical._model import RegionalModel

__all__ = ["RegionalFit", "RegionalModel"]
