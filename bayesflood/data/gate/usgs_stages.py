"""The annual peak stages of the USGS's table of peaks, which have codes of their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.usgs_codes import split_codes
from bayesflood.errors import ModelWarning, named_sites, some

_NOT_THE_HIGHEST = "2"
_OTHER_DATUM = "3"
_UNDER_THE_GAUGE = "4"
_DATUM_CHANGED = "6"
_HISTORIC = "7"


def from_stages(name: str, peaks: pd.DataFrame) -> Contents:
    """From rows of ``site, year, peak_cd``, and ``gage_ht`` and ``ag_gage_ht``, each with its codes.

    The first is the stage at the peak flow, and the second the year's highest, if that came at another time.
    """
    has_higher = peaks["ag_gage_ht"].notna()
    value = peaks["ag_gage_ht"].fillna(peaks["gage_ht"])
    codes = peaks["ag_gage_ht_cd"].where(has_higher, peaks["gage_ht_cd"]).map(split_codes)

    def has(code: str) -> pd.Series:
        return codes.map(lambda listed: code in listed).astype(bool)

    at_least = has(_NOT_THE_HIGHEST) & ~has_higher
    at_most = has(_UNDER_THE_GAUGE) & ~at_least
    floods = peaks[["site", "year"]].assign(
        value=value.mask(at_least | at_most),
        lower=value.where(at_least),
        upper=value.where(at_most),
        historical=peaks["peak_cd"].map(lambda cell: _HISTORIC in split_codes(cell)),
    )
    floods.attrs = dict(peaks.attrs)
    contents = Contents(name, floods, unit="ft", follows_kind=True)
    reasons = {
        "it has no date": peaks["year"].isna(),
        "it has no stage": value.isna(),
        "its stage is at another site or on another datum": has(_OTHER_DATUM),
    }
    for reason, rows in reasons.items():
        contents.put_aside(rows[contents.floods.index], reason)
    contents.maxima = contents.floods.reset_index(drop=True)
    contents.keep_largest()

    changed = peaks[has(_DATUM_CHANGED)]
    if len(changed):
        message = (
            f"The gauge's datum was changed at {named_sites(changed['site'])}, in "
            f"{some(np.unique(changed['year'].dropna()).astype(int))}. Check that all the stages are on one datum."
        )
        contents.notes.append(ModelWarning(message, changed["site"].unique()))
    return contents
