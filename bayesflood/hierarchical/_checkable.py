"""The calls by which a `RegionalFit` is checked: ArviZ's groups, and the checks against its own floods.

`predictive.py` and `_tail.py` do the work.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.arviz_compat import to_idata
from bayesflood.errors import DataWarning, ModelError, emit
from bayesflood.hierarchical import _tail, labels, predictive
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference.tasks import checked_count, resolve_seed, stream

# Draws times floods: a little over 1 GB.
_MOST_POINTWISE_ENTRIES = 150_000_000
_CHECK_DRAWS_PER_CHAIN = 250
_PRIOR_STREAM = 30


class Checkable:
    """A part of `RegionalFit`."""

    engine: str
    layout: Layout
    draws: xr.Dataset
    sample_stats: xr.Dataset | None

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, with ``log_likelihood`` and ``log_prior``.

        `posterior_predictive` adds the groups that must be simulated.
        """
        groups = self._prior_groups(self.draws)
        if labels.draw_count(self.draws) * len(self.layout.floods) <= _MOST_POINTWISE_ENTRIES:
            groups["log_likelihood"] = predictive.log_likelihood(self.layout, self.draws)
        else:
            message = "idata has no log_likelihood, which would pass 1 GB. posterior_predictive(draws=...) has one."
            emit([DataWarning(message)])
        return to_idata(self._groups(self.draws, groups))

    def _prior_groups(self, posterior: xr.Dataset, seed: int | None = None) -> dict[str, xr.Dataset]:
        """``log_prior``; and given a seed, ``prior`` and ``prior_predictive``."""
        simulated = {} if seed is None else predictive.prior_groups(self.layout, None, stream(seed, _PRIOR_STREAM))
        return {"log_prior": predictive.log_prior(self.layout, posterior), **simulated}

    def _groups(self, posterior: xr.Dataset, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The draws, or a thinned set of them, and the data as ArviZ's groups, with some ``more``."""
        natural = labels.natural_parameters(self.layout, posterior)
        about = {
            "inference_library": "bayesflood",
            "engine": self.engine,
            "family": self.layout.link.family.description,
        }
        groups = {"posterior": posterior.merge(natural, compat="override").assign_attrs(about)}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats.sel(draw=posterior["draw"])
        return groups | predictive.observed_groups(self.layout) | more

    def _thinned(self, draws: int | None) -> xr.Dataset:
        """This many evenly spaced draws of each chain, or all of them."""
        if draws is None:
            return self.draws
        length = self.draws.sizes["draw"]
        kept = np.linspace(0, length - 1, checked_count("draws", draws, 1, length)).astype(int)
        return self.draws.isel(draw=kept)

    def posterior_predictive(self, *, draws: int | None = None, seed: int | None = None) -> Any:
        """`idata` with every group of ArviZ's workflow.

        Those are ``posterior_predictive``, a simulated flood for each observation and draw; ``prior`` and
        ``prior_predictive``; ``log_likelihood``; and ``log_prior``, of the regional parameters.

        Parameters
        ----------
        draws
            Thin each chain to this many draws.
        seed
            Repeats the simulation.

        Returns
        -------
        DataTree or InferenceData
            As the installed ArviZ takes it. The simulated floods are not censored.
        """
        posterior = self._thinned(draws)
        if labels.draw_count(posterior) * len(self.layout.floods) > _MOST_POINTWISE_ENTRIES:
            raise ModelError(f"Draws × floods is over {_MOST_POINTWISE_ENTRIES:,}. Lower draws=.")
        seed = resolve_seed(seed)
        groups = {
            **self._prior_groups(posterior, seed),
            "posterior_predictive": predictive.simulate_flows(self.layout, posterior, stream(seed)),
            "log_likelihood": predictive.log_likelihood(self.layout, posterior),
        }
        return to_idata(self._groups(posterior, groups))

    def predictive_check(self, *, seed: int | None = None) -> pd.DataFrame:
        """Each gauge's median, L-CV, L-skewness and largest flood against records simulated from the fit.

        Parameters
        ----------
        seed
            Repeats the simulation.

        Returns
        -------
        DataFrame
            For each ``site`` and ``statistic``, the ``observed`` value; ``lower`` and ``upper``, which hold 90 % of the
            simulated ones; and ``p_value``, the share of those at or above it: near 0 or 1, the model misfits that
            site. What censoring or a short record hides is NaN.

        References
        ----------
        Gelman, Meng and Stern (1996), Posterior predictive assessment of model fitness via realized discrepancies.
        """
        affordable = _MOST_POINTWISE_ENTRIES // (len(self.layout.floods) * self.draws.sizes["chain"])
        draws = min(_CHECK_DRAWS_PER_CHAIN, affordable, self.draws.sizes["draw"])
        simulated = predictive.simulate_flows(self.layout, self._thinned(max(1, draws)), stream(resolve_seed(seed)))
        return predictive.check_table(self.layout, simulated)

    def tail_check(self) -> pd.DataFrame:
        """How often the fitted large floods are exceeded over all the gauges, against how often they should be.

        Every fit makes this check, and a clear misfit is a `ModelWarning`.

        Returns
        -------
        DataFrame
            For each ``return_period``, the ``observed`` and ``expected`` number of exceedances; the range, ``lower`` to
            ``upper``, that holds 90 % of the counts of a sound model, given that gauges share years; and a two-sided
            ``p_value``.
        """
        return _tail.tail_table(self.layout, self.draws)
