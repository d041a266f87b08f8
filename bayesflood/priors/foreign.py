"""Priors from SciPy, PreliZ and pymc-extras, or from a line of text, as our own plain data.

`as_prior` is the one door, which every ``priors=`` goes through. A library is known by the module of its class, so none
is imported. Each distribution first becomes a `Converted`, and then one of our own classes if that says the same.
"""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bayesflood.errors import ModelError
from bayesflood.priors._kernels import KERNELS
from bayesflood.priors._pymc_names import PYMC_NAMES
from bayesflood.priors._scalar import (
    Beta,
    Exponential,
    Fixed,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    Uniform,
)
from bayesflood.priors.converted import Converted

_LIBRARIES = ("scipy", "preliz", "pymc_extras")
_OWN = {
    kind.__name__: kind
    for kind in (Beta, Exponential, Fixed, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform)
}
_SCIPY_NAMES = sorted([*KERNELS, "chi2", "truncexpon", "truncnorm"])
_LONGEST_TEXT = 300


def is_distribution(thing: Any) -> bool:
    """Whether this is meant as the prior of one parameter, be it ours or another library's."""
    return isinstance(thing, Prior) or _library(thing) in _LIBRARIES


def as_prior(name: str, given: Any) -> Prior:
    """The prior of the parameter ``name``, as one of ours."""
    if isinstance(given, Prior):
        return given
    if not is_distribution(given):
        raise ModelError(
            f"The prior of {name} must be one of bf.priors, such as Normal(0, 1); a frozen SciPy or PreliZ "
            f"distribution; or a Prior of pymc-extras. Got {type(given).__name__}."
        )
    convert = {"scipy": _from_scipy, "preliz": _from_preliz, "pymc_extras": _from_pymc_extras}[_library(given)]
    try:
        return _simplest(convert(given))
    except (ModelError, OverflowError) as error:
        raise ModelError(f"The prior of {name} cannot be used. {error}") from None


def from_text(name: str, text: str) -> Prior:
    """The prior that is written as ``Normal(0.1, 0.05)`` or ``StudentT(nu=4, mu=0, sigma=1)``. Nothing is evaluated."""
    try:
        call: Any = ast.parse(text.strip()[:_LONGEST_TEXT], mode="eval").body
        kind = call.func.id
        in_order = [ast.literal_eval(argument) for argument in call.args]
        by_name = {str(argument.arg): ast.literal_eval(argument.value) for argument in call.keywords}
    except (SyntaxError, ValueError, AttributeError, TypeError, MemoryError):
        raise ModelError(
            f"The prior of {name} is {text!r}. Write it as Normal(0.1, 0.05), with plain numbers."
        ) from None
    try:
        if kind in _OWN and by_name.keys() <= {field.name for field in fields(_OWN[kind])} and kind != "Exponential":
            return _own(kind, in_order, by_name)
        if in_order and kind in PYMC_NAMES:
            raise ModelError(f"Name the parameters of {kind}, which are {_parameters_of(kind)}.")
        return _simplest(_by_pymc_name(kind, by_name))
    except (ModelError, OverflowError) as error:
        raise ModelError(f"The prior of {name} cannot be used. {error}") from None


def general_form(prior: Prior) -> Converted:
    """Any prior but a `Fixed` one as a `Converted`, which has a log density and can be cut."""
    return prior if isinstance(prior, Converted) else _by_pymc_name(type(prior).__name__, asdict(prior))


def _library(thing: Any) -> str:
    return str(type(thing).__module__).partition(".")[0]


def _own(kind: str, in_order: list[Any], by_name: dict[str, Any]) -> Prior:
    try:
        return _OWN[kind](*in_order, **by_name)
    except TypeError:
        raise ModelError(f"{kind} takes {', '.join(field.name for field in fields(_OWN[kind]))}.") from None


def _number(name: str, value: Any) -> float:
    values = np.asarray(value) if isinstance(value, list | tuple) or hasattr(value, "__array__") else None
    if values is not None and values.size == 1 and values.dtype.kind in "fiu":
        return float(values.item())
    if not isinstance(value, int | float):
        raise ModelError(
            f"Its {name} must be one number, not {type(value).__name__}. For a prior with priors of its own, alter the "
            "model that build() gives."
        )
    return float(value)


