import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from bayesflood.atsite import kernel_estimate, smoothed_quantiles
from bayesflood.atsite.kernel._fixed import lscv_score
from bayesflood.atsite.kernel._kernels import KERNELS
from bayesflood.errors import DataError, ExtrapolationWarning, ModelError, ModelWarning
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::bayesflood.errors.BayesfloodWarning")

# A synthetic sample, and values computed for it apart from this package.
S = np.array([119.6, 127.0, 134.8, 142.6, 156.0, 161.8, 164.3, 168.9, 170.8, 172.2, 181.1, 183.5, 184.3])
S = np.append(S, [186.8, 195.8, 198.0, 198.8, 208.9, 212.4, 222.6, 242.9, 273.7, 295.6, 312.3, 316.0])
ON_S = {
    20: [(20, 295.20, 325.45), (20, 291.80, 338.12)],
    "rule_of_thumb": [(44.248, 291.20, 338.91), (19.9875, 291.80, 338.11)],
    "lscv": [(54.725, 289.84, 345.09), (26.540, 290.71, 346.77)],
    "mlcv": [(48.458, 290.54, 341.35), (23.842, 291.04, 343.16)],
    "adamowski": [(0.9056, 295.60, 316.31), (0.3430, 295.60, 316.23)],
    "altman_leger": [(34.881, 292.66, 333.69), (15.501, 292.97, 332.45)],
    "breiman": [(8, 6.4041, 337.59, 758.80), (6, 3.8257, 345.66, 822.91)],
    "variable_ml": [(16, 1.1394, 281.94, 409.71), (16, 0.49736, 283.38, 404.54)],
    "variable_lscv": [(11, 1.8616, 283.98, 454.15), (7, 1.5567, 290.84, 524.73)],
    "abramson": [(289.03, 355.08), (290.44, 353.65)],
}
ON_HARRICANA = {
    "rule_of_thumb": [(39.046, 254.80, 344.01), (17.637, 254.43, 342.90)],
    "lscv": [(26.646, 251.64, 339.93), (14.607, 252.84, 340.98)],
    "mlcv": [(29.615, 252.33, 340.84), (14.320, 252.70, 340.81)],
    "altman_leger": [(19.251, 250.30, 338.14), (8.5549, 250.22, 337.72)],
}


def check(sample, selector, rows):
    for kernel, expected in zip(("epanechnikov", "normal"), rows, strict=True):
        fit = kernel_estimate(sample, kernel, selector)
        chosen = {2: [], 3: [fit.bandwidth], 4: [fit.neighbours, fit.factor]}[len(expected)]
        np.testing.assert_allclose([*chosen, *fit.quantile([10, 100])], expected, rtol=1e-3, err_msg=kernel)


@pytest.mark.parametrize("selector", ON_S)
def test_the_reference_table(selector):
    check(S, selector, ON_S[selector])


def test_the_reference_table_on_the_harricana():
    text = shared("methods/kernel-quantiles.md").read_text()
    flows = np.array(text.split("Numerics tests:")[1].split("Conventions")[0].split(), dtype=float)
    for selector, rows in ON_HARRICANA.items():
        check(flows, selector, rows)
    best = np.array([kernel_estimate(flows, "epanechnikov").bandwidth])
    assert lscv_score(np.sort(flows), KERNELS["epanechnikov"], best)[0] == pytest.approx(-0.00668022, abs=1e-8)


