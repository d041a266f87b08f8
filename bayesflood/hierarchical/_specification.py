"""The arguments of a regional model: checked, immutable, and storable as JSON.

`RegionalModel` documents them and adds the verbs. They stand apart so that a layout can read them without importing the
model.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Self

from bayesflood.atsite.low_outliers import LowOutliers, check_option
from bayesflood.data.classes import Classes
from bayesflood.data.formula import parse
from bayesflood.distributions.links import Link, link_for
from bayesflood.errors import DataError, ModelError, unknown
from bayesflood.hierarchical._coefficients import not_normal, stand_in
from bayesflood.priors import Prior
from bayesflood.priors.frozen import FrozenPriors
from bayesflood.priors.saving import prior_from_json, prior_to_json

Switch = bool | Collection[str] | None
"""Which parameters have a part: all, none, those listed, or None for the default."""

_DEFAULT_DESCRIPTOR_GP = ("location", "scale")
# What a model meant before it had these arguments, whatever their defaults are.
_AS_IN_FORMAT_1 = {"low_outliers": None, "shared_storms": False}


@dataclass(frozen=True)
class Specification:
    """The fields of `RegionalModel`, each brought to one spelling so that equal models compare equal."""

    family: str = "gev"
    _: KW_ONLY
    location: str = "1"
    scale: str = "1"
    shape: str = "1"
    geographic_gp: Switch = None
    descriptor_gp: Switch = None
    nugget: Switch = True
    descriptor_space: str | None = None
    descriptors: str | Sequence[str] | None = None
    trend: str | None = None
    scale_trend: bool = False
    low_outliers: LowOutliers = "auto"
    shared_storms: bool | None = None
    copula: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        link = link_for(self.family)
        checked: dict[str, Any] = {"family": link.family.name, "priors": FrozenPriors(self.priors or {})}
        self._check_formulas(link)
        for name in ("geographic_gp", "descriptor_gp", "nugget"):
            checked[name] = _checked_switch(name, getattr(self, name), link)
        if not isinstance(self.copula, bool):
            raise ModelError(f"copula must be True or False; got {self.copula!r}.")
        if not isinstance(self.shared_storms, bool | None):
            raise ModelError(f"shared_storms must be True, False or None; got {self.shared_storms!r}.")
        checked["low_outliers"] = _checked_low_outliers(self.low_outliers)
        checked["trend"] = _checked_trend(self.trend, self.scale_trend)
        checked["descriptors"] = _checked_descriptors(self.descriptors)
        if self.descriptors is not None and parse(self.descriptor_space or "1").terms:
            raise ModelError("descriptors= spans the descriptor space itself. Remove descriptor_space=.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _check_formulas(self, link: Link) -> None:
        formulas = {"location": self.location, "scale": self.scale, "shape": self.shape}
        if self.descriptor_space is not None:
            formulas["descriptor_space"] = self.descriptor_space
        for name, formula in formulas.items():
            if not isinstance(formula, str):
                raise ModelError(f"{name} must be a formula in a string, such as 'log(area)' or '1'; got {formula!r}.")
            parse(formula)
        if "shape" not in link.parameters and parse(self.shape).terms:
            raise ModelError(
                f"The {self.family} family has no shape. Remove shape=, or use one that has, such as 'gev'."
            )

    def normal_stand_ins(self) -> dict[str, Prior]:
        """For each prior of the regression that only NUTS can take, the nearest normal one."""
        return {name: stand_in(prior) for name, prior in not_normal(self.priors).items()}

    def formulas_in_use(self) -> list[str]:
        """Those of the three parameters, and that of the descriptor space if it is given and not switched off."""
        formulas = [self.location, self.scale, self.shape]
        if self.descriptor_space is not None and (self.descriptor_gp is None or self.descriptor_gp):
            formulas.append(self.descriptor_space)
        return formulas

    def to_json(self) -> dict[str, Any]:
        """The fields as plain values."""
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        entries["priors"] = {name: prior_to_json(prior) for name, prior in self.priors.items()}
        return entries

    @classmethod
    def from_json(cls, entries: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`, for a file of any format."""
        priors = {name: prior_from_json(prior) for name, prior in entries["priors"].items()}
        arguments = {**_AS_IN_FORMAT_1, **entries, "priors": priors}
        return cls(**arguments)


