"""The independent peaks of a series, on arrays."""

from __future__ import annotations

import numpy as np


def independent_peaks(
    days: np.ndarray, flows: np.ndarray, after_gap: np.ndarray, separation: float, trough: float | None
) -> np.ndarray:
    """The positions of the peaks, whatever their size, among measured ``flows`` at increasing ``days``.

    1. Take the local maxima.
    2. Go through them in order. If the lowest flow between the current peak and the next is above ``trough`` times the
       smaller of the two, keep only the larger, or the earlier if they are equal.
    3. Go through those left in the same way, now also merging two that are under ``separation`` days apart.

    A peak never loses to a smaller one, so those above a threshold are the same whether it is applied before or
    after. The river is taken to have fallen in a gap, which lies before each flow that ``after_gap`` marks. With no
    separation and no trough, every flow is a peak.

    References
    ----------
    Lang, Ouarda and Bobée (1999), Towards operational guidelines for over-threshold modeling.
    """
    if separation == 0 and trough is None:
        return np.arange(flows.size)
    before = np.where(after_gap, -np.inf, np.append(-np.inf, flows[:-1]))
    # Only the first of a run of equal flows can be a peak.
    starts = np.flatnonzero(flows != before)
    following = np.where(after_gap[starts[1:]], -np.inf, flows[starts[1:]])
    positions = starts[(flows[starts] > before[starts]) & (flows[starts] > np.append(following, -np.inf))]

    # The lowest flow of each step, from the flow before to this one.
    lows = np.minimum(before, flows)
    for least_days in (0.0, separation):
        between = np.minimum.reduceat(lows[1 : positions[-1] + 1], positions[:-1])
        kept = _merged(days[positions].tolist(), flows[positions].tolist(), between.tolist(), least_days, trough)
        positions = positions[kept]
    return positions


def _merged(
    days: list[float], peaks: list[float], between: list[float], separation: float, trough: float | None
) -> list[int]:
    """One pass. ``between`` is the lowest flow between each peak and the next. A loop reads lists fastest."""
    kept = [0]
    lowest = np.inf
    for following in range(1, len(peaks)):
        current = kept[-1]
        lowest = min(lowest, between[following - 1])
        too_soon = days[following] - days[current] < separation - 1e-7  # Hours are no exact fraction of a day.
        too_shallow = trough is not None and lowest > trough * min(peaks[current], peaks[following])
        if not too_soon and not too_shallow:
            kept.append(following)
            lowest = np.inf
        elif peaks[following] > peaks[current]:
            kept[-1] = following
            lowest = np.inf
    return kept
