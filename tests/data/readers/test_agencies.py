import hashlib
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesflood.data.readers import read_sites
from bayesflood.errors import FileError, ModelWarning
from tests.data.readers import samples
from tests.data.readers.samples import FILES, by_year, read, said
from tests.shared_data import shared, shared_network


def real(name):
    return shared(f"data/agency_files/{name}")


def test_usgs_codes_become_meaning(write):
    network = read(write(samples.RDB, "peaks"))
    first, second = network.select(["01000001"]), network.select(["01000002"])
    assert by_year(first) == {1900: 9000, 1951: 1200}
    assert (by_year(first, "upper")[1952], by_year(first, "lower")[1953]) == (300, 5000)
    assert first.maxima.query("historical")["year"].tolist() == [1900]
    assert network.set_aside.set_index("year")["reason"].str.extract("(dam|stage)")[0].to_dict() == {
        1954: "dam",
        1913: "stage",
    }
    assert by_year(second, "regulated") == {1960: True, 1961: False}
    assert network.unit == "ft³/s"
    assert "Regulation" in said(network)


def test_watstore_takes_the_thresholds_of_its_specifications(write):
    peaks, specifications = write(samples.WATSTORE, "peaks.txt"), write(samples.PSF, "peaks.psf")
    for path in (peaks, specifications, peaks.parent):
        network = read(path)
        assert by_year(network) == {1900: 9000, 1951: 1200, 1953: 4330}
        assert network.thresholds.iloc[0, 1:4].tolist() == [1900, 1950, 8000]
        assert network.set_aside["year"].tolist() == [1954]
    assert network.sites[["lon", "lat", "area"]].iloc[0].tolist() == pytest.approx([-84.25, 43.5, 258.9988])
    assert len(network.observations()) == 54


def test_geojson_leaves_stage_out(write):
    network = read(write(samples.GEOJSON, "peaks"))
    assert (by_year(network), by_year(network, "upper")[1951]) == ({1900: 9000, 1950: 1060}, 200)
    assert (network.record_lengths.item(), network.sites["lon"].item()) == (2, -81.5)


def test_winfap_leaves_rejected_years_out_and_finds_its_descriptors(write):
    write(samples.CD3, "99001.CD3")
    network = read(write(samples.AM, "99001.AM"))
    assert by_year(network) == {1970: 34.995, 1971: 40.641, 1974: 20.39}
    assert network.set_aside["value"].tolist() == [28.256, 12.078]
    site = network.sites.iloc[0]
    # TQ 300 800 is in Westminster.
    assert site[["lon", "lat", "dtm_area", "rmed_1h"]].tolist() == pytest.approx(
        [-0.128, 51.504, 158.22, 8.7], abs=2e-3
    )
    assert np.isnan(site["urbext1990"])


def test_xml_descriptors_are_read_and_entities_are_not(write):
    assert read_sites(write(samples.XML, "bridge.xml")).loc[0, ["site", "saar"]].tolist() == ["bridge", 2810]
    declared = samples.XML.replace("?>", '?><!DOCTYPE a [<!ENTITY rain "2810">]>').replace(">2810<", ">&rain;<")
    with pytest.raises(FileError, match="entities"):
        read_sites(write(declared, "bridge.xml"))


def test_canadian_daily_files_agree_with_pandas(write, tmp_path):
    series = samples.daily_series()
    expected = series.groupby(series.index.year).max().drop(2003).to_dict()
    assert by_year(read(write(samples.survey_csv(series)))) == expected
    assert by_year(read(samples.write_hydat(tmp_path / "hydat", series), daily=True)) == expected
    series["2001-02":"2001-04"] = np.nan
    network = read(write(samples.cehq_text(series), encoding="latin-1"))
    assert by_year(network) == {year: flow for year, flow in expected.items() if year != 2001}
    assert network.sites[["lon", "lat", "area"]].iloc[0].tolist() == pytest.approx([-73.5, 49.21, 1250])


def test_hydat_gives_flow_maxima_only_and_is_left_untouched(tmp_path):
    path = samples.write_hydat(tmp_path / "hy dat?#.sqlite3", samples.daily_series())
    before = hashlib.sha256(path.read_bytes()).digest()
    network = read(path)
    assert (by_year(network), by_year(network, "regulated")) == ({2000: 101.3, 2001: 55}, {2000: False, 2001: True})
    assert "01AA002" in said(network)
    assert (list(tmp_path.iterdir()), hashlib.sha256(path.read_bytes()).digest()) == ([path], before)