def _checked_switch(name: str, switch: Switch, link: Link) -> Switch:
    """A list becomes a tuple in the order of the parameters."""
    if switch is None or isinstance(switch, bool):
        return switch
    if not isinstance(switch, Collection):
        raise ModelError(f"{name} must be True, False or a list of parameters; got {switch!r}.")
    listed = [switch] if isinstance(switch, str) else list(switch)
    for parameter in listed:
        if parameter not in link.parameters:
            raise ModelError(unknown(f"parameter for {name}", parameter, link.parameters))
    return tuple(parameter for parameter in link.parameters if parameter in listed)


def _checked_descriptors(descriptors: Any) -> str | tuple[str, ...] | None:
    """A list becomes a tuple, and so does the name of one column."""
    if descriptors is None or (isinstance(descriptors, str) and descriptors == "all"):
        return descriptors
    is_several = isinstance(descriptors, Iterable) and not isinstance(descriptors, str)
    names = tuple(descriptors) if is_several else (descriptors,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"descriptors must be 'all', a list of columns, or None; got {descriptors!r}.")
    return tuple(dict.fromkeys(map(str, names)))


def _checked_trend(trend: Any, scale_trend: Any) -> str | None:
    """A formula with no terms is no trend."""
    if not isinstance(trend, str | None):
        raise ModelError(f"trend must be a formula in a string, such as 'year', or None; got {trend!r}.")
    if not isinstance(scale_trend, bool):
        raise ModelError(f"scale_trend must be True or False, for the terms of trend=; got {scale_trend!r}.")
    has_terms = trend is not None and bool(parse(trend).terms)
    if scale_trend and not has_terms:
        raise ModelError("scale_trend gives the spread a slope in the terms of trend=. Add one, such as trend='year'.")
    return trend if has_terms else None


def _checked_low_outliers(rule: LowOutliers) -> LowOutliers:
    if isinstance(rule, bool):
        raise ModelError(f"low_outliers cannot be {rule}. Give 'auto' to censor, or None not to.")
    check_option(rule, ("auto", "grubbs_beck"))
    if rule is None or isinstance(rule, str):
        return rule
    return float(rule)


def with_explicit_parts(
    specification: Specification, link: Link, has_coordinates: bool, classes: Classes
) -> Specification:
    """The same model, with its descriptor space named and each switch spelled out as a tuple of parameters."""
    space = _descriptor_space(specification, classes)
    has_descriptors = bool(parse(space).terms) or specification.descriptors is not None
    geographic = _switched_on(specification.geographic_gp, link, default=link.parameters if has_coordinates else ())
    descriptor = _switched_on(
        specification.descriptor_gp, link, default=_DEFAULT_DESCRIPTOR_GP if has_descriptors else ()
    )
    nugget = _switched_on(specification.nugget, link, default=link.parameters)
    if geographic and not has_coordinates:
        raise DataError("geographic_gp needs coordinates. Add lon and lat (or x and y in km) to the sites table.")
    if descriptor and not has_descriptors:
        raise ModelError(
            "descriptor_gp needs descriptors that are numbers. Name them in location= or descriptor_space=."
        )
    return replace(
        specification, geographic_gp=geographic, descriptor_gp=descriptor, nugget=nugget, descriptor_space=space
    )


def _descriptor_space(specification: Specification, classes: Classes) -> str:
    """The formula of the descriptor space. It is in plain numbers: no classes, and only a spline's argument."""
    if specification.descriptors is not None:
        return "1"
    given = specification.descriptor_space
    space = specification.location if given is None else given
    found = parse(space).special_factors(classes)
    if not found:
        return space
    numbers = parse(space).without(classes)
    if given is not None:
        raise ModelError(
            f"descriptor_space cannot have {found[0].spelling}, since distances are between plain numbers. Write "
            f"descriptor_space={numbers!r}, and put {found[0].spelling} in location=."
        )
    return numbers


def _switched_on(switch: Switch, link: Link, default: tuple[str, ...]) -> tuple[str, ...]:
    if switch is None:
        return default
    if isinstance(switch, bool):
        return link.parameters if switch else ()
    return tuple(switch)
