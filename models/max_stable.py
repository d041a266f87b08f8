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


def simulate_maxima(parameters, years, rng):
    """With unit Fréchet margins, (year, site)."""
    share = parameters["local_share"]
    storms = simulate(BrownResnick(parameters["range"]), xy, years, seed=rng.integers(2**32))
    return np.maximum((1 - share) * storms, share / rng.exponential(size=storms.shape))


def madogram(parameters, rng):
    """The mean difference in rank between two sites, in classes of distance."""
    maxima = simulate_maxima(parameters, YEARS, rng)
    differences = pdist(stats.rankdata(maxima, axis=0).T / (YEARS + 1), "cityblock") / YEARS
    return [differences[pairs].mean() for pairs in classes]


observed = madogram({"range": 40, "local_share": 0.3}, np.random.default_rng(2))
priors = {"range": LogNormal(np.log(50), 1), "local_share": Uniform(0, 1)}
result = bf.abc.sample(madogram, observed, priors, simulations=8000, draws=1000, seed=1)
print(az.summary(result.idata))

# Let every site's flood be Gumbel(100, 30). The largest over the sites is then Gumbel(100 + 30 log θ, 30), where θ is
# the number of independent sites that they are worth: the ratio of mean(1 / Z) at one site to that of the largest Z.
rng = np.random.default_rng(3)
worth = []
for parameters in result.draws.to_dataframe().to_dict("records"):
    inverse = 1 / simulate_maxima(parameters, 300, rng)
    worth.append(inverse.mean() / inverse.min(axis=1).mean())
largest = bf.FloodPosterior.from_draws("gumbel", mu=100 + 30 * np.log(worth), sigma=30, sites="anywhere")
print(largest.table([10, 100]))
