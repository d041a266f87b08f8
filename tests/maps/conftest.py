import geopandas
import pytest

import bayesflood as bf


@pytest.fixture(scope="session")
def gauges(network):
    """The simulated gauges, laid on the British grid over the Midlands."""
    sites = network.sites
    points = geopandas.points_from_xy(350_000 + 1000 * sites["x"], 200_000 + 1000 * sites["y"])
    return geopandas.GeoDataFrame(sites[["site", "area"]], geometry=points, crs=27700)


@pytest.fixture(scope="session")
def catchments(gauges):
    """Two ungauged catchments among the gauges. The second is far larger than any of them."""
    middle = gauges.union_all().centroid
    points = geopandas.points_from_xy([middle.x, middle.x + 20_000], [middle.y, middle.y - 9000], crs=27700)
    areas = [gauges["area"].median(), 50 * gauges["area"].max()]
    return geopandas.GeoDataFrame({"site": ["007", "Pont-l'Évêque"], "area": areas}, geometry=points.buffer(5000))


@pytest.fixture(scope="session")
def mapped_fit(network, gauges):
    placed = bf.Network.from_frames(network.maxima, gauges, unit="m3/s")
    model = bf.RegionalModel("gumbel", location="log(area)", geographic_gp=["location"], descriptor_gp=False)
    return model.fit(placed, seed=1, engine="fast")
