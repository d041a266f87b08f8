"""Coordinates for a variable whose prior has bounds, so that a sampler meets no wall."""

from __future__ import annotations

import math

from bayesflood.distributions.ops import Ops, Tensor


def within(u: Tensor, centre: float, unit: float, bounds: tuple[float, float], ops: Ops) -> tuple[Tensor, Tensor]:
    """A value between the bounds, and the log of its slope in u, up to a constant.

    With no bounds the value is centre + unit u. It stays close to that where they are far, and bends away from them by
    a softplus or a logistic curve. If the centre lies outside them, u = 0 gives a value just inside.
    """
    low, high = bounds
    if math.isinf(low) and math.isinf(high):
        return centre + unit * u, 0.0
    if math.isinf(high):
        shifted = u + max(centre - low, 0.0) / unit
        return low + unit * ops.softplus(shifted), -ops.softplus(-shifted)
    if math.isinf(low):
        shifted = max(high - centre, 0.0) / unit - u
        return high - unit * ops.softplus(shifted), -ops.softplus(-shifted)

    width = high - low
    margin = min(unit / width, 0.5)
    share = min(max((centre - low) / width, margin), 1 - margin)
    rate = min(unit / (width * share * (1 - share)), 1.0)
    log_odds = math.log(share / (1 - share)) + rate * u
    return low + width * ops.exp(-ops.softplus(-log_odds)), -ops.softplus(log_odds) - ops.softplus(-log_odds)
