"""Alter the regional model: keep its fields, and let every site's floods grow by a common rate.

The data are simulated, with a growth of 5 % a decade.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.transform.conditioning import do

import bayesflood as bf

steady = bf.datasets.simulated(12, years=(30, 50), seed=1)
maxima = steady.maxima
maxima["value"] *= np.exp(0.05 * (maxima["year"] - 2000) / 10)
network = bf.Network.from_frames(maxima, steady.sites)

floods = network.observations()
at_site = pd.Index(network.sites["site"]).get_indexer(floods["site"])
decades = (floods["year"].to_numpy() - 2000) / 10

# A plain pm.Model. Replacing its observed variable by a constant removes the stationary likelihood.
regional = bf.RegionalModel("lognormal", location="log(area)", geographic_gp=False, descriptor_gp=False).build(network)
with do(regional, {"flow": floods["value"].to_numpy()}) as model:
    growth = pm.Normal("growth_per_decade", 0, 0.1)
    mean = model["log_index_flood"][at_site] + growth * decades
    sd = pm.math.exp(model["log_spread"])[at_site]
    bf.distributions.observe("growing_flow", "lognormal", mean, sd, value=floods["value"])
    idata = pm.sample(1000, tune=500, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)

print(az.summary(idata, var_names=["growth_per_decade", "location_coef"]))

# The growth is no part of a RegionalModel, so from_idata would leave it out, and warn. Add it to the parameters.
drawn = idata.posterior
mean_in_2050 = drawn["log_index_flood"] + drawn["growth_per_decade"] * (2050 - 2000) / 10
in_2050 = bf.FloodPosterior.from_draws("lognormal", mu=mean_in_2050, sigma=np.exp(drawn["log_spread"]))
print(in_2050.table(100))
