"""A regional fit of draws that the user made. It refuses whatever would rest on a part of the model that was altered.

`_returning.py` makes one, and finds what was altered.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayesflood.errors import ModelError
from bayesflood.hierarchical import _effects, _saving, labels
from bayesflood.hierarchical._explanation import SiteExplanation
from bayesflood.hierarchical._fit import RegionalFit
from bayesflood.priors import Prior
from bayesflood.results import Prediction, storage
from bayesflood.results.external import External


@dataclass(frozen=True, eq=False, repr=False)
class ExternalRegionalFit(RegionalFit):
    """What `RegionalModel.from_idata` returns."""

    external: External = field()

    def _require_our_model(self, what: str) -> None:
        if self.external.is_altered:
            raise ModelError(
                f"These draws cannot {what}. That would take this model's own fields, link and likelihood for granted, "
                f"and the model behind the draws may differ: {self.external.in_words()} Other priors on the regional "
                "parameters would be fine. For any other change, predict in PyMC and use FloodPosterior.from_draws."
            )

    @property
    def priors(self) -> dict[str, Prior]:
        """None are known: they are those of the user's own model."""
        return {}

    def predict(self, *arguments: Any, **options: Any) -> Prediction:
        """As for any regional fit, if only priors were altered."""
        self._require_our_model("predict at new sites")
        return super().predict(*arguments, **options)

    def _apart_from(self, site: str | pd.DataFrame) -> tuple[RegionalFit, pd.DataFrame]:
        """As for any regional fit, if only priors were altered and the site is not a gauge."""
        self._require_our_model("predict at new sites")
        ids = site.get("site", ()) if isinstance(site, pd.DataFrame) else [site]
        if set(map(str, ids)) & set(self.layout.gauges["site"]):
            raise ModelError(
                "A gauge's prior needs a refit without it, which only your own model can give. Sample that on "
                "network.drop(site), and give the site's row to site_prior or regional_skew."
            )
        return super()._apart_from(site)

    def explain(self, *arguments: Any, **options: Any) -> SiteExplanation:
        """As for any regional fit, if only priors were altered."""
        self._require_our_model("explain a prediction")
        return super().explain(*arguments, **options)

    def _effect_draws(self, parameter: str) -> _effects.EffectDraws:
        self._require_our_model("give the descriptors' effects")
        return super()._effect_draws(parameter)

    def posterior_predictive(self, **options: Any) -> Any:
        """As for any regional fit, if the likelihood is ours. The priors' groups are those that came with the draws."""
        self.external.require_our_likelihood()
        return super().posterior_predictive(**options)

    def _prior_groups(self, posterior: xr.Dataset, seed: int | None = None) -> dict[str, xr.Dataset]:
        return {}

    def _groups(self, posterior: xr.Dataset, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        return self.external.merged_with(super()._groups(posterior, more))

    def _to_saved(self) -> storage.Saved:
        return self.external.added_to(super()._to_saved())

    @classmethod
    def from_saved(cls, saved: storage.Saved, model: Any) -> ExternalRegionalFit:
        """The fit that `save` wrote."""
        return cls(model=model, **_saving.fields_of(saved), external=External.from_saved(saved))

    def summary_lines(self) -> list[str]:
        """Those of any regional fit, but for where the draws came from."""
        title, _, *rest = super().summary_lines()
        lines = [title, f"  {labels.draw_count(self.draws)} draws of the user's own version of this model", *rest]
        if self.external.is_altered:
            lines.append(f"  It cannot predict: {self.external.in_words()}")
        return lines
