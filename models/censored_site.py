"""One site in your own PyMC model: LP3, a regional skew, and an invented historical period."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import bayesflood as bf
from bayesflood.distributions import observe

flows = bf.datasets.fortin()["02FC002"].values
# For illustration: no flood passed 700 m³/s in the century before the gauge, but for two of unknown size.
history = pd.DataFrame({"first_year": [1815], "last_year": [1914], "threshold": [700.0], "exceedances": [2]})
record = bf.Record(flows, years=1915 + np.arange(flows.size), thresholds=history)
floods = record.observations()

with pm.Model() as model:
    mu = pm.Normal("mu", np.log(flows).mean(), 1)
    sigma = pm.LogNormal("sigma", np.log(0.4), 0.5)
    skew = pm.Normal("skew", 0.0, 0.3)
    observe("flow", "lp3", mu, sigma, skew, value=floods["value"], lower=floods["lower"], upper=floods["upper"])
    idata = pm.sample(1000, tune=500, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False)

print(az.summary(idata))
posterior = bf.FloodPosterior.from_draws("lp3", idata, data=record)
q100 = posterior.return_levels(100)
print(posterior.table([10, 100]))
