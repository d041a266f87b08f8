"""What a report is about: a posterior, and the analyst's choices.

Every section takes the `Case`, which finds the fit and the data behind the posterior and computes the design floods.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayesflood.atsite.bayes import ModelAverage, SiteFit
from bayesflood.atsite.bayes.posterior import SitePosterior
from bayesflood.atsite.threshold import PeaksFit
from bayesflood.data import Network
from bayesflood.data.kinds import Kind
from bayesflood.decision import design_flood, lifetime_risk
from bayesflood.decision.loss import Loss
from bayesflood.decision.summary import design_table
from bayesflood.distributions import Family
from bayesflood.distributions.family import get_family
from bayesflood.errors import ModelError
from bayesflood.hierarchical import RegionalFit
from bayesflood.report._blocks import signed_percent
from bayesflood.results import FloodPosterior
from bayesflood.results.call import Call
from bayesflood.results.drawn import DrawnPosterior

Fit = RegionalFit | SiteFit | ModelAverage | PeaksFit | DrawnPosterior

# Up to this many sites, each has its own curves, record and screening.
IN_DETAIL_UP_TO = 6
# Up to this many sites, all are listed in the first section. More would bury the rest, and go at the end.
AT_THE_TOP_UP_TO = 50


def fit_behind(posterior: Any) -> Fit:
    """The fit that a posterior is, or that it came from, if a report can describe it."""
    if isinstance(posterior, FloodPosterior):
        fit, _ = posterior.lineage()
        if isinstance(fit, Fit):
            return fit
    raise ModelError(
        f"A report cannot describe this {type(posterior).__name__}. Give the fit of a SiteModel, PeaksModel or "
        "RegionalModel, a stacked average, what from_idata or from_draws makes, or what "
        "their predict, select or at returns."
    )


@dataclass(frozen=True)
class Case:
    """The arguments of `write` that the floods depend on."""

    posterior: FloodPosterior
    """Under a trend, that over the design life."""
    period: float
    loss: Loss | None
    """None if the analyst stated none. The report then gives the predictive flood, and recommends nothing."""
    life: float
    prob: float

    @cached_property
    def fit(self) -> Fit:
        """The fit that the posterior is, or that it came from."""
        return fit_behind(self.posterior)

    @property
    def kind(self) -> Kind:
        """What the values are."""
        return self.posterior.kind

    @property
    def calls(self) -> tuple[Call, ...]:
        """The calls of ``predict``, ``select``, ``at`` and the like that lead from the fit to the posterior."""
        _, calls = self.posterior.lineage()
        return calls

    @property
    def members(self) -> dict[str, RegionalFit | SiteFit | PeaksFit]:
        """The fit itself, or those that it averages."""
        if isinstance(self.fit, ModelAverage):
            return dict(self.fit.fits)
        if isinstance(self.fit, DrawnPosterior):
            return {}
        return {self.fit.model.family: self.fit}

    @property
    def families(self) -> list[Family]:
        """Those of the annual values, each once."""
        if isinstance(self.fit, DrawnPosterior):
            return [self.fit.family]
        names = dict.fromkeys(fit.model.family for fit in self.members.values())
        return [get_family(name, self.kind.is_minimum) for name in names]

    @property
    def lacks_data(self) -> bool:
        """Whether the analyst gave draws, and no floods with them."""
        return isinstance(self.fit, DrawnPosterior) and self.fit.network is None

    @cached_property
    def network(self) -> Network:
        """The annual maxima that were fitted. A fit of peaks has none."""
        assert not isinstance(self.fit, PeaksFit)
        if isinstance(self.fit, RegionalFit | DrawnPosterior):
            assert self.fit.network is not None
            return self.fit.network
        return self.fit.record.to_network()

    @property
    def measured(self) -> pd.DataFrame:
        """``site, year, value`` of the floods of known size."""
        return (
            self.fit.peaks.to_frame() if isinstance(self.fit, PeaksFit) else self.network.maxima.dropna(subset="value")
        )

    @property
    def record_lengths(self) -> pd.Series:
        """By site, in whole years."""
        if isinstance(self.fit, PeaksFit):
            return pd.Series(round(self.fit.peaks.record_length), self.fit.sites)
        return pd.Series(0, self.fit.sites) if self.lacks_data else self.network.record_lengths

    @cached_property
    def gauged(self) -> list[str]:
        """The report's sites whose own floods are behind their result."""
        if self.lacks_data or any(call.name == "predict" for call in self.calls):
            return []
        if isinstance(self.fit, PeaksFit):
            return self.fit.sites
        with_floods = {*self.network.maxima["site"], *self.network.thresholds["site"]}
        return [site for site in self.posterior.sites if site in with_floods]

    def seen_through(self, fit: FloodPosterior) -> FloodPosterior:
        """Another fit's answer at the same sites and years."""
        posterior = fit
        for call in self.calls:
            if call.name == "at" and isinstance(fit, SitePosterior):
                # One model of an average may lack a covariate of another.
                known = {name: call.options[name] for name in ("year", *fit.covariate_names) if name in call.options}
                posterior = replace(call, options=known)(posterior) if known else posterior
            else:
                posterior = call(posterior)
        return posterior

    def floods_of(self, posterior: FloodPosterior) -> pd.Series:
        """By site, the flood that the report would lead with if it were of this posterior."""
        if self.loss is None:
            return posterior.table(self.period).set_index("site")["predictive"]
        return design_flood(posterior, self.period, self.loss)

    @cached_property
    def design(self) -> pd.DataFrame:
        """By site: the posterior's table, and the flood that leads the report as ``design_flood``, with its ``risk``.

        A recommended flood also has its ``predictive_return_period``.
        """
        table = self.posterior.table(self.period, self.prob).set_index("site")
        if self.loss is None:
            risks = lifetime_risk(self.posterior, table["predictive"], self.life).set_index("site")
            return table.assign(design_flood=table["predictive"], risk=risks["risk"])
        chosen = design_table(self.posterior, [self.period], self.loss, self.life).set_index("site")
        return table.join(chosen[["design_flood", "risk", "predictive_return_period"]])

    @property
    def lead(self) -> str:
        """The word for the flood that leads the report."""
        return "predictive" if self.loss is None else "recommended"

    @property
    def flood_name(self) -> str:
        """Such as "100-year flood", or "10-year low flow"."""
        return f"{self.period:g}-year {self.kind.noun}"

    def with_unit(self, flow: str) -> str:
        """A flow, followed by its unit if that is known."""
        return f"{flow} {self.posterior.unit}" if self.posterior.unit else flow

    @property
    def unit_note(self) -> str:
        """The sentence that ends the caption of a table of flows."""
        unit = self.posterior.unit or "the unit of the data, which they do not state"
        return f"{self.kind.quantity.capitalize()}s are in {unit}."

    def changes(self, floods: pd.Series) -> pd.Series:
        """By site, from the report's own flood to these: relative for flows, and a difference for levels."""
        leading = self.design["design_flood"]
        if self.kind.is_level:
            return floods - leading
        return (floods / leading - 1).mask(floods.eq(leading), 0.0)

    def change_in_words(self, change: float) -> str:
        """One of `changes`, with its sign."""
        return self.with_unit(f"{change:+.2f}") if self.kind.is_level else signed_percent(change)
