import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesflood as bf
from bayesflood.atsite import expected_moments, grubbs_beck, plotting_positions, screen
from bayesflood.errors import DataError, DataWarning
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::bayesflood.errors.DataWarning")


@pytest.fixture(scope="module")
def examples():
    peaks, thresholds, answers = (
        pd.read_csv(shared(f"data/bulletin17c/{name}.csv")) for name in ("peaks", "thresholds", "answers")
    )
    return bf.Network.from_frames(peaks, None, thresholds), answers.set_index("site")


def listed_peaks(name, pattern):
    text = shared(f"data/agency_files/usgs_watstore/{name}").read_text()
    return np.array(re.findall(pattern, text), dtype=float).T


def test_the_seven_examples(examples):
    network, answers = examples
    for site, answer in answers.iterrows():
        fit = expected_moments(network[site], low_outliers=answer["low_outlier_threshold"])
        np.testing.assert_allclose([fit.mean, fit.sd, fit.skew], answer.iloc[2:], atol=2e-4, err_msg=site)


def test_the_low_outlier_thresholds_of_the_examples(examples):
    network, answers = examples
    # The test's own p-values do not give the other two; docs/at-site.md has the figures.
    for site in answers.index.drop(["back_creek", "bear_creek"]):
        assert grubbs_beck(network[site]).threshold == answers["low_outlier_threshold"][site]


def test_peakfq_at_presque_isle():
    years, flows = listed_peaks("PK04031500.PRT", r"(?m)^ +(19\d\d) +([\d.]+) *$")
    record = bf.Record(flows, years)
    fit = expected_moments(record)
    np.testing.assert_allclose(fit.quantile([2, 10, 100, 500]), [1195, 2097, 3403, 4436], atol=0.6)
    assert fit.station_skew_mse == pytest.approx(0.1439, abs=1e-4)
    np.testing.assert_allclose(
        fit.interval([10, 100], 0.95, draws=3000, seed=1), [[1770, 2624], [2743, 6847]], rtol=0.06
    )
    trend = screen(record).set_index("test").loc["Mann-Kendall", ["statistic", "p_value", "estimate"]]
    np.testing.assert_allclose(trend.astype(float), [-0.044, 0.706, -3.125], atol=5e-4)
    assert plotting_positions(record, "weibull")["exceedance_probability"][1] == pytest.approx(0.0512, abs=2e-4)


def test_peakfqsa_at_big_sandy():
    years, flows = listed_peaks("TestCase02.spc", r"Q (\d{4}) +([\d.]+)")
    period = pd.DataFrame({"first_year": [1897], "last_year": 1929, "threshold": 18500})
    record = bf.Record(flows, years, historical=years < 1930, thresholds=period)
    station, regional = expected_moments(record), expected_moments(record, regional_skew=(-0.5, 0))
    np.testing.assert_allclose([station.mean, station.sd, station.skew], [3.717788, 0.290800, 0.017089], atol=2e-6)
    assert station.station_skew_mse == pytest.approx(0.097423, rel=0.05)
    assert regional.quantile(100) == pytest.approx(20222.74, abs=0.1)
    np.testing.assert_allclose(regional.interval(100, seed=1), [16168, 26620], rtol=0.05)
    assert grubbs_beck(record).p_values[0] == pytest.approx(0.3725, abs=1e-3)


def test_a_complete_record_gives_the_moments_of_logs_and_a_weighted_skew():
    flows = bf.datasets.fortin()["05PB014"].values
    logs, fit = np.log10(flows), expected_moments(flows, regional_skew=(0.3, 0.4), low_outliers=None)
    skew, mse = stats.skew(logs, bias=False), fit.station_skew_mse
    expected = logs.mean(), logs.std(ddof=1), skew, (0.16 * skew + mse * 0.3) / (0.16 + mse)
    np.testing.assert_allclose([fit.mean, fit.sd, fit.station_skew, fit.skew], expected, atol=1e-7)


def test_heavy_censoring_still_recovers_the_parent():
    flows = 10 ** stats.pearson3.rvs(0.4, 3, 0.25, 20_000, random_state=1)
    fit = expected_moments(flows, low_outliers=float(np.quantile(flows, 0.4)))
    np.testing.assert_allclose([fit.mean, fit.sd, fit.skew], [3, 0.25, 0.4], atol=0.05, rtol=0)
    assert fit.quantile(100) == pytest.approx(10 ** stats.pearson3.isf(0.01, 0.4, 3, 0.25), rel=0.02)


def test_grubbs_beck_p_values_are_those_of_simulated_normal_samples():
    normal = np.sort(np.random.default_rng(0).standard_normal((40_000, 30)))
    found = grubbs_beck(np.exp(normal[0])).p_values
    for k in (1, 4, 15):
        scores = (normal[:, k - 1] - normal[:, k:].mean(axis=1)) / normal[:, k:].std(axis=1, ddof=1)
        assert found[k - 1] == pytest.approx(np.mean(scores < scores[0]), abs=0.015)


def test_planted_low_outliers_are_censored_with_a_warning():
    flows = np.append(stats.lognorm.ppf(np.linspace(0.05, 0.98, 40), 0.3, scale=100), [0, 3, 8])
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = expected_moments(flows)
    assert fit.low_outlier_threshold == flows[0]
    assert any(note.category is DataWarning and "3 low floods" in str(note.message) for note in caught)
    with pytest.raises(DataError, match="10 or more"):
        expected_moments(flows[:6])