@pytest.mark.parametrize(
    ("name", "count", "largest", "flags"),
    [
        ("03_wsc_flow_and_level_no_id.csv", 2, 2.34, []),
        ("13_wsc_annual_peaks_api.csv", 15, 334, ["ice", "estimated", "partial day"]),
        ("13_wsc_annual_peaks_site.csv", 15, 334, ["ice", "estimated", "partial day"]),
        ("11_hydat_symbols.sqlite3", 15, 334, ["ice", "estimated", "partial day"]),
        ("11_cehq_remarks_Q.txt", 3, 85.8, ["estimated", "backwater", "provisional"]),
    ],
)
def test_canadian_flows_keep_their_flags(name, count, largest, flags):
    network = read(FILES / name, completeness=0.4)
    assert (network.maxima["value"].count(), network.maxima["value"].max(), network.unit) == (count, largest, "m³/s")
    assert [flag for flag in network.maxima.get("flags", []) if flag] == flags
    assert any(all(flag in str(warning) for flag in flags) for warning in network.warnings)


def test_flows_are_told_from_levels_by_their_codes_alone(write):
    table = pd.read_csv(FILES / "03_wsc_flow_and_level_no_id.csv", skiprows=1)
    assert read(write(table[["Date", "Value", "PARAM"]].to_csv(index=False, sep=";"))).maxima["value"].max() == 2.34
    with pytest.raises(FileError, match="water levels"):
        read(write(table.query("PARAM == 2").to_csv(index=False)))


def test_the_maxima_of_hydats_days_keep_their_symbols(tmp_path):
    series = samples.daily_series()
    path = samples.write_hydat(tmp_path / "hydat", series)
    day = series["2001"].idxmax()
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"ALTER TABLE DLY_FLOWS ADD FLOW_SYMBOL{day.day}")
        database.execute(f"UPDATE DLY_FLOWS SET FLOW_SYMBOL{day.day} = 'B' WHERE YEAR = 2001 AND MONTH = {day.month}")
    assert by_year(read(path, daily=True), "flags") == {2000: "", 2001: "ice", 2002: ""}


def test_a_peak_of_the_first_of_october_fills_the_year_that_lacks_one(write):
    text = (FILES / "10_first_of_october.AM").read_text()
    peaks = by_year(read(write(text)))
    assert (len(peaks), peaks[2007], peaks[2008]) == (15, 71.25, 52.5)
    twice = by_year(read(write(text.replace("20 Aug 2008", "01 Oct 2008"))))
    assert twice == peaks
    starting_its_year = by_year(read(write(text.replace("24 Jan 2005", "01 Oct 2004"))))
    assert starting_its_year == peaks


@pytest.mark.parametrize(
    ("folder", "count", "largest", "stray"),
    [("10_nrfa_folder", 30, 165.532, "99002.PT"), ("10_peakfq_folder", 15, 6310, "creek.PRT")],
)
def test_a_folder_names_the_files_that_it_passes_over(folder, count, largest, stray, tmp_path):
    copy = shutil.copytree(FILES / folder, tmp_path / folder)
    (copy / "README.txt").write_text("Downloaded for the bridge study.\n")
    (copy / "map.pdf").write_bytes(b"%PDF-1.4")
    (copy / stray).with_suffix(".emp").write_text("flow\n1\n2\n3\n")
    network = read(copy)
    assert (network.maxima["value"].count(), network.maxima["value"].max()) == (count, largest)
    assert all(name in said(network) for name in (stray, "README.txt", "map.pdf", ".emp"))
    with pytest.raises(FileError, match=stray):
        read([copy, copy / stray])


@pytest.mark.parametrize(
    ("sound", "damaged", "suffix"), [(samples.AM, samples.AM[:-8], "AM"), (samples.CLEAN, "a;b\nc;d\n", "csv")]
)
def test_a_damaged_file_of_floods_in_a_folder_is_an_error(sound, damaged, suffix, write):
    write(sound, f"sound.{suffix}")
    with pytest.raises(FileError, match=f"damaged.{suffix}"):
        read(write(damaged, f"damaged.{suffix}").parent)


@pytest.mark.parametrize(("calendar", "largest"), [("noleap", 263.5), ("360_day", 178.7)])
def test_the_calendars_of_climate_models(calendar, largest):
    network = read(FILES / f"11_calendar_{calendar}.nc")
    assert (network.maxima["year"].tolist(), network.maxima["value"].max()) == ([2001, 2002, 2003, 2004], largest)


