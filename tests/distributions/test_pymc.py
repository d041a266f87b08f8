import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesflood.distributions import GEV, LogPearson3, gev, lp3, observe
from bayesflood.errors import DataError

pytestmark = pytest.mark.compiles
PAIRS = {"gev": (GEV, gev), "lp3": (LogPearson3, lp3)}
SHAPES = [-0.9, -0.3, -1e-3, -1e-12, 0.0, 1e-7, 0.019, 0.021, 0.45, 0.9]


def value_and_gradient(distribution, operation):
    inputs = [pt.dvector(name) for name in ("x", "mu", "sigma", "shape")]
    result = operation(distribution.dist(*inputs[1:]), inputs[0])
    function = pytensor.function(inputs, [result, *pt.grad(result.sum(), inputs)])
    return lambda *values: function(*(np.array(v, dtype=float) for v in np.broadcast_arrays(*values)))


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize(("operation", "method"), [(pm.logp, "logpdf"), (pm.logcdf, "logcdf"), (pm.icdf, "ppf")])
def test_values_and_gradients_match_numpy_and_stay_finite(name, operation, method):
    distribution, family = PAIRS[name]
    function, reference = value_and_gradient(distribution, operation), getattr(family, method)
    shapes = SHAPES + ([-1.8, 2.5] if name == "lp3" else [])
    p, shape = (grid.ravel() for grid in np.meshgrid([0.02, 0.3, 0.5, 0.9, 0.97], shapes))
    point = [p if method == "ppf" else family.ppf(p, 1.0, 0.5, shape), 1.0, 0.5, shape]
    value, *gradients = function(*point)
    np.testing.assert_allclose(value, reference(*point), rtol=1e-7)
    for i, gradient in enumerate(gradients):
        up, down = ([v + step * (j == i) for j, v in enumerate(point)] for step in (1e-6, -1e-6))
        np.testing.assert_allclose(gradient, (reference(*up) - reference(*down)) / 2e-6, rtol=1e-3, atol=1e-4)

    extremes = [1e-30, 1e-9, 1 - 1e-12] if method == "ppf" else [-1e6, -50, 0, 1e-30, 0.01, 50, 1e6, 1e30]
    x, shape = (grid.ravel() for grid in np.meshgrid(extremes, shapes))
    value, *gradients = function(x, 1.0, 0.5, shape)
    np.testing.assert_allclose(value, reference(x, 1.0, 0.5, shape), rtol=1e-6, atol=1e-12)
    assert np.isfinite(gradients).all()


def test_draws_follow_scipy_and_take_a_shape():
    draws = pm.draw(GEV.dist([3.0, 30.0], 2, 0.2, shape=(3000, 2)), random_seed=1)
    assert stats.kstest(draws[:, 1], stats.genextreme(-0.2, 30, 2).cdf).pvalue > 0.01
    logs = np.log(pm.draw(LogPearson3.dist(3, 0.5, -0.8), draws=2000, random_seed=1))
    assert stats.kstest(logs, stats.pearson3(-0.8, 3, 0.5).cdf).pvalue > 0.01


def test_they_work_as_free_and_censored_variables_in_a_model():
    with pm.Model() as model:
        GEV("free", 10, 2, 0.1, shape=2)
        LogPearson3("positive", 1, 0.5, -0.3)
        pm.Censored("top", GEV.dist(10, 2, 0.1), lower=None, upper=15, observed=[15.0])
    logp = model.point_logps(round_vals=8)
    reference = stats.genextreme(-0.1, 10, 2)
    assert logp["free"] == pytest.approx(2 * reference.logpdf(10))
    assert logp["top"] == pytest.approx(reference.logsf(15))
    assert logp["positive"] == pytest.approx(stats.pearson3(-0.3, 1, 0.5).logpdf(1))


def test_observe_gives_each_kind_of_flood_its_own_likelihood():
    nan = np.nan
    with pm.Model() as model:
        mu = pm.Normal("mu", 10, 1)
        flow = observe(
            "flow", "gev", mu, 2.0, -0.2, value=[11, nan, nan, nan, nan],
            lower=[nan, 0, 12, 14, 0], upper=[nan, 8, 13, np.inf, 500],
        )  # fmt: skip
    reference = stats.genextreme(0.2, 10, 2)
    inner = np.log(reference.cdf(13) - reference.cdf(12))
    expected = [reference.logpdf(11), reference.logcdf(8), inner, reference.logsf(14), 0]
    np.testing.assert_allclose(model.compile_logp(flow, sum=False)({"mu": 10.0})[0], expected)
    assert np.isfinite(model.compile_dlogp()({"mu": 10.0})).all()
    assert pm.draw(flow, draws=3, random_seed=1).shape == (3, 5)


def test_observe_refuses_a_flood_with_neither_value_nor_bounds():
    with pm.Model(), pytest.raises(DataError, match="Flood 1"):
        observe("flow", "gumbel", 1.0, 1.0, value=[1.0, np.nan])


@pytest.mark.parametrize(("family", "shape"), [("gumbel", []), ("lognormal", []), ("gev", [0.0]), ("lp3", [0.0])])
def test_a_shape_of_zero_leaves_no_zero_numerator(family, shape):
    """PyTensor 2 rewrites 0 / x without end while nutpie compiles, so that rewrite is left out here."""
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", shape=3), pm.HalfNormal("sigma")
        observe("flow", family, mu, sigma, *shape, value=[1.0, 2.0, np.nan], lower=[np.nan, np.nan, 1], upper=[2, 3, 4])
    graph = pytensor.graph.rewrite_graph(model.logp(), include=["canonicalize"], exclude=["local_zero_div"])
    nodes = pytensor.graph.FunctionGraph(outputs=[graph]).apply_nodes
    numerators = [node.inputs[0] for node in nodes if node.op == pt.true_div]
    assert numerators
    assert all(np.any(value.data) for value in numerators if isinstance(value, pytensor.graph.Constant))
