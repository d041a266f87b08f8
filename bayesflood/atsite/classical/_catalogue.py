"""The classical families, and the methods that fit each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayesflood import distributions
from bayesflood.atsite.classical import _likelihood as ml
from bayesflood.atsite.classical import _moments as mm
from bayesflood.distributions import _lmoments as lm
from bayesflood.distributions._lmoments import Array, Parameters, power_curve
from bayesflood.distributions._ops import NUMPY
from bayesflood.errors import ModelError, unknown

Fit = Callable[[Array], Parameters]
_FAMILY_ALIASES = {"gum": "gumbel", "gam": "gamma", "pe3": "pearson3", "ln3": "lognormal3", "wei": "weibull3"}
_FAMILY_ALIASES |= {"kap": "kappa", "wak": "wakeby"}
_METHOD_ALIASES = {"lmoments": "pwm", "lmom": "pwm", "moments": "mm", "mle": "ml"}


@dataclass(frozen=True)
class Entry:
    parameters: tuple[str, ...]
    isf: Callable[..., Array]
    logpdf: Callable[..., Array] | None
    methods: Mapping[str, Fit]
    from_lmoments: Callable[..., Parameters] | None = None
    """Of the flows, where the family has such a fit."""
    positive: bool = False


def _by_lmoments(fit: Callable[..., Parameters], count: int, x: Array) -> Parameters:
    return fit(*lm.sample_lmoments(x, count).T)


def _on_logs(fit: Fit) -> Fit:
    return lambda x: fit(np.log(x))


def _entry(form: Any, from_lmoments: Any = None, *, positive: bool = False, **methods: Fit) -> Entry:
    names, isf, logpdf = form if isinstance(form, tuple) else (" ".join(form.parameters), form.isf, form.logpdf)
    if from_lmoments is not None:
        methods["pwm"] = partial(_by_lmoments, from_lmoments, len(names.split()))
    return Entry(tuple(names.split()), isf, logpdf, methods, from_lmoments, positive)


def _weibull_logpdf(x: Array, scale: Array, power: Array) -> Array:
    return np.log(power / x) + power * np.log(x / scale) - (x / scale) ** power


def _gengamma_isf(p: Array, mu: Array, sigma: Array, q: Array) -> Array:
    z = distributions.pearson3.isf(p, 0.0, 1.0, np.clip(2 * q, -0.02, 0.02))
    variate = np.where(q > 0, special.gammainccinv(q**-2.0, p), special.gammaincinv(q**-2.0, p))
    # Where the gamma variate underflows, its lower tail is a power law.
    tiny = q**2 * (np.log(np.where(q > 0, 1 - p, p)) + special.gammaln(1 + q**-2.0))
    logs = np.where(variate > 1e-250, np.log(variate), tiny) + np.log(q**2)
    return np.exp(mu + sigma * np.where(np.abs(q) < 0.01, z * NUMPY.log1p_ratio(q * z), logs / q))


def _gengamma_logpdf(x: Array, mu: Array, sigma: Array, q: Array) -> Array:
    w = (np.log(x) - mu) / sigma
    return -w * w * NUMPY.expm1_remainder(q * w) - mm.stirling_error(q**-2.0) - np.log(np.sqrt(2 * np.pi) * sigma * x)


def _kappa_isf(p: Array, mu: Array, sigma: Array, xi: Array, h: Array) -> Array:
    return mu + sigma * power_curve(-np.log(-power_curve(np.log1p(-p), h)), xi)


def _wakeby_isf(p: Array, lower: Array, alpha: Array, beta: Array, gamma: Array, delta: Array) -> Array:
    return lower + alpha * power_curve(-np.log(p), -beta) + gamma * power_curve(-np.log(p), delta)


_NORMAL = (
    "mu sigma",
    lambda p, mu, sigma: mu - sigma * special.ndtri(p),
    lambda x, mu, sigma: -0.5 * ((x - mu) / sigma) ** 2 - np.log(np.sqrt(2 * np.pi) * sigma),
)
_WEIBULL = "scale power", lambda p, scale, power: scale * (-np.log(p)) ** (1 / power), _weibull_logpdf
_WEIBULL3 = "lower scale power", lambda p, lower, scale, power: lower + scale * (-np.log(p)) ** (1 / power), None
_GNO = "mu sigma xi", lambda p, mu, sigma, xi: mu + sigma * power_curve(-special.ndtri(p), xi), None
_GPA = "mu sigma xi", lambda p, mu, sigma, xi: mu + sigma * power_curve(-np.log(p), xi), None
_LOGNORMAL3 = "lower mu sigma", lambda p, lower, mu, sigma: lower + np.exp(mu - sigma * special.ndtri(p)), None

CATALOGUE = {
    "normal": _entry(_NORMAL, lm.normal, mm=mm.mean_and_sd, ml=ml.normal, ml_corrected=mm.mean_and_sd),
    "lognormal": _entry(
        distributions.lognormal,
        positive=True,
        mm=mm.lognormal,
        ml=_on_logs(ml.normal),
        ml_corrected=_on_logs(mm.mean_and_sd),
        pwm=_on_logs(partial(_by_lmoments, lm.normal, 2)),
    ),
    "gamma": _entry(distributions.gamma, lm.gamma, positive=True, mm=mm.mean_and_sd, ml=ml.gamma),
    "pearson3": _entry(distributions.pearson3, lm.pearson3, mm=mm.mean_sd_and_skew, ml=ml.pearson3),
    "weibull": _entry(_WEIBULL, lm.weibull, positive=True, mm=mm.weibull, ml=ml.weibull),
    "gengamma": _entry(("mu sigma q", _gengamma_isf, _gengamma_logpdf), positive=True, mm=mm.gengamma, ml=ml.gengamma),
    "lp3": _entry(
        distributions.lp3,
        positive=True,
        wrc=_on_logs(mm.mean_sd_and_skew),
        bob=mm.lp3_by_flow_moments,
        ml=_on_logs(ml.pearson3),
        pwm=_on_logs(partial(_by_lmoments, lm.pearson3, 3)),
    ),
    "gumbel": _entry(distributions.gumbel, lm.gumbel, mm=mm.gumbel, ml=ml.gumbel, ml_corrected=ml.gumbel_corrected),
    "gev": _entry(distributions.gev, lm.gev, mm=mm.gev, ml=ml.gev),
    "glo": _entry(distributions.glo, lm.glo),
    "gno": _entry(_GNO, lm.gno),
    "gpa": _entry(_GPA, lm.gpa),
    "lognormal3": _entry(_LOGNORMAL3, lm.lognormal3),
    "weibull3": _entry(_WEIBULL3, lm.weibull3),
    "kappa": _entry(("mu sigma xi h", _kappa_isf, None), lm.kappa),
    "wakeby": _entry(("lower alpha beta gamma delta", _wakeby_isf, None), lm.wakeby),
}


def standard_names(family: str, method: str) -> tuple[str, str]:
    family, method = str(family).lower(), str(method).lower()
    family, method = _FAMILY_ALIASES.get(family, family), _METHOD_ALIASES.get(method, method)
    if family not in CATALOGUE:
        raise ModelError(unknown("family", family, CATALOGUE))
    if method not in CATALOGUE[family].methods:
        raise ModelError(unknown(f"method for {family}", method, CATALOGUE[family].methods))
    return family, method
