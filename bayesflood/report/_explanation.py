"""The section "What the estimate rests on", for a regional model that weighed its descriptors by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from bayesflood import plots
from bayesflood.display import rounded
from bayesflood.hierarchical import RegionalFit
from bayesflood.report._blocks import Block, Picture, Table, interval, signed_percent
from bayesflood.report._case import IN_DETAIL_UP_TO, Case

_DESCRIPTORS_LISTED = 10
_EFFECTS_DRAWN = 3
_GAUGES_LISTED = 8


def section(case: Case) -> list[Block]:
    """Nothing, for any other model."""
    fit = case.fit
    if not isinstance(fit, RegionalFit) or fit.layout.chosen is None or (fit.external and fit.external.is_altered):
        return []
    return [*_descriptors(case, fit), *_ungauged_sites(case, fit)]


def _descriptors(case: Case, fit: RegionalFit) -> Iterator[Block]:
    ranked = fit.importance(prob=case.prob)
    top = ranked.head(_DESCRIPTORS_LISTED)
    yield (
        "A descriptor's importance is how much it moves the log of the typical flood from one gauge to another: 0.1 is "
        "about 10 %. Descriptors that go together share their effect, and none is shown here to be a cause."
    )
    table = pd.DataFrame({"Descriptor": top["descriptor"], "Importance": top["importance"].map("{:.2f}".format)})
    table[f"{100 * case.prob:g} % interval"] = interval(top, "{:.2f}".format)
    yield Table(table, f"The {len(top)} most important of the {len(ranked)} descriptors.")
    panels = [partial(plots.partial_effect, fit, name) for name in top["descriptor"][:_EFFECTS_DRAWN]]
    yield Picture.of("The effect of each leading descriptor, when the others stay as they are.", *panels, height=3.2)


def _ungauged_sites(case: Case, fit: RegionalFit) -> Iterator[Block]:
    places = case.posterior.places()
    ungauged = [site for site in case.posterior.sites if site not in set(case.gauged)]
    if places is None or not 0 < len(ungauged) <= IN_DETAIL_UP_TO:
        return
    sites = places.set_index("site", drop=False).loc[ungauged].reset_index(drop=True)
    found = fit.explain(sites, gauges=_GAUGES_LISTED)
    yield (
        "When each gauge in turn is predicted from the others, its typical flood is missed by a factor of about "
        f"{math.exp(found.held_out_error):.2f} (a root mean square error of {found.held_out_error:.2f} in its log). "
        "The model's settings were learned with that gauge among the rest, so a new site's error is a little greater."
    )
    parts = found.parts
    split = {
        "Site": parts["site"],
        "By regression": parts["regression"].map(rounded),
        "Similar catchments": (parts["similar_catchments"] - 1).map(signed_percent),
        "Neighbours": (parts["neighbours"] - 1).map(signed_percent),
        "Typical flood": parts["index_flood"].map(rounded),
    }
    yield Table(pd.DataFrame(split), f"How the typical flood is made up. {case.unit_note}")
    for number, site in enumerate(ungauged):
        gauges = found.gauges[found.gauges["site"] == site]
        table = pd.DataFrame({"Gauge": gauges["gauge"], "Weight": gauges["weight"].map("{:.2f}".format)})
        table["Years"] = gauges["years"]
        if "distance_km" in gauges:
            table["Distance (km)"] = gauges["distance_km"].map("{:,.0f}".format)
        yield Table(table, f"The gauges that inform {site} most. The weights of all the gauges sum to about 1.")
        if fit.layout.specification.geographic_gp:
            map_of_weights = partial(plots.gauge_weights, fit, sites.iloc[[number]])
            yield Picture.of(f"{site} among the gauges. A gauge's area shows its weight.", map_of_weights, height=5.5)
