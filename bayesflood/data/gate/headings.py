"""What the headings of a table mean.

`standardise` gives the known columns their standard names. The spellings are keys as `name_of` makes them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesflood.data.gate.units import split_heading
from bayesflood.data.names import LATITUDES, LONGEST_VALUE, LONGITUDES, key
from bayesflood.errors import FileError

Aliases = Mapping[str, set[str]]
"""The spellings of each standard column."""


def _words(text: str) -> set[str]:
    return set(text.split())


_SITE = _words(
    "site station gauge gage id site_id site_no site_number site_code station_id station_no station_number "
    "station_code gauge_id gage_id no_station n_station numero_station numero_de_station code_station stn stn_id "
    "messstelle messstellen_nr stationsnummer pegelnummer estacion estacao stazione meetpunt stasjon asema"
)
FLOW = _words(
    "value flow peak peak_flow peak_discharge peak_va discharge streamflow q qmax q_max amax ams annual_maximum "
    "annual_max annual_peak max maximum max_flow maximum_flow debit debits debit_max debit_maximal debit_maximum "
    "debit_de_pointe debit_maximal_annuel crue valeur abfluss durchfluss hq hochwasserabfluss scheitelabfluss wert "
    "caudal caudal_maximo valor maximo portata portata_massima portata_al_colmo valore massimo vazao vazao_maxima "
    "debiet afvoer waarde vannforing vandforing vattenforing flode verdi varde vaerdi virtaama rennsli"
)
VAGUE_DATES = _words("time timestamp date_time datum zeit zeitpunkt fecha data dato tid tijd pvm")
"""These head the dates only if the cells are dates: a datum may be a gauge's, and a time a covariate."""
MAXIMA = {
    "site": _SITE,
    "year": _words(
        "year years water_year wateryear water_yr wy hydrological_year yr annee annees an annee_hydrologique yyyy "
        "hydrologic_year hydro_year jahr abflussjahr wasserjahr hydrologisches_jahr ano ano_hidrologico anno jaar ar "
        "aar vuosi"
    ),
    "date": {"date", "datetime", "peak_date", "peak_dt"} | VAGUE_DATES,
    "month": _words("month mois monat mes mese maand maned manad"),
    "day": _words("day jour tag dia giorno dag"),
    "lower": {"lower"},
    "upper": {"upper"},
    "historical": {"historical", "historic", "historique"},
    "unit": _words("unit units unite einheit unidad unita eenheid enhet enhed unit_of_measure"),
}
SITES = {"site": _SITE, "lon": LONGITUDES, "lat": LATITUDES, "x": {"x"}, "y": {"y"}}
THRESHOLDS = {
    "site": _SITE,
    "first_year": {"first_year"},
    "last_year": {"last_year"},
    "threshold": {"threshold"},
    "exceedances": {"exceedances"},
}
OPTIONS = {"option": {"option", "name", "design"}, "capacity": {"capacity", "flow"}, "cost": {"cost", "construction"}}
COVARIATES = {"year": MAXIMA["year"]}
# These give way to any other spelling of their column.
_VAGUE_SPELLINGS = {"id", *VAGUE_DATES}

_NUMBER = re.compile(r"[<>+-]? ?[\d.,][\d.,' \u00a0\u202f]*(e[+-]?\d+)?", re.IGNORECASE)


def name_of(heading: str) -> str:
    """The key of a heading, without its unit: ``Peak flow, cfs`` gives ``peak_flow``."""
    return key(split_heading(heading).name)


def is_number(cell: str | None) -> bool:
    """Whether a cell looks like a number or a bound, whatever its decimal mark."""
    return bool(cell and _NUMBER.fullmatch(cell[:LONGEST_VALUE]))


def spellings(aliases: Aliases) -> set[str]:
    """Every spelling of every column."""
    return set().union(*aliases.values())


def standardise(frame: pd.DataFrame, aliases: Aliases) -> pd.DataFrame:
    """Rename the columns that are known."""
    source = frame.attrs["source"]
    header = list(frame.columns)
    keys = [name_of(heading) for heading in header]
    names = header.copy()
    for standard, known in aliases.items():
        found = _best_matches(header, keys, standard, known)
        if len(found) > 1:
            rivals = " and ".join(repr(header[index]) for index in found[:3])
            raise FileError(
                f"In {source}, {rivals} could each be the {standard} column. "
                f"Name the right one, and no other, {standard!r}."
            )
        if found:
            names[found[0]] = standard
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        raise FileError(f"In {source}, the column {names[repeated.argmax()]!r} appears twice. Rename or remove one.")
    frame = frame.set_axis(names, axis=1)
    if "site" in frame:
        codes, ids = pd.factorize(frame["site"])
        typed = [as_typed(site) if isinstance(site, str) else site for site in ids]
        # A missing id has the code -1, which picks the None at the end.
        frame["site"] = pd.Series(np.array([*typed, None], dtype=object)[codes], frame.index, dtype=object)
    return frame


def _best_matches(header: list[str], keys: list[str], standard: str, known: set[str]) -> list[int]:
    """The columns with the standard name; failing that, with a clear spelling of it; failing that, a vague one."""
    matches = [index for index, name in enumerate(keys) if name in known]
    exact = [index for index in matches if keys[index] == standard]
    clear = [index for index in matches if keys[index] not in _VAGUE_SPELLINGS]
    literal = [index for index in exact if header[index] == standard]
    return literal or exact or clear or matches


def as_typed(site: str) -> str:
    """An id without the guards that keep it text in a spreadsheet, as in ``="007"`` and ``'007``."""
    without_formula = re.sub(r'^="(.*)"$', r"\1", site)
    return re.sub(r"^'(?=[=+\-@\d])", "", without_formula)
