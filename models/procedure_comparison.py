"""The bias and variance of two procedures as a PyMC model, extended by the ratio of their variances.

The data are simulated: one procedure is 20 % too low, and the other has four times its variance.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayesflood as bf

rng = np.random.default_rng(1)
truth = rng.lognormal(5, 1, 80)
at_site = truth * rng.lognormal(0, 0.1, truth.size)
regional = {
    "low": 0.8 * truth * rng.lognormal(0, 0.2, truth.size),
    "noisy": truth * rng.lognormal(0, 0.4, truth.size),
}

verdict = bf.compare.hierarchical_bayes(at_site, 0.1 * at_site, regional, log=True, seed=1)
print(verdict)

with verdict.build() as model:
    pm.Deterministic("variance_ratio", model["variance"][1] / model["variance"][0])
    idata = pm.sample(1000, tune=500, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)

print(az.summary(idata, var_names=["slope", "variance", "variance_ratio"]))

# At a new site the procedure "low" puts the median flood at 150. Correct that by its bias, and add its scatter. The
# floods about that median are taken as lognormal, with an SD of 0.4 in their logs.
low = {name: idata.posterior[name].sel(procedure="low").to_numpy() for name in ("intercept", "slope", "variance")}
log_median = rng.normal(low["intercept"] + low["slope"] * np.log(150), np.sqrt(low["variance"]))
corrected = bf.FloodPosterior.from_draws("lognormal", mu=log_median, sigma=0.4, sites="new site")
print(corrected.table([2, 100]))