@pytest.mark.parametrize(("calendar", "days"), [("365_day", 365), ("all_leap", 366), ("360_day", 360)])
def test_a_models_years_are_cut_at_their_own_length(calendar, days, tmp_path):
    # The flows rise, so a day that fell into the year before would be its maximum.
    flows = np.arange(1.0, 8 * days + 1)
    time = ("time", 24 * (400 * days + flows - 1), {"units": "hours since 1900-1-1 12:00:00", "calendar": calendar})
    xr.Dataset({"discharge": ("time", flows)}, {"time": time}).to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    assert by_year(read(tmp_path / "model.nc")) == {2300 + year: days * (year + 1) for year in range(8)}


@pytest.mark.parametrize(
    ("name", "about"), [("wl", {"units": "cm"}), ("water_level", {}), ("z", {"standard_name": "water_surface_height"})]
)
def test_levels_in_netcdf_are_read_only_on_request(name, about, tmp_path):
    path = tmp_path / "levels.nc"
    xr.Dataset({name: ("year", [3.0, 4.5], about)}, {"year": [2001, 2002]}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(FileError, match=r"stage.*column="):
        read(path)
    with pytest.warns(ModelWarning, match="look like a stage"):
        assert by_year(read(path, column=name)) == {2001: 3, 2002: 4.5}
    assert by_year(read(path, quantity="level")) == {2001: 3, 2002: 4.5}


@pytest.mark.parametrize("name", ["01594440", "08167000", "01542500_shortened"])
def test_real_rdb_files_agree_with_pandas(name):
    path = real(f"usgs_rdb/{name}.rdb")
    table = pd.read_csv(path, sep="\t", comment="#", dtype=str).query("agency_cd == 'USGS'").dropna(subset="peak_va")
    years = table["peak_dt"].str[:4].astype(int) + (table["peak_dt"].str[5:7] >= "10")
    peaks = read(path).maxima
    assert peaks["year"].tolist() == years.tolist()
    assert peaks["value"].fillna(peaks["lower"]).tolist() == table["peak_va"].astype(float).tolist()


def test_real_watstore_files():
    assert len(read(real("usgs_watstore/pk04031500.txt")).maxima) == real(
        "usgs_watstore/pk04031500.txt"
    ).read_text().count("\n3")
    midland = read(real("usgs_watstore/pk04156000.psf"))
    assert midland.maxima.query("historical")["value"].tolist() == [30000, 27200]
    assert len(midland.observations()) == 2013 - 1876 + 1
    assert read(real("usgs_watstore/pk04131500.txt")).set_aside["year"].tolist() == [1981]
    assert (read(real("usgs_watstore/11169000_pf_watstore.txt")).maxima["value"] == 0).sum() == 1


def test_real_hydat_geojson_and_survey_files():
    assert read(real("hydat/tinyhydat.sqlite3")).record_lengths.to_dict() == {"05AA008": 66, "08MF005": 68}
    assert by_year(read(real("usgs_waterdata_api/02238500_peaks_excerpt.json"))) == {1954: 1060}
    path = real("wsc_csv/08MG026_daily.csv")
    table = pd.read_csv(path, skiprows=1, parse_dates=["Date"]).query("PARAM == 1")
    years = table.groupby(table["Date"].dt.year)["Value"]
    assert by_year(read(path)) == years.max()[years.count() >= 330].to_dict()


def test_real_cehq_and_winfap_files():
    lines = [line.split() for line in real("cehq/060704_Q.txt").read_text("latin-1").splitlines()]
    days = [(int(w[1][:4]), float(w[2])) for w in lines if len(w) > 2 and w[0] == "060704" and w[2][0].isdigit()]
    years = pd.DataFrame(days).groupby(0)[1]
    assert by_year(read(real("cehq/060704_Q.txt"))) == years.max()[years.count() >= 330].to_dict()
    archive = read(real("nrfa_winfap"))
    places = shared_network("uk_feh1000").sites.set_index("site").loc[["10001", "17002", "201002"], ["lon", "lat"]]
    np.testing.assert_allclose(archive.sites.set_index("site").loc[places.index, ["lon", "lat"]], places, atol=0.01)
    assert archive.set_aside.query("site == '17002'")["year"].tolist() == [2003]
