import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesflood.distributions import gev, gumbel, lognormal, lp3
from bayesflood.errors import ModelError

PROBABILITIES = np.array([1e-9, 1e-4, 0.03, 0.3, 0.5, 0.8, 0.99, 1 - 1e-6])
CASES = [
    *[(gev, (100, 30, xi), stats.genextreme(-xi, 100, 30)) for xi in (-0.6, -0.1, -1e-9, 0, 1e-4, 0.02, 0.3, 0.9)],
    (gumbel, (5, 2), stats.gumbel_r(5, 2)),
    (lognormal, (3, 0.5), stats.lognorm(0.5, scale=np.exp(3))),
]


@pytest.mark.parametrize(("family", "parameters", "reference"), CASES)
def test_agrees_with_scipy(family, parameters, reference):
    x = reference.ppf(PROBABILITIES)
    np.testing.assert_allclose(family.ppf(PROBABILITIES, *parameters), x, rtol=1e-9)
    np.testing.assert_allclose(family.isf(PROBABILITIES, *parameters), reference.isf(PROBABILITIES), rtol=1e-9)
    for method in ("logpdf", "logcdf", "logsf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(family, method)(x, *parameters), getattr(reference, method)(x), rtol=1e-8)


@pytest.mark.parametrize("skew", [-1.9, -1.0, -0.3, -0.015, 0.0, 0.005, 0.021, 0.44, 0.46, 1.5])
def test_lp3_is_pearson3_of_the_log_on_the_flow_scale(skew):
    reference = stats.pearson3(skew, 4, 0.5)
    p = PROBABILITIES[1:-1]
    logs = reference.ppf(p)
    flows = np.exp(logs)
    np.testing.assert_allclose(lp3.ppf(p, 4, 0.5, skew), flows, rtol=1e-9)
    np.testing.assert_allclose(lp3.logpdf(flows, 4, 0.5, skew), reference.logpdf(logs) - logs, rtol=1e-8)
    np.testing.assert_allclose(lp3.cdf(flows, 4, 0.5, skew), p, rtol=1e-8)
    np.testing.assert_allclose(lp3.sf(flows, 4, 0.5, skew), 1 - p, rtol=1e-8)


def test_far_tails_keep_their_digits():
    assert gev.logsf(1000.0, 0, 1, 0) == pytest.approx(-1000)
    assert gev.logcdf(-10.0, 0, 1, 0) == pytest.approx(-np.exp(10))
    assert gev.isf(1e-200, 0, 1, 0) == pytest.approx(200 * np.log(10))
    assert lognormal.logsf(np.exp(60), 0, 1) == pytest.approx(stats.norm.logsf(60), rel=1e-10)
    assert lognormal.logcdf(np.exp(-60), 0, 1) == pytest.approx(stats.norm.logcdf(-60), rel=1e-10)
    # At skew 2 the standard variable is exponential, shifted by 1.
    assert lp3.logsf(np.exp(20), 0, 0.01, 2) == pytest.approx(-2001, rel=1e-10)


@pytest.mark.parametrize(
    ("family", "parameters", "x", "above"),
    [
        (gev, (0, 1, -0.5), 2.5, True),
        (gev, (0, 1, 0.5), -2.5, False),
        (gev, (0, 1, 0), np.inf, True),
        (gev, (0, 1, 0), -np.inf, False),
        (lp3, (0, 1, -1), np.exp(2.5), True),
        (lp3, (0, 1, 1), np.exp(-2.5), False),
        (lp3, (0, 1, -1), 0.0, False),
        (lp3, (0, 1, 0), -3.0, False),
    ],
)
def test_beyond_an_endpoint(family, parameters, x, above):
    assert family.logpdf(x, *parameters) == -np.inf
    assert (family.cdf(x, *parameters), family.sf(x, *parameters)) == ((1, 0) if above else (0, 1))


def test_probabilities_zero_and_one_give_the_endpoints():
    np.testing.assert_allclose(gev.ppf([0, 1], 0, 1, -0.5), [-np.inf, 2])
    np.testing.assert_allclose(gev.isf([0, 1], 0, 1, 0.5), [np.inf, -2])
    np.testing.assert_allclose(lp3.ppf([0, 1], 0, 1, -1), [0, np.exp(2)])


def test_invalid_input_is_nan_not_a_number_that_looks_right():
    for method in (gev.logpdf, gev.cdf, gev.ppf, lp3.logpdf, lp3.sf, lp3.isf):
        assert np.isnan(method([0.5, np.nan, 0.5, 0.5], 0, [-1, 1, 1, np.nan], [0.1, 0.1, np.nan, 0.1])).all()
    assert np.isnan(gev.ppf([-0.1, 1.1], 0, 1, 0)).all()
    with pytest.raises(ModelError, match="mu, sigma, xi"):
        gev.cdf(1.0, 0, 1)


@pytest.mark.parametrize(("family", "parameters"), [(gev, (10, 3, 0.2)), (lp3, (2, 0.4, -0.6))])
@pytest.mark.parametrize(("lower", "upper"), [(3, 5), (8, 14), (20, 21)])
def test_an_interval_has_the_integral_of_the_density(family, parameters, lower, upper):
    area = integrate.quad(lambda x: np.exp(family.logpdf(x, *parameters)), lower, upper, epsabs=0)[0]
    assert family.log_interval(lower, upper, *parameters) == pytest.approx(np.log(area), rel=1e-8)


def test_intervals_that_are_open_remote_or_impossible():
    assert gev.log_interval(-np.inf, 1.0, 0, 1, 0) == pytest.approx(-np.exp(-1))
    assert gev.log_interval(800.0, 801.0, 0, 1, 0) == pytest.approx(-800 + np.log1p(-np.exp(-1)))
    assert gev.log_interval(3.0, 4.0, 0, 1, -0.5) == -np.inf
    assert gev.log_interval(-np.inf, 4.0, 0, 1, -0.5) == 0


@given(st.sampled_from([gev, lp3]), st.floats(-0.9, 0.9), st.floats(1e-6, 1 - 1e-6), st.floats(0.05, 2))
def test_quantile_and_distribution_functions_are_inverse(family, shape, p, sigma):
    x = family.ppf(p, 1.0, sigma, shape)
    assert family.cdf(x, 1.0, sigma, shape) == pytest.approx(p, rel=1e-7)
    assert family.sf(x, 1.0, sigma, shape) == pytest.approx(1 - p, rel=1e-7)


def test_random_draws_follow_the_distribution():
    assert stats.kstest(gev.rvs(3, 2, 0.2, size=4000, seed=1), stats.genextreme(-0.2, 3, 2).cdf).pvalue > 0.01
    assert stats.kstest(np.log(lp3.rvs(3, 2, -0.7, size=4000, seed=1)), stats.pearson3(-0.7, 3, 2).cdf).pvalue > 0.01
