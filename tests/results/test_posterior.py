import numpy as np
import pytest
from scipy import stats

from bayesflood.errors import ModelError


def scipy_draws(fit):
    draws = fit.idata.posterior
    return stats.genextreme(-draws["xi"].to_numpy(), draws["mu"].to_numpy(), draws["sigma"].to_numpy())


def test_the_table_summarises_scipys_quantiles(fit):
    table = fit.table([100], prob=0.8)
    assert list(table) == ["site", "return_period", "median", "lower", "upper", "predictive"]
    expected = np.quantile(scipy_draws(fit).isf(0.01), [0.5, 0.1, 0.9], axis=(0, 1))
    np.testing.assert_allclose(table[["median", "lower", "upper"]].T, expected, rtol=1e-9)


@pytest.mark.parametrize("period", [1.5, 100, 10_000])
def test_the_predictive_flood_is_exceeded_once_in_t_years(fit, period):
    predictive = fit.table(period)["predictive"].to_numpy()
    np.testing.assert_allclose(scipy_draws(fit).sf(predictive).mean(axis=(0, 1)), 1 / period, rtol=1e-6)


def test_the_quantile_at_the_mean_parameters(fit):
    mean = fit.idata.posterior.mean(["chain", "draw"])
    expected = stats.genextreme.isf(0.01, -mean["xi"], mean["mu"], mean["sigma"])
    np.testing.assert_allclose(fit.table(100, at_mean_parameters=True)["at_mean_parameters"], expected)


def test_exceedance_over_several_years_and_by_site(fit):
    flows = fit.table(50).set_index("site")["median"]
    chance = fit.exceedance_probability(flows[::-1], years=30)
    np.testing.assert_allclose(chance, 1 - scipy_draws(fit).cdf(flows.to_numpy()) ** 30, atol=1e-12)
    assert fit.exceedance_probability([10, 20]).dims == ("chain", "draw", "site", "flow")


def test_a_selection_keeps_its_sites_draws_and_unit(fit):
    wanted = [fit.sites[5], fit.sites[2]]
    levels = fit.select(wanted).return_levels([10, 100])
    assert levels.identical(fit.return_levels([10, 100]).sel(site=wanted))
    assert levels.attrs["units"] == "m³/s"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.table(0.01), "give 1 / p"),
        (lambda fit: fit.table(100, prob=90), "between 0 and 1"),
        (lambda fit: fit.return_levels("long"), "numbers of years"),
        (lambda fit: fit.exceedance_probability({"SIM-01": 3}), "No flow is given for sites SIM-02"),
        (lambda fit: fit.select("SIM-1"), "Did you mean"),
    ],
)
def test_bad_arguments_say_what_to_do(fit, call, message):
    with pytest.raises(ModelError, match=message):
        call(fit)
