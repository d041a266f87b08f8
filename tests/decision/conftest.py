import numpy as np
import pytest
import xarray as xr

import bayesflood as bf


@pytest.fixture(scope="session")
def posterior_of():
    """Make a one-site posterior from given draws of a family's parameters."""

    def make(family, *parameters):
        draws = (values.reshape(4, -1, 1) for values in np.broadcast_arrays(*parameters))
        variables = {name: (("chain", "draw", "site"), v) for name, v in zip(family.parameters, draws, strict=True)}
        return bf.Prediction(family, xr.Dataset(variables, {"site": ["A"]}), None, ())

    return make
