"""Extrapolation in the columns of ``descriptors=``, each weighed by how much the index flood depends on it.

Among 25 descriptors, one site in twenty is beyond the gauges in one or another. A warning of each would be ignored.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesflood.data.formula import parse
from bayesflood.data.geometry import column_named
from bayesflood.errors import BayesfloodWarning, ExtrapolationWarning, named_sites, some
from bayesflood.hierarchical import labels
from bayesflood.hierarchical.descriptors import Descriptors
from bayesflood.hierarchical.layout import Layout

# A step beyond the gauges counts if it may move the log flood by this much.
_MATERIAL = 0.1
# A site is isolated if it is this many times as far from every gauge as the loneliest gauge is from the others.
_ISOLATED = 1.25


def extrapolation(
    layout: Layout, chosen: Descriptors, posterior: xr.Dataset, sites: pd.DataFrame
) -> list[BayesfloodWarning]:
    """Warn of sites well beyond the gauges in one descriptor, or far from them all in those that matter."""
    slopes = _typical_slopes(layout, posterior)
    at_gauges = chosen.standardised(layout.gauges) * slopes
    at_sites = chosen.standardised(sites) * slopes
    ids = sites["site"].to_numpy()
    notes: list[BayesfloodWarning] = []

    excess = np.maximum(at_gauges.min(axis=0) - at_sites, at_sites - at_gauges.max(axis=0))
    values = chosen.values(sites)
    known = chosen.values(layout.gauges)
    # A negative value where every gauge's is positive is most likely a code for a gap, whatever the descriptor.
    excess[(values < 0) & (np.array(list(chosen.transforms.values())) != "identity")] = np.inf
    excess[np.isnan(values)] = 0.0
    # A column of the formula is judged there, and more strictly.
    in_formula = [column_named(layout.gauges, name) for name in parse(layout.specification.location).columns]
    excess[:, np.isin(chosen.names, in_formula)] = 0.0
    beyond = excess > _MATERIAL
    outside = beyond.any(axis=1)
    if outside.any():
        details = []
        for column in np.argsort(-excess.max(axis=0))[: beyond.any(axis=0).sum()]:
            worst = excess[:, column].argmax()
            details.append(
                f"{chosen.names[column]} is {values[worst, column]:.4g} at {ids[worst]}, and "
                f"{np.nanmin(known[:, column]):.4g} to {np.nanmax(known[:, column]):.4g} at the gauges"
            )
        message = (
            f"Extrapolating at {named_sites(ids[outside])}: {some(details, 3)}. The intervals assume that the "
            "descriptors' effects go on there."
        )
        notes.append(ExtrapolationWarning(message, ids[outside]))

    tree = scipy.spatial.KDTree(at_gauges)
    loneliest = tree.query(at_gauges, k=2)[0][:, 1].max()
    isolated = (tree.query(at_sites)[0] > max(_ISOLATED * loneliest, _MATERIAL)) & ~outside
    if isolated.any():
        message = (
            f"Extrapolating at {named_sites(ids[isolated])}: no gauge is at all alike in the descriptors that matter, "
            "though each is near the gauges' range. The intervals assume that their effects hold there."
        )
        notes.append(ExtrapolationWarning(message, ids[isolated]))
    return notes


def _typical_slopes(layout: Layout, posterior: xr.Dataset) -> np.ndarray:
    """For each descriptor, the median over the draws of the SD of the log index flood's slope by its standard score.

    A linear process gives that slope the variance (sd / range)², and a Matérn 3/2 process 3 (sd / range)².
    """
    thetas = labels.thetas_of(layout, posterior, "location")
    variances = [
        (1 if process.linear else 3) * (sd / ranges) ** 2
        for process, sd, ranges in layout.fields[0].unpack(thetas.T)
        if process.smooth
    ]
    return np.median(np.sqrt(sum(variances)), axis=1)
