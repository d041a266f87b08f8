import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import bayesflood as bf

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck), database=None
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def network():
    return bf.datasets.simulated(16, years=(15, 40), seed=2)


@pytest.fixture(scope="session")
def model():
    return bf.RegionalModel("gev", location="log(area) + log(rain)")


@pytest.fixture(scope="session")
def fit(model, network):
    return model.fit(network, seed=1)


@pytest.fixture(scope="session")
def new_sites(network):
    """Two ungauged sites in the middle of the network."""
    middle = network.sites[["x", "y", "area", "rain"]].median()
    return pd.DataFrame([middle, middle * [1.1, 0.9, 1.3, 1.0]]).assign(site=["bridge", "007"])
