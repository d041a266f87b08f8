"""The scripts in models/ run, and give the right answers."""

import runpy

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayesflood as bf
from tests.shared_data import ROOT, shared, shared_network

pytestmark = pytest.mark.compiles


def run(name):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


def test_the_altered_regional_model_finds_the_trend():
    script = run("regional_trend")
    growth = script["idata"].posterior["growth_per_decade"]
    assert float(growth.mean()) == pytest.approx(0.05, abs=3 * float(growth.std()))
    assert float(growth.std()) < 0.02

    steady = bf.RegionalModel("lognormal", location="log(area)", geographic_gp=False, descriptor_gp=False)
    for graph in (None, script["model"]):
        with pytest.warns(bf.errors.ModelWarning) as caught:
            in_2000 = steady.from_idata(script["idata"], script["network"], pymc_model=graph)
        assert any("growing_flow" in str(note.message) for note in caught)
        with pytest.raises(bf.errors.ModelError, match="cannot predict"):
            in_2000.predict(script["network"].sites)
    ratio = script["in_2050"].table(100)["median"] / in_2000.table(100)["median"]
    np.testing.assert_allclose(ratio, np.exp(5 * float(growth.mean())), rtol=0.03)


def test_two_exceedances_in_175_years_put_q100_near_their_threshold():
    low, high = np.quantile(run("censored_site")["q100"], [0.05, 0.95])
    assert 550 < low < 700 < high < 850


def test_the_swiss_latent_model_matches_spatialextremes():
    reference = pd.read_csv(shared("reference/swiss-latent.csv"), index_col="parameter")
    script = run("swiss_latent")
    posterior = script["sample"](script["build"](shared_network("swiss_rainfall")), 500, 400).posterior
    draws = {}
    for name in ("loc", "logscale", "shape"):
        draws |= {f"{name}_{part}": posterior[f"{name}_{part}"] for part in ("sill", "range")}
        coefs = np.moveaxis(posterior[f"{name}_coef"].to_numpy(), 2, 0)
        draws |= {f"{name}_{term}": values for term, values in zip(("b0", "bx", "by"), coefs, strict=False)}
    for name in ("loc", "scale", "shape", "q100"):
        draws |= {f"{name}_s{site + 1}": posterior[name][..., site] for site in range(79)}
    for name, row in reference.iterrows():
        values = np.asarray(draws[name])
        own = values.std() / np.sqrt(az.ess(values, method="mean"))
        assert abs(values.mean() - row["mean"]) < 4 * np.hypot(own, row["mcse_mean"]), name
        assert values.std() == pytest.approx(row["sd"], rel=0.25), name


def test_the_modellers_simulator_recovers_its_local_share():
    share = run("max_stable")["result"].table(0.99).loc["local_share"]
    assert 0.02 < share["lower"] < 0.3 < share["upper"] < 0.7


def test_the_extended_comparison_finds_the_ratio_of_variances():
    low, high = np.quantile(run("procedure_comparison")["idata"].posterior["variance_ratio"], [0.005, 0.995])
    assert 1 < low < 4 < high
