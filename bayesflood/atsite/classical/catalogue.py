"""The families that `estimate` knows, and the methods that fit each.

Every family registered in `bayesflood.distributions` is known here, with its own L-moment fit. This file adds
further methods to some of them, and lists the families that have no Bayesian model, one `Entry` each.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from bayesflood.atsite.classical import _formulas, _likelihood, _lmoment_fits, moments
from bayesflood.data.kinds import Kind
from bayesflood.distributions.family import FAMILIES, Family
from bayesflood.distributions.lmoments import Array, Parameters, normal_from_lmoments, sample_lmoments
from bayesflood.errors import ModelError, unknown

Fit = Callable[[Array], Parameters]
"""From flows (sample, flood) to one array for each parameter."""

_FAMILY_ALIASES = {
    "gum": "gumbel",
    "gam": "gamma",
    "pe3": "pearson3",
    "ln3": "lognormal3",
    "wei": "weibull3",
    "kap": "kappa",
    "wak": "wakeby",
}
_OF_MINIMA = "_of_minima"
_METHOD_ALIASES = {"lmoments": "pwm", "lmom": "pwm", "moments": "mm", "mle": "ml"}


@dataclass(frozen=True, kw_only=True)
class Entry:
    """What the classical estimators know of one family."""

    parameters: tuple[str, ...]
    isf: Callable[..., Array]
    logpdf: Callable[..., Array] | None = None
    from_lmoments: Callable[..., Parameters] | None = None
    """From the L-moments of the flows, where the family has such a fit. It gives the method "pwm"."""
    other_methods: Mapping[str, Fit] = field(default_factory=dict)
    positive: bool = False
    """Whether a sample with a negative flow has no solution."""

    @cached_property
    def methods(self) -> Mapping[str, Fit]:
        """Every fit, by the name of its method."""
        methods = dict(self.other_methods)
        if self.from_lmoments is not None:
            methods["pwm"] = _ByLMoments(self.from_lmoments, len(self.parameters))
        return methods


@dataclass(frozen=True)
class _ByLMoments:
    """The fit that matches a sample's first ``count`` L-moments."""

    from_lmoments: Callable[..., Parameters]
    count: int

    def __call__(self, flows: Array) -> Parameters:
        return self.from_lmoments(*sample_lmoments(flows, self.count).T)


@dataclass(frozen=True)
class _OnLogs:
    """Another fit, made to the natural logs."""

    fit: Fit

    def __call__(self, flows: Array) -> Parameters:
        return self.fit(np.log(flows))


_CLASSICAL_ONLY = {
    "normal": Entry(
        parameters=("mu", "sigma"),
        isf=_formulas.normal_isf,
        logpdf=_formulas.normal_logpdf,
        from_lmoments=normal_from_lmoments,
        other_methods={"mm": moments.mean_and_sd, "ml": _likelihood.normal, "ml_corrected": moments.mean_and_sd},
    ),
    "weibull": Entry(
        parameters=("scale", "power"),
        isf=_formulas.weibull_isf,
        logpdf=_formulas.weibull_logpdf,
        from_lmoments=_lmoment_fits.weibull,
        other_methods={"mm": moments.weibull, "ml": _likelihood.weibull},
        positive=True,
    ),
    "gengamma": Entry(
        parameters=("mu", "sigma", "q"),
        isf=_formulas.gengamma_isf,
        logpdf=_formulas.gengamma_logpdf,
        other_methods={"mm": moments.gengamma, "ml": _likelihood.gengamma},
        positive=True,
    ),
    "gno": Entry(
        parameters=("mu", "sigma", "xi"),
        isf=_formulas.gno_isf,
        from_lmoments=_lmoment_fits.gno,
    ),
    "gpa": Entry(
        parameters=("mu", "sigma", "xi"),
        isf=_formulas.gpa_isf,
        from_lmoments=_lmoment_fits.gpa,
    ),
    "lognormal3": Entry(
        parameters=("lower", "mu", "sigma"),
        isf=_formulas.lognormal3_isf,
        from_lmoments=_lmoment_fits.lognormal3,
    ),
    "weibull3": Entry(
        parameters=("lower", "scale", "power"),
        isf=_formulas.weibull3_isf,
        from_lmoments=_lmoment_fits.weibull3,
    ),
    "kappa": Entry(
        parameters=("mu", "sigma", "xi", "h"),
        isf=_formulas.kappa_isf,
        from_lmoments=_lmoment_fits.kappa,
    ),
    "wakeby": Entry(
        parameters=("lower", "alpha", "beta", "gamma", "delta"),
        isf=_formulas.wakeby_isf,
        from_lmoments=_lmoment_fits.wakeby,
    ),
}

