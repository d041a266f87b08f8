"""What the file of a regional fit holds, and how the fit's parts are made again from it."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from bayesflood.hierarchical._specification import Specification
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference.settings import Settings
from bayesflood.results import storage


def to_saved(fit: Any, diagnostics: xr.Dataset) -> storage.Saved:
    """The model, data, draws and warnings of a `RegionalFit`, whose module imports this one."""
    layout = fit.layout
    description = {
        "model": fit.model.to_json(),
        "explicit_model": layout.specification.to_json(),
        "low_outlier_thresholds": layout.low_outliers.set_index("site")["threshold"].to_dict(),
        "classes": layout.classes,
        "descriptors": None if layout.chosen is None else layout.chosen.choices(),
        "engine": fit.engine,
        "settings": vars(fit.settings),
        "warnings": storage.warnings_to_json(fit.warnings),
    }
    groups = {"posterior": fit.draws, "diagnostics": diagnostics, **storage.network_to_groups(fit.network)}
    if fit.sample_stats is not None:
        groups["sample_stats"] = fit.sample_stats
    if layout.covariates is not None:
        groups["covariates"] = storage.frame_to_dataset(layout.covariates)
    return storage.Saved("RegionalFit", description, groups)


def fields_of(saved: storage.Saved) -> dict[str, Any]:
    """The fields of the saved fit, but for its model.

    The layout is made again, from the saved model and the choices made then.
    """
    about = saved.description
    groups = saved.groups
    layout = Layout(
        specification=Specification.from_json(about["explicit_model"]),
        network=storage.network_from_groups(groups),
        thresholds=pd.Series(about.get("low_outlier_thresholds", {}), dtype=float),
        # In a file that lists no classes every term is a slope, whatever its column holds.
        classes=about.get("classes", {}),
        chosen=about.get("descriptors"),
        covariates=storage.frame_from_dataset(groups["covariates"]) if "covariates" in groups else None,
    )
    latent = groups["posterior"][list(layout.link.latent_names)]
    if latent["site"].to_numpy().tolist() != layout.site_ids:
        raise ValueError("the draws and the data are of different sites")
    return {
        "engine": about["engine"],
        "warnings": storage.warnings_from_json(about["warnings"]),
        "layout": layout,
        "settings": Settings(**about["settings"]),
        "draws": groups["posterior"],
        "sample_stats": groups.get("sample_stats"),
        "_diagnostics": groups["diagnostics"],
    }
