"""The latent-variable model of Davison, Padoan and Ribatet (2012) for Swiss summer rainfall.

Location, log scale and shape are Gaussian processes, and the maxima are GEV given them. Run it with the
folder that holds maxima.csv and sites.csv: ``python models/swiss_latent.py FOLDER``.
"""

import sys
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

import bayesflood as bf
from bayesflood.distributions import GEV, gev
from bayesflood.modelling import distances_km, latent_field


def build(network: bf.Network) -> pm.Model:
    sites, floods = network.sites, network.maxima
    at_site = pd.Index(sites["site"]).get_indexer(floods["site"])
    distance = distances_km(sites[["site", "x", "y"]])
    plane = np.column_stack([np.ones(len(sites)), sites["x"] - 700, sites["y"] - 250])
    summary = floods.groupby("site")["value"].agg(["mean", "std"])

    def process(name, coef_sd, sill_scale, guess, guess_sd):
        coef = pm.Normal(f"{name}_coef", 0, coef_sd)
        sill = pm.InverseGamma(f"{name}_sill", 1, sill_scale)
        reach = pm.Gamma(f"{name}_range", 5, 1 / 3)
        covariance = sill * pm.math.exp(-distance / reach)
        mean = plane[:, : len(coef_sd)] @ coef
        return latent_field(name, mean, covariance, guess=guess, guess_sd=guess_sd, dims="site")

    with pm.Model(coords={"site": sites["site"]}) as model:
        # The guesses are rough moment estimates. They help the sampler, and do not enter the posterior.
        loc = process("loc", [100, 1, 1], 12, summary["mean"] - 0.5 * summary["std"], 1.5)
        log_scale = process("logscale", [10, 0.1, 0.1], 0.02, np.log(0.65 * summary["std"]), 0.13)
        shape = process("shape", [1], 0.04, np.full(len(sites), 0.15), 0.12)
        scale = pm.Deterministic("scale", pm.math.exp(log_scale), dims="site")
        GEV("rain", loc[at_site], scale[at_site], shape[at_site], observed=floods["value"])
        pm.Deterministic("q100", gev.isf(0.01, loc, scale, shape), dims="site")
    return model


def sample(model: pm.Model, draws: int = 1000, tune: int = 500):
    # Scattered starts could put a flood outside the GEV's support.
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    with threadpool_limits(1):  # The chains already use the cores.
        return nutpie.sample(compiled, draws=draws, tune=tune, chains=2, seed=1, progress_bar=False)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    network = bf.read(folder / "maxima.csv", sites=folder / "sites.csv")
    idata = sample(build(network))
    print(az.summary(idata, var_names=["_coef", "_sill", "_range"], filter_vars="like"))
    print(bf.FloodPosterior.from_draws("gev", idata, mu="loc", sigma="scale", xi="shape", data=network).table(100))
