"""What is a flow, a level, a unit, a summary and a site, in tables as people write them."""

import numpy as np
import pandas as pd
import pytest

import bayesflood as bf
from bayesflood.errors import DataError, DataWarning, ModelWarning
from tests.data.readers.samples import by_year, read, said

FLOODS = {2001: 154, 2002: 186, 2003: 389, 2004: 260, 2005: 110, 2006: 171}


def table(header, row, closing=""):
    rows = [row.format(year=year, q=q, n=year - 2000, half=q // 2) for year, q in FLOODS.items()]
    return "\n".join([header, *rows, closing])


@pytest.fixture
def path(tmp_path):
    def written(text):
        (tmp_path / "floods.csv").write_text(text, encoding="utf-8")
        return tmp_path / "floods.csv"

    return written


@pytest.mark.parametrize(
    "text",
    [
        table("Year,Peak,Note", "{year},{q},", ",211.7,Mean\n,97,SD\n,1270,Total"),
        table("Jahr;HQ", "{year};{q}", "Mittelwert;211,7\nSchiefe;1,2\nSumme;1270"),
        table("Year,Peak", "{year},{q}", ",1270"),
        table("Abflussjahr;Datum;HQ [m³/s];W [cm]", "{year};14.04.{year};{q};{half}"),
        table("Año,Nivel (m),Caudal", "{year},{n},{q}"),
        table("År;Vannføring", "{year};{q}"),
        table("Saison,Portata", "{year},{q}"),
        table("Occurred,Revised,Flow", "{year}-03-14,2020-01-01,{q}"),
        table("year,flow_mean,flow_max,flow_min", "{year},{half},{q},{n}"),
        table("year,parameter,value", "{year},Discharge,{q}\n{year},Water level,{n}"),
        table("year,value,unit", "{year},{n},m\n{year},{q},m3/s"),
        table("Year,Oct,Nov,Dec,Jan,Feb", "{year},{half},{q},{n},{n},{half}"),
        table("Gauge at 12 m above sea level,\nYear,Max", "{year},{q}"),
        table("id,year,value", "{n},{year},{q}"),
    ],
)
def test_the_floods_are_found(path, text):
    network = read(path(text))
    assert (len(network), by_year(network)) == (1, FLOODS)


def test_summaries_under_numbered_rows(path):
    network = read(path(table("No,Peak", "{n},{q}", "Mean,211.7\nTotal,1270")))
    assert sorted(network.maxima["value"]) == sorted(FLOODS.values())
    assert "line 8 is taken as a summary" in said(network)


@pytest.mark.parametrize("extra", ["Total", "Rank", "Max", "Placering"])
def test_a_column_that_sums_up_the_sites_is_no_site(extra):
    wide = pd.DataFrame({"year": FLOODS.keys(), "H": FLOODS.values(), "B": [90, 70, 400, 50, 60, 85], "C": 20.5})
    sites = wide[["H", "B", "C"]]
    wide[extra] = {"Total": sites.sum(axis=1), "Max": sites.max(axis=1)}.get(extra, wide["H"].rank())
    with pytest.warns(DataWarning, match=f"not used: {extra}"):
        assert list(bf.Network.from_frames(wide)) == ["B", "C", "H"]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (table("Year,Annual maximum (cm)", "{year},{q}"), {"column": "Annual maximum"}),
        (table("Jahr,Wasserstand", "{year},{q}"), {"column": "Wasserstand"}),
        (table("year,value (ft)", "{year},{q}"), {"unit": "ft"}),
        (table("year,peak_m", "{year},{q}"), {"unit": "m"}),
        (table("year,parameter,value", "{year},Water level,{q}"), {"unit": "m"}),
        (table("Hauteurs d'eau maximales annuelles,\nAnnée,Max", "{year},{q}"), {"unit": "m"}),
    ],
)
def test_levels_are_read_only_when_asked_for(path, text, cure):
    with pytest.raises(DataError, match="stage"):
        read(path(text))
    with pytest.warns(ModelWarning, match="look like a stage"):
        assert by_year(read(path(text), **cure)) == FLOODS
    assert by_year(read(path(text), quantity="level", **cure)) == FLOODS


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("year,Flow (m3/h)", 1 / 3600),
        ("year,flow_l_per_min", 1 / 60_000),
        ("year,Débit (en l/s)", 0.001),
        ("year,Q [ML/day]", 1 / 86.4),
        ("year,Flow (cfs) observed", 0.3048**3),
        ("Peak flows in cfs,\nyear,peak", 0.3048**3),
        ("year,Flow (observed)", 1),
    ],
)
def test_a_stated_unit_is_converted(path, header, factor):
    assert by_year(read(path(table(header, "{year},{q}")), unit="m3/s"))[2001] == pytest.approx(154 * factor)


