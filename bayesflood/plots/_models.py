"""What a regression or a max-stable process has learned.

Each plot draws a table that the fitted model itself computes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesflood.errors import ModelError, unknown
from bayesflood.hierarchical import RegionalFit
from bayesflood.maxstable.fit import MaxStableFit
from bayesflood.plots import _style
from bayesflood.plots._explanation import PARAMETER_NAMES
from bayesflood.regional.procedure import FittedProcedure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The ratio of a descriptor's ends.
_LOG_AXIS_FROM = 20


def partial_effect_data(
    fitted: Any, term: str | None = None, *, return_period: float | None = None, parameter: str = "location"
) -> pd.DataFrame:
    """The numbers of `partial_effect`.

    Parameters
    ----------
    fitted, term, return_period, parameter
        As for `partial_effect`.

    Returns
    -------
    DataFrame
        One term's rows of the model's ``partial_effects()``.
    """
    model = fitted.model(return_period) if isinstance(fitted, FittedProcedure) else fitted
    if not hasattr(model, "partial_effects"):
        raise ModelError(
            "Partial effects need a regional fit, or a fitted procedure whose estimator is Additive, SplineGAM or "
            "ProjectionPursuit."
        )
    if isinstance(model, RegionalFit):
        table = model.partial_effects(parameter)
        terms = model.importance(parameter)["descriptor"].tolist()
    else:
        table = model.partial_effects()
        terms = table["term"].unique().tolist()
    if term is None:
        term = terms[0]
    elif term not in terms:
        raise ModelError(unknown("term", term, terms))
    return table[table["term"] == term].reset_index(drop=True)


def partial_effect(
    fitted: Any,
    term: str | None = None,
    *,
    return_period: float | None = None,
    parameter: str = "location",
    ax: Axes | None = None,
) -> Axes:
    """One descriptor's effect in a regional fit or an additive model, or one ridge function of projection pursuit.

    A procedure's plot also has each gauge's partial residual: the term's effect there, plus the gauge's residual.

    Parameters
    ----------
    fitted
        A regional fit; or what ``Procedure.fit`` returns, or its ``model()``.
    term
        Such as ``"log(area)"`` or ``"ridge 2"``; by default the first. For a regional fit it is a column, by default
        the most important.
    return_period
        Needed if the procedure was fitted at more than one.
    parameter
        For a regional fit: ``"location"``, ``"scale"`` or ``"shape"``.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    References
    ----------
    Hastie and Tibshirani (1990), Generalized Additive Models.

    Examples
    --------
    >>> import bayesflood as bf
    >>> procedure = bf.regional.Procedure(bf.regional.AllSites(), bf.regional.Additive("log(area) + log(rain)"))
    >>> fitted = procedure.fit(bf.datasets.simulated(50), 10, seed=1)  # doctest: +SKIP
    >>> ax = bf.plots.partial_effect(fitted, "log(area)")  # doctest: +SKIP
    """
    table = partial_effect_data(fitted, term, return_period=return_period, parameter=parameter)
    ax = _style.axes(ax)
    name = _style.literal(table["term"][0])
    is_additive = "lower" in table  # Projection pursuit gives no band.
    if is_additive:
        _style.band(ax, table["value"], table["lower"], table["upper"], "90 % band")
    if "residual" in table:
        ax.plot(table["value"], table["residual"], "o", ms=3, color=_style.GREY, label="Partial residuals")
    ax.plot(table["value"], table["effect"], color=_style.BLUE, label="Effect")
    ax.set_xlabel(name if is_additive else f"Projection on {name} (SDs)")
    if isinstance(fitted, RegionalFit):
        ax.set_ylabel(f"Effect on the {PARAMETER_NAMES[parameter]}")
        if 0 < _LOG_AXIS_FROM * table["value"].min() < table["value"].max():
            ax.set_xscale("log")
            _style.plain_log_ticks(ax.xaxis)
    else:
        ax.set_ylabel("Effect on the natural log of flow")
    _style.legend(ax)
    return ax


def extremal_coefficients_data(fit: MaxStableFit, *, prob: float = 0.9) -> pd.DataFrame:
    """The numbers of `extremal_coefficients`.

    Parameters
    ----------
    fit, prob
        As for `extremal_coefficients`.

    Returns
    -------
    DataFrame
        The fit's ``predictive_check``, with a row for each class of distance.
    """
    if not isinstance(fit, MaxStableFit):
        raise ModelError(f"This plot needs the fit of a MaxStableModel, not a {type(fit).__name__}.")
    return fit.predictive_check(prob)


def extremal_coefficients(fit: MaxStableFit, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """The dependence between pairs of sites against their distance, as observed and as simulated from the fit.

    Two sites both stay under their own p-quantiles with probability p ** theta. So the extremal coefficient theta
    runs from 1, for complete dependence, to 2, for independence.

    Parameters
    ----------
    fit
        What `MaxStableModel.fit` returns.
    prob
        The share of the simulated sets within the band.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    References
    ----------
    Schlather and Tawn (2003), A dependence measure for multivariate and spatial extreme values: properties and
    inference.
    """
    table = extremal_coefficients_data(fit, prob=prob)
    ax = _style.axes(ax)
    _style.band(ax, table["distance"], table["lower"], table["upper"], f"{100 * prob:g} % of simulated sets")
    ax.plot(table["distance"], table["median"], color=_style.BLUE, label="Fitted")
    ax.plot(table["distance"], table["observed"], "o", ms=5, color="black", label="Observed")
    ax.axhline(2, color=_style.GREY, linestyle=":", label="Independence")
    unit = "km" if fit.model.space is None else "SDs of the descriptors"
    ax.set(xlabel=f"Distance ({unit})", xlim=(0, None))
    ax.set(ylabel="Extremal coefficient", ylim=(1, None))
    _style.legend(ax, loc="lower right")
    return ax
