"""The fast engine's check on itself, against each site's exact likelihood."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special

from bayesflood.errors import ApproximationWarning, BayesfloodWarning, named_sites
from bayesflood.hierarchical._convergence import CHECKED_PERIOD, checked_flood
from bayesflood.hierarchical._floods import SiteLikelihood
from bayesflood.hierarchical._layout import Layout
from bayesflood.inference.fast import FastDraws

_LARGEST_SHIFT, _LARGEST_WIDTH_ERROR, _MOST_REPAIRED, _LEAST_EFFICIENCY = 0.2, 0.12, 0.05, 0.1
_SITES_AT_ONCE = 32
_NEAREST_EDGE = 0.01
_LEVELS = np.array([0.05, 0.5, 0.95])


def repair_and_measure(layout: Layout, likelihood: SiteLikelihood, draws: FastDraws) -> xr.Dataset:
    """Move draws that exclude an observed flood back inside the support, then compare with the exact likelihood.

    The yardstick is the Gaussian draws reweighted, site by site, by the exact likelihood over its stand-in.
    """
    lowest, highest = layout.floods.extremes()
    factors, rows = draws.factors, []
    for start in range(0, len(layout.gauges), _SITES_AT_ONCE):
        part = slice(start, start + _SITES_AT_ONCE)
        sites = np.arange(len(layout.gauges))[part]
        final = [values[..., part] for values in draws.values]
        repaired = _repair(layout, final, factors.moments.mean[part], lowest[part], highest[part])
        levels = checked_flood(layout, *final).reshape(-1, sites.size).T

        gaussian = np.stack([values[..., part].reshape(-1, sites.size).T for values in draws.gaussian]).astype(float)
        by_site = gaussian.swapaxes(0, 1)
        stand_in = (by_site * (factors.shift[part, :, None] - 0.5 * factors.precision[part] @ by_site)).sum(axis=1)
        weights = special.softmax(np.nan_to_num(likelihood(sites, gaussian) - stand_in, nan=-1e300), axis=1)
        # Truncation (Ionides 2008) keeps one stray draw from passing for an error.
        weights = np.minimum(weights, weights.shape[1] ** -0.5)
        weights /= weights.sum(axis=1, keepdims=True)
        exact = _weighted_quantiles(checked_flood(layout, *gaussian), weights)
        low, median, high = np.quantile(levels, _LEVELS, axis=1)
        shift = (median - exact[1]) / levels.std(axis=1)
        efficiency = 1 / (weights**2).sum(axis=1) / weights.shape[1]
        rows.append([shift, (high - low) / np.maximum(exact[2] - exact[0], 1e-300), efficiency, repaired])
    names = "median_shift", "width_ratio", "efficiency", "repaired"
    columns = np.concatenate(rows, axis=1)
    return xr.Dataset(
        dict(zip(names, (("site", c) for c in columns), strict=True)), {"site": layout.gauges["site"].tolist()}
    )


def _repair(
    layout: Layout, latent: list[np.ndarray], centre: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """Shrink impossible draws toward the site's mean, in place. Returns each site's share of them."""
    family = layout.link.family

    def impossible(values: list[np.ndarray], site: np.ndarray | slice) -> np.ndarray:
        parameters = layout.link.natural(*values)
        # A positive shape bounds the flows below, and a negative one above.
        flow = np.where(parameters[2] > 0, lowest[site], highest[site])
        return family._edge_distance(flow, *parameters) < _NEAREST_EDGE

    if len(latent) < 3:
        return np.zeros(len(centre))
    outside = impossible(latent, slice(None))
    index = np.nonzero(outside)
    for _ in range(100):
        if not index[0].size:
            break
        for k, values in enumerate(latent):
            values[index] += 0.15 * (centre[index[-1], k] - values[index])
        still = impossible([values[index] for values in latent], index[-1])
        index = tuple(axis[still] for axis in index)
    return outside.mean(axis=(0, 1))


def _weighted_quantiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    totals = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    positions = (totals[:, None] < _LEVELS[:, None]).sum(axis=2)
    return np.take_along_axis(np.take_along_axis(values, order, axis=1), positions, axis=1).T


def judge(diagnostics: xr.Dataset, unsettled: np.ndarray) -> list[BayesfloodWarning]:
    shift, width = np.abs(diagnostics["median_shift"]), np.abs(diagnostics["width_ratio"] - 1)
    sound = (shift <= _LARGEST_SHIFT) & (width <= _LARGEST_WIDTH_ERROR) & (diagnostics["repaired"] <= _MOST_REPAIRED)
    doubtful = ~np.asarray(sound & (diagnostics["efficiency"] >= _LEAST_EFFICIENCY)) | unsettled
    if not doubtful.any():
        return []
    sites = diagnostics["site"].to_numpy()[doubtful]
    message = (
        f"The fast engine failed its check at {named_sites(sites)}: against the exact likelihood, the median of "
        f"Q{CHECKED_PERIOD} is off by up to {shift[doubtful].max():.2f} SD and its interval by "
        f"{width[doubtful].max():.0%}. See fit.diagnostics. Use engine='nuts', on nearby sites if the network is large."
    )
    return [ApproximationWarning(message, sites)]