# Of the registered families. One that is not named here has its L-moment fit alone.
_FURTHER_METHODS: dict[str, dict[str, Fit]] = {
    "lognormal": {
        "mm": moments.lognormal,
        "ml": _OnLogs(_likelihood.normal),
        "ml_corrected": _OnLogs(moments.mean_and_sd),
    },
    "gamma": {"mm": moments.mean_and_sd, "ml": _likelihood.gamma},
    "pearson3": {"mm": moments.mean_sd_and_skew, "ml": _likelihood.pearson3},
    "lp3": {
        "wrc": _OnLogs(moments.mean_sd_and_skew),
        "bob": moments.lp3_by_flow_moments,
        "ml": _OnLogs(_likelihood.pearson3),
    },
    "gumbel": {"mm": moments.gumbel, "ml": _likelihood.gumbel, "ml_corrected": _likelihood.gumbel_corrected},
    "gev": {"mm": moments.gev, "ml": _likelihood.gev},
}


@dataclass(frozen=True)
class _OnNegatives:
    """Another fit, made to the negated values, with its location turned back."""

    fit: Fit

    def __call__(self, flows: Array) -> Parameters:
        mu, *rest = self.fit(-flows)
        return (-mu, *rest)


@cache
def _entry_for_minima(family: Family) -> Entry:
    """The mirror image of a law of maxima, with all of its methods."""
    usual = _entry_of_registered(family)
    assert family.for_minima is not None

    def from_lmoments(l1: Array, l2: Array, *ratios: Array) -> Parameters:
        assert usual.from_lmoments is not None
        mu, *rest = usual.from_lmoments(-l1, l2, *(-t3 for t3 in ratios))
        return (-mu, *rest)

    return Entry(
        parameters=family.parameters,
        isf=family.for_minima.isf,
        logpdf=family.for_minima.logpdf,
        from_lmoments=None if usual.from_lmoments is None else from_lmoments,
        other_methods={name: _OnNegatives(fit) for name, fit in usual.other_methods.items()},
    )


@cache
def _entry_of_registered(family: Family) -> Entry:
    other_methods = dict(_FURTHER_METHODS.get(family.name, {}))
    if family.on_logs and family.from_lmoments is not None:
        other_methods["pwm"] = _OnLogs(_ByLMoments(family.from_lmoments, len(family.parameters)))
    return Entry(
        parameters=family.parameters,
        isf=family.isf,
        logpdf=family.logpdf,
        from_lmoments=None if family.on_logs else family.from_lmoments,
        other_methods=other_methods,
        positive=family.on_logs or family.starts_at_zero,
    )


def family_names() -> list[str]:
    """Every family that a classical estimator may be asked for."""
    return [*FAMILIES, *_CLASSICAL_ONLY]


def entry_for(family: str) -> Entry:
    """The entry of a family, by its standard name."""
    if family in FAMILIES:
        return _entry_of_registered(FAMILIES[family])
    if family.endswith(_OF_MINIMA):
        return _entry_for_minima(FAMILIES[family.removesuffix(_OF_MINIMA)])
    return _CLASSICAL_ONLY[family]


def name_for(family: str, kind: Kind) -> str:
    """The name of the entry that stands for a family where the values are of this kind, if it suits them."""
    if entry_for(family).positive:
        others = ", ".join(name for name in family_names() if not entry_for(name).positive)
        reason = "it measures from zero, so its answer changes with the datum"
        kind.refuse_levels(f"The {family}", reason, f"Use one of {others}.")
    is_mirrored = kind.is_minimum and family in FAMILIES and FAMILIES[family].for_minima is not None
    return family + _OF_MINIMA if is_mirrored else family


def standard_names(family: str, method: str) -> tuple[str, str]:
    """The family and the method without aliases or capitals. An unknown pair is refused."""
    family = str(family).lower()
    family = _FAMILY_ALIASES.get(family, family)
    method = str(method).lower()
    method = _METHOD_ALIASES.get(method, method)
    if family not in family_names():
        raise ModelError(unknown("family", family, sorted(family_names())))
    if method not in entry_for(family).methods:
        raise ModelError(unknown(f"method for {family}", method, entry_for(family).methods))
    return family, method