@pytest.mark.parametrize("heading", ["Flow (acre-ft/day)", "Flow (1000 cfs)", "Flow (ML)", "q (l/s/km2)", "flow_mgd"])
def test_a_unit_that_is_not_understood_is_never_replaced(path, heading):
    file = path(table(f"year,{heading}", "{year},{q}"))
    assert read(file).unit not in (None, "m³/s", "ft³/s", "l/s", "ML/d")
    with pytest.raises(DataError, match=r"floods\.csv is in .* cannot be converted to m³/s"):
        read(file, unit="m3/s")


def test_water_years_with_their_calendar_year_beside(path):
    text = "Date,Year,Peak\n7/14/2001,2001,20\n3/5/2003,2003,9\n11/19/2003,2003,34\n"
    assert by_year(read(path(text))) == {2001: 20, 2003: 9, 2004: 34}


def test_covariates_beside_the_floods_pass_quietly():
    maxima = pd.DataFrame({"year": FLOODS.keys(), "value": FLOODS.values(), "time": np.linspace(0, 1, 6), "level": 2.0})
    assert {"time", "level"} <= set(bf.Network.from_frames(maxima).maxima)


def test_flags_are_kept_and_summed_up_once(path):
    network = read(path("year,flow,remark\n2001,5,Ice; estimated\n2002,6,no ice\n2003,7,estimated\n"))
    assert network.maxima["flags"].tolist() == ["ice, estimated", "", "estimated"]
    assert len(network.warnings) == 1
    assert "2 estimated (2001, 2003), 1 ice (2001)" in said(network)


def test_a_class_that_looks_like_a_gap_is_kept(path, tmp_path):
    (tmp_path / "sites.csv").write_text("site,state\nA,ND\nB,SD\n")
    assert read(path("site,value\nA,1\nB,2\n"), tmp_path / "sites.csv").sites["state"].tolist() == ["ND", "SD"]


def test_an_area_is_never_guessed_to_be_the_flow(path):
    with pytest.raises(bf.errors.FileError, match="no column of flows"):
        bf.read(path("site,x (m),area (mi2)\nA,412000,40\nB,415000,90\n"))


@pytest.mark.parametrize(("heading", "best", "estimate"), [("Quality Code", 10, 110), ("Bureau QCode", "A", "C")])
def test_the_australian_bureaus_grades_become_flags(path, heading, best, estimate):
    days = pd.date_range("2001-01-01", "2003-12-31")
    flows = pd.DataFrame({"Date": days, "Flow (m3/s)": 5 + days.day % 7, heading: best})
    flows.loc[400, ["Flow (m3/s)", heading]] = 90, estimate
    with pytest.warns(bf.errors.DataWarning) as caught:
        network = bf.read(path(flows.to_csv(index=False)))
    assert any("1 estimated (2002)" in str(note.message) for note in caught)
    assert network.maxima["flags"].fillna("").tolist() == ["", "estimated", ""]


def test_another_agencys_quality_codes_are_not_taken_for_the_bureaus(path):
    text = table("year,flow,Quality Code", "{year},{q},{n}0")
    assert "flags" not in bf.read(path(text)).maxima
