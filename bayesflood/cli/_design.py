"""The command ``design``.

The flags choose one of the three ways of `bayesflood.decision`: by expected loss, by risk or by cost. By loss or by
cost, ``--sensitivity`` or ``--gauging-years`` replaces the design with a study of it.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesflood import decision
from bayesflood.cli._commands import USUAL_DESIGN_PERIODS, DesignOptions
from bayesflood.cli._levels import open_posterior
from bayesflood.cli._maps import Tabulated, check_map, show_or_map
from bayesflood.cli._output import check_destination, tell
from bayesflood.cli._values import stated_loss
from bayesflood.data.readers import read_options
from bayesflood.decision.loss import SQUARED
from bayesflood.decision.summary import design_table, floods_for_risk
from bayesflood.errors import ModelError
from bayesflood.results import FloodPosterior

# The losses that --sensitivity tries, beside the user's own.
_USUAL_ALPHAS = (1, 3, 10)
_USUAL_POWERS = (1, 2)
# A table has at most one of these columns.
_MEANINGS = {
    "predictive": "predictive_return_period says how often design_flood would be exceeded once uncertainty is counted, "
    "and predictive is the flood that would be exceeded once in return_period years.",
    "predictive_q100": "The return period counts uncertainty, as does the 100-year {noun} predictive_q100.",
}


def design(options: DesignOptions) -> None:
    """Show the table that the flags ask for."""
    check_destination(options.out, options.fit, options.at, options.options_file)
    check_map(options.out, options.crs)
    _refuse_contradictions(options)
    posterior = open_posterior(options, life=options.life)
    if options.risk is not None:
        table = floods_for_risk(posterior, options.risk, options.life)
    elif _mentions_costs(options):
        table = _by_cost(posterior, options)
    else:
        table = _by_loss(posterior, options)
    result = Tabulated.of(posterior, table)
    show_or_map([result], out=options.out, sites=options.at, decimal=options.decimal, crs=options.crs)
    if "risk" in table:
        event = "a value so low" if posterior.kind.is_minimum else "an exceedance"
        tell(f"Risk is the predictive chance of {event} in {options.life} years.")
    for column in _MEANINGS.keys() & set(table):
        tell(_MEANINGS[column].format(noun=posterior.kind.noun))


def _refuse_contradictions(options: DesignOptions) -> None:
    by_risk = options.risk is not None
    ways = [_mentions_loss(options), by_risk, _mentions_costs(options)]
    if ways.count(True) > 1:
        raise ModelError("Choose one way to design: -T with --alpha and --r, or --risk, or --damage with costs.")
    tables = [options.sensitivity, bool(options.gauging_years), by_risk]
    if tables.count(True) > 1:
        raise ModelError("--sensitivity, --gauging-years and --risk each print their own table. Give one at a time.")


def _mentions_loss(options: DesignOptions) -> bool:
    # --alpha 1 and --r 2 change nothing, and so contradict nothing.
    changes_loss = options.alpha != SQUARED.alpha or options.r != SQUARED.r
    return bool(options.return_period or changes_loss or options.too_small or options.too_large or options.doubling)


def _mentions_costs(options: DesignOptions) -> bool:
    any_amount = any([options.damage, options.damage_per_flow, options.discount_rate])
    return any_amount or _has_building_costs(options)


def _has_building_costs(options: DesignOptions) -> bool:
    return options.cost_per_flow is not None or options.options_file is not None


def _by_loss(posterior: FloodPosterior, options: DesignOptions) -> pd.DataFrame:
    periods: Any = options.return_period or USUAL_DESIGN_PERIODS
    stated = stated_loss(options)
    loss = SQUARED if stated is None else stated
    life = options.life
    if options.gauging_years:
        years = options.gauging_years
        return decision.value_of_information(posterior, periods, loss, years=years, seed=options.seed, life=life)
    if options.sensitivity:
        alphas = sorted({*_USUAL_ALPHAS, loss.alpha})
        powers = sorted({*_USUAL_POWERS, loss.r})
        return decision.loss_sensitivity(posterior, periods, alphas, powers, life=life)
    table = design_table(posterior, periods, loss, life)
    if stated is None:
        tell(
            "No loss was stated, so design_flood has the default one, with no margin of safety. A recommendation needs "
            "a loss: give --alpha, or --too-small and --too-large. Until then, read the column predictive."
        )
    return table


def _by_cost(posterior: FloodPosterior, options: DesignOptions) -> pd.DataFrame:
    if options.cost_per_flow is not None:
        posterior.kind.refuse_levels(
            "--cost-per-flow",
            "it prices a height from the datum's zero",
            "List heights and their costs with --options.",
        )
    costs = _costs(options)
    designs = None if options.options_file is None else read_options(options.options_file, options.decimal)
    if options.gauging_years:
        return decision.value_of_information(
            posterior, costs=costs, options=designs, years=options.gauging_years, seed=options.seed
        )
    if options.sensitivity:
        return decision.cost_sensitivity(posterior, costs, options=designs)
    if designs is None:
        return decision.cost_optimum(posterior, costs)
    return decision.rank_options(posterior, designs, costs)


def _costs(options: DesignOptions) -> decision.Costs:
    """Costs that are linear in the capacity, and in the flow that exceeds it."""
    has_negative_damage = min(options.damage, options.damage_per_flow) < 0
    has_no_damage = options.damage + options.damage_per_flow == 0
    if has_negative_damage or has_no_damage or not _has_building_costs(options):
        raise ModelError(
            "A design by cost needs a positive --damage or --damage-per-flow, and --cost-per-flow or --options."
        )

    def construction(capacity: Any) -> Any:
        return options.cost_per_flow * capacity

    def damage(flow: Any, capacity: Any) -> Any:
        return options.damage + options.damage_per_flow * (flow - capacity)

    return decision.Costs(
        construction=None if options.cost_per_flow is None else construction,
        damage=damage if options.damage_per_flow else options.damage,
        life=options.life,
        discount_rate=options.discount_rate,
    )
