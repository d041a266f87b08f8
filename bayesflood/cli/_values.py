"""Flags whose words must be put together: those that state a loss, ``--flow``, ``--allowance`` and ``--covariate``."""

from __future__ import annotations

from bayesflood.cli._commands import DesignOptions, ReportOptions
from bayesflood.cli._output import tell
from bayesflood.decision import PowerLoss, loss_from_costs, loss_from_statement
from bayesflood.decision.loss import loss_name
from bayesflood.decision.preferences import stated_power
from bayesflood.errors import ModelError

_LOSS_FLAGS = {"alpha", "r", "too_small", "too_large", "doubling"}


def stated_loss(options: DesignOptions | ReportOptions) -> PowerLoss | None:
    """The loss that the flags state, even with their defaults, or None. One that is worked out is told."""
    if _LOSS_FLAGS.isdisjoint(options.typed):
        return None
    power = stated_power(options.r if "r" in options.typed else None, options.doubling)
    if not options.too_small and not options.too_large:
        return PowerLoss(options.alpha, power or options.r)
    if "alpha" in options.typed:
        raise ModelError("--too-small and --too-large set alpha. Leave out --alpha.")
    if not options.too_small or not options.too_large:
        raise ModelError("Give both --too-small and --too-large, such as --too-small 0.2 --too-large 0.5.")

    words = [*options.too_small, *options.too_large]
    if all("=" in word for word in words):
        loss = loss_from_costs(
            _costs("--too-small", options.too_small), _costs("--too-large", options.too_large), r=power
        )
    elif len(words) == 2 and not any("=" in word for word in words):
        loss = loss_from_statement(_share("--too-small", words[0]), _share("--too-large", words[1]), r=power)
    else:
        raise ModelError("Give one --too-small and one --too-large, or else give every one a cost, as 0.2=900000.")
    tell(f"The loss has {loss_name(loss)}.")
    return loss


def flows(words: list[str]) -> list[float] | dict[str, float]:
    """What ``--flow`` gave: flows for every site, or one each for some sites."""
    if not any("=" in word for word in words):
        return [_number("--flow", word) for word in words]
    by_site = {}
    for word in words:
        site, _, flow = word.rpartition("=")
        if not site or site in by_site:
            raise ModelError("Give --flow as plain numbers, or as SITE=FLOW once for each site.")
        by_site[site] = _number("--flow", flow)
    return by_site


def covariates(words: list[str]) -> dict[str, float]:
    """What ``--covariate`` gave."""
    values = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or name in values or name == "year":
            raise ModelError("Give --covariate as NAME=VALUE, once for each covariate, and the year as --year.")
        values[name] = _number("--covariate", value)
    return values


def allowance(words: list[str]) -> float | dict[float, float]:
    """What ``--allowance`` gave: one factor, or factors by percentile. A change such as +20% is the factor 1.2."""
    entries = [entry.strip() for word in words for entry in word.split(",")]
    if len(entries) == 1 and "=" not in entries[0]:
        return _factor(entries[0])
    factors = {}
    for entry in entries:
        percentile, equals, factor = entry.partition("=")
        if not equals or _number("--allowance", percentile) in factors:
            raise ModelError("Give --allowance one factor, as 1.2, or one for each percentile, as 50=1.2,95=1.6.")
        factors[float(percentile)] = _factor(factor)
    return factors


def _factor(word: str) -> float:
    if not word.endswith("%"):
        return _number("--allowance", word)
    change = _share("--allowance", word)
    # Without its sign, 120% may be the factor or the change.
    if change >= 1 and not word.startswith("+"):
        raise ModelError(f"--allowance {word} could be a factor or a change. Write {change:g}, or +{word}.")
    return 1 + change


def _costs(flag: str, words: list[str]) -> dict[float, float]:
    costs = {}
    for word in words:
        share, _, cost = word.partition("=")
        costs[_share(flag, share)] = _number(flag, cost)
    if len(costs) < len(words):
        raise ModelError(f"{flag} gives one error two costs. Keep one.")
    return costs


def _share(flag: str, word: str) -> float:
    if word.endswith("%"):
        return _number(flag, word[:-1]) / 100
    return _number(flag, word)


def _number(flag: str, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ModelError(f"{flag} needs a number, with a point for decimals and no separators; got {word!r}.") from None