def test_the_other_reference_values():
    others = {"rectangular": (293.95, 329.15), "biweight": (295.5, 323.58), "ev1": (295.24, 352.86)}
    for kernel, expected in (others | {"cauchy": (312.93, 838.43)}).items():
        np.testing.assert_allclose(kernel_estimate(S, kernel, 20).quantile([10, 100]), expected, rtol=1e-4)
    found = [kernel_estimate(S, "epanechnikov", "faucher", return_period=period).bandwidth for period in (10, 100)]
    np.testing.assert_allclose(found, [4.2511, 8.2990], rtol=1e-3)
    for bandwidth, expected in (("gasser", (0.06049, 297.60, 316.96)), (0.2, (0.2, 293.20, 334.86))):
        fit = smoothed_quantiles(S, bandwidth)
        np.testing.assert_allclose([fit.bandwidth, *fit.quantile([10, 100])], expected, rtol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_each_kernels_formulas_agree_with_quadrature(kernel):
    def integral(function, low=-300):
        return integrate.quad(lambda t: function(np.array(t)), low, 300, points=[0.5, 1, 3, 10], limit=500)[0]

    assert kernel.sf(np.array(0.3)) == pytest.approx(integral(kernel.pdf, 0.3), abs=2e-3)
    t = np.linspace(-100, 100, 400_001)
    for gap, a, b in ((0.7, 1.0, 1.0), (0.7, 0.5, 2.0), (-1.0, 3.0, 0.4)):
        overlap = np.trapezoid(kernel.pdf((t - gap) / a) * kernel.pdf(t / b), t) / (a * b)
        assert kernel.overlap(np.array(gap), np.array(a), np.array(b)) == pytest.approx(overlap, rel=2e-3)
    assert kernel.convolution(np.array(0.7)) == pytest.approx(kernel.overlap(*np.array([0.7, 1, 1])), rel=1e-4)


@given(st.sampled_from(list(KERNELS)), st.floats(1.05, 1e5), st.floats(0.02, 1), st.booleans())
def test_quantiles_invert_the_distribution(kernel, period, width, log):
    fit = kernel_estimate(S, kernel, width if log else 100 * width, log=log and kernel != "cauchy")
    flood = fit.quantile(period)
    assert 1 - fit.cdf(flood) == pytest.approx(1 / period, rel=1e-4)
    assert flood <= fit.upper_bound


def test_a_flat_stretch_gives_its_left_end():
    assert kernel_estimate([10, 20, 100, 110], "epanechnikov", 2).quantile(2) == pytest.approx(22, abs=1e-4)


def test_boundary_kernels_reproduce_a_straight_line():
    line = 100 + 50 * (np.arange(400) + 0.75) / 400.5
    periods = np.array([1.01, 2, 50, 300])
    np.testing.assert_allclose(smoothed_quantiles(line, 0.2).quantile(periods), 150 - 50 / periods, atol=0.05)


@pytest.mark.parametrize("estimator", [kernel_estimate, smoothed_quantiles])
def test_the_interval_for_the_median_has_the_large_sample_width(estimator):
    sample = np.random.default_rng(3).normal(100, 10, 300)
    lower, upper = estimator(sample).interval(2, seed=1, draws=400)
    assert lower < 100 < upper
    assert 0.6 < (upper - lower) / (2 * 1.645 * 1.253 * 10 / np.sqrt(300)) < 1.3


@pytest.mark.parametrize(
    ("call", "category", "message"),
    [
        (lambda: kernel_estimate(S).quantile(50), ExtrapolationWarning, "cannot extrapolate"),
        (lambda: smoothed_quantiles(S).interval(50, draws=20), ExtrapolationWarning, "cannot extrapolate"),
        (lambda: kernel_estimate(np.repeat(S[::4], 5)), ModelWarning, "tied pairs"),
        (lambda: kernel_estimate(np.repeat(S, 2), bandwidth="mlcv"), ModelWarning, "on its bound"),
        (lambda: kernel_estimate(S - 119), ModelWarning, "below zero"),
        (lambda: kernel_estimate(S, bandwidth="adamowski"), ModelWarning, "diagnostic only"),
    ],
)
def test_doubts_are_warnings(call, category, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert any(note.category is category and message in str(note.message) for note in caught)


def test_undefined_cases_are_errors():
    with pytest.raises(ModelError, match="no variance"):
        kernel_estimate(S, "cauchy", "altman_leger")
    with pytest.raises(DataError, match="pilot"):
        kernel_estimate([10, 20, 30, 40], bandwidth="faucher", return_period=10)
    with pytest.raises(DataError, match="no spread"):
        kernel_estimate([5, 5, 5, 5])
    with pytest.raises(ModelError, match="positive number"):
        kernel_estimate(S, bandwidth=0)
