"""The parts of a site model that make no sense for water levels or for minima, each refused with its reason."""

from __future__ import annotations

from bayesflood.atsite.bayes._specification import Specification
from bayesflood.data.kinds import Kind
from bayesflood.distributions.family import FAMILIES, Family, get_family
from bayesflood.priors import Quantile, Regional

_OTHER_PRIOR = "Use the default prior, or priors.Shape."


def family_for(model: Specification, kind: Kind) -> Family:
    """The model's family for such values, if the whole model suits them."""
    family = get_family(model.family, for_minima=kind.is_minimum)
    if _needs_a_zero(family):
        others = ", ".join(name for name, other in FAMILIES.items() if not _needs_a_zero(other))
        reason = "it measures from zero, so its answer changes with the datum"
        kind.refuse_levels(f"The {family.name}", reason, f"Use one of {others}.")
    for prior in model.listed_priors:
        if isinstance(prior, Quantile | Regional):
            what = f"A priors.{type(prior).__name__}"
            kind.refuse_minima(what, "it describes floods", _OTHER_PRIOR)
            kind.refuse_levels(what, "it is normal in a logarithm, which changes with the datum", _OTHER_PRIOR)
        if prior == "martins_stedinger":
            kind.refuse_minima("The Martins-Stedinger prior", "it describes the tails of floods", _OTHER_PRIOR)
    if model.low_outliers:
        kind.refuse_minima("low_outliers", "the lowest years are the ones that matter", "Leave it out.")
        reason = "it judges flows by their size above zero"
        kind.refuse_levels("low_outliers", reason, "To censor the low years, give each an upper bound for its value.")
    if model.measurement_error is not None:
        reason = "it is the error of a rating curve in large flows"
        kind.refuse_minima("measurement_error", reason, "Give a doubtful value as two bounds.")
        kind.refuse_levels("measurement_error", reason, "Give a doubtful value as two bounds.")
    if model.populations:
        kind.refuse_minima("populations", "it takes the larger of two floods", "Fit each season alone, with season=.")
    return family


def _needs_a_zero(family: Family) -> bool:
    return family.on_logs or family.starts_at_zero