def _from_scipy(given: Any) -> Converted:
    kind = type(given).__name__
    # The classes that SciPy has had since 1.15, beside its frozen distributions.
    if kind in ("Normal", "StandardNormal"):
        return Converted("norm", (), _number("mu", given.mu), _number("sigma", given.sigma))
    if kind == "Uniform":
        return _by_pymc_name("Uniform", {"lower": given.a, "upper": given.b})
    if hasattr(given, "freeze"):
        raise ModelError("Call the distribution with its parameters first, as in scipy.stats.norm(0.1, 0.05).")
    family = getattr(given, "dist", given)
    # A user's own distribution may borrow any name.
    name = getattr(family, "name", kind) if _library(family) == "scipy" else type(family).__name__
    name = "loguniform" if name == "reciprocal" else name
    if name not in _SCIPY_NAMES:
        raise ModelError(f"{name} is not among SciPy's distributions that work: {', '.join(_SCIPY_NAMES)}.")

    shape_names = family.shapes.split(", ") if family.shapes else []
    order = [*shape_names, "loc", "scale"]
    arguments = {"loc": 0.0, "scale": 1.0} | dict(zip(order, given.args, strict=False)) | given.kwds
    *shapes, loc, scale = [_number(parameter, arguments[parameter]) for parameter in order]
    # The bounds of these two are in units of the scale, from loc.
    if name == "truncnorm":
        return Converted("norm", (), loc, scale, loc + scale * shapes[0], loc + scale * shapes[1])
    if name == "truncexpon":
        return Converted("expon", (), loc, scale, upper=loc + scale * shapes[0])
    if name == "chi2":
        return Converted("gamma", (shapes[0] / 2,), loc, 2 * scale)
    return Converted(name, tuple(shapes), loc, scale)


def _from_preliz(given: Any) -> Converted:
    kind = type(given).__name__
    if kind == "Truncated":
        return _from_preliz(given.dist).cut(_number("lower", given.lower), _number("upper", given.upper))
    _check_pymc_name(kind)
    # However a distribution was stated, PreliZ keeps its usual parameters as attributes.
    parameters = inspect.signature(PYMC_NAMES[kind]).parameters.values()
    usual = {each.name: getattr(given, each.name, None) for each in parameters if each.kind != each.KEYWORD_ONLY}
    if any(value is None for value in usual.values()):
        raise ModelError(f"PreliZ's {kind} has no parameters yet. Give them, or find them with preliz.maxent.")
    return _by_pymc_name(kind, usual)


def _from_pymc_extras(given: Any) -> Converted:
    if type(given).__name__ != "Prior":
        raise ModelError(f"Of pymc-extras only a Prior is converted, and not {type(given).__name__}.")
    if given.dims:
        raise ModelError(f"It has the dims {given.dims}, and the model sets those itself. Leave them out.")
    kind = "LogNormal" if given.distribution == "Lognormal" else given.distribution
    if (kind, given.transform) == ("Normal", "exp"):
        kind = "LogNormal"
    elif given.transform is not None:
        raise ModelError(f"It has the transform {given.transform!r}, and only 'exp' of a Normal works.")
    return _by_pymc_name(kind, given.parameters)


def _check_pymc_name(kind: str) -> None:
    if kind not in PYMC_NAMES:
        raise ModelError(f"{kind} is not among the distributions that work: {', '.join(PYMC_NAMES)}.")


def _parameters_of(kind: str) -> str:
    return ", ".join(inspect.signature(PYMC_NAMES[kind]).parameters)


def _by_pymc_name(kind: str, parameters: Mapping[str, Any]) -> Converted:
    _check_pymc_name(kind)
    numbers = {name: _number(name, value) for name, value in parameters.items() if value is not None}
    try:
        return PYMC_NAMES[kind](**numbers)
    except ModelError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        written = ", ".join(f"{name}={value:g}" for name, value in numbers.items())
        raise ModelError(
            f"{kind}({written}) is no distribution. Give a whole, valid set of its parameters: {_parameters_of(kind)}."
        ) from None


def _simplest(prior: Converted) -> Prior:
    """One of our own classes, if it says the same. Those are quicker, and PyMC has variables of the same names."""
    name, shapes, scale = prior.name, prior.shapes, prior.scale
    if name == "uniform":
        return Uniform(*prior.support())
    if name == "norm" and (prior.loc, prior.lower, prior.upper) == (0, 0, None):
        return HalfNormal(scale)
    if prior.lower is not None or prior.upper is not None:
        return prior
    if name == "norm":
        return Normal(prior.loc, scale)
    if prior.loc != 0:
        return prior
    if name == "lognorm":
        return LogNormal(math.log(scale), shapes[0])
    if name == "halfnorm":
        return HalfNormal(scale)
    if name == "expon":
        return Exponential(scale=scale)
    if name == "gamma":
        return Gamma(shapes[0], 1 / scale)
    if name == "invgamma":
        return InverseGamma(shapes[0], scale)
    if name == "beta" and scale == 1:
        return Beta(*shapes)
    return prior
