"""Your own simulator in the ABC sampler: a Brown-Resnick process with a local part at each site.

The data are simulated, with a range of 40 km and a local share of 0.3.
"""

import arviz as az
import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist

import bayesflood as bf
from bayesflood.maxstable import BrownResnick, simulate
from bayesflood.priors import LogNormal, Uniform

YEARS = 60
xy = np.random.default_rng(1).uniform(0, 100, (15, 2))
classes = np.array_split(np.argsort(pdist(xy)), 6)


def madogram(parameters, rng):
    """The mean difference in rank between two sites, in classes of distance."""
    share = parameters["local_share"]
    storms = simulate(BrownResnick(parameters["range"]), xy, YEARS, seed=rng.integers(2**32))
    maxima = np.maximum((1 - share) * storms, share / rng.exponential(size=storms.shape))
    differences = pdist(stats.rankdata(maxima, axis=0).T / (YEARS + 1), "cityblock") / YEARS
    return [differences[pairs].mean() for pairs in classes]


observed = madogram({"range": 40, "local_share": 0.3}, np.random.default_rng(2))
priors = {"range": LogNormal(np.log(50), 1), "local_share": Uniform(0, 1)}
result = bf.abc.sample(madogram, observed, priors, simulations=5000, draws=500, seed=1)
print(az.summary(result.idata))
