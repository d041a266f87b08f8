"""The description of a site model: checked, immutable, and storable as JSON.

`SiteModel` adds the methods that fit it. The fields stand apart so that the files which do the fitting can read them
without importing the model.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, fields
from typing import Any, Self

from bayesflood.atsite.low_outliers import LowOutliers, check_option
from bayesflood.data.formula import parse
from bayesflood.distributions.family import get_family
from bayesflood.errors import ModelError, unknown
from bayesflood.priors import Fixed, Prior, Quantile, Regional, RegionalSkew, Shape
from bayesflood.priors.foreign import is_distribution
from bayesflood.priors.frozen import FrozenPriors
from bayesflood.priors.saving import prior_from_json, prior_to_json

PriorChoice = str | Shape | Quantile | Regional | Mapping[str, Any]
"""One entry of a model's ``priors``, or of its ``prior``, which is the same under an older name."""
TERM_DIMS = {"location_coef": "location_term", "scale_coef": "scale_term"}
"""The variable that holds each formula's coefficients, and its dimension."""
_NAMED_PRIORS = ("default", "flat", "martins_stedinger")


@dataclass(frozen=True)
class MeasurementError:
    """Error in large floods: the part of a flow that is ``above`` a level was recorded with a lognormal factor.

    Parameters
    ----------
    log_sd
        The SD of the factor's natural log; 0.2 is about 20 %.
    above
        The flow up to which there is no error, such as the highest that was gauged.
    shared
        One factor for all floods, as from an extrapolated rating curve (Kuczera 1996), or else one each.

    References
    ----------
    Kuczera (1996), Correlated rating curve error in flood frequency inference.

    Examples
    --------
    >>> MeasurementError(0.2, above=400)
    MeasurementError(log_sd=0.2, above=400.0, shared=True)
    """

    log_sd: float
    above: float = 0.0
    shared: bool = True

    def __post_init__(self) -> None:
        if not (0 < self.log_sd <= 1 and 0 <= self.above < math.inf):
            raise ModelError(f"MeasurementError needs 0 < log_sd <= 1, such as 0.2, and a flow for above; got {self}.")
        object.__setattr__(self, "log_sd", float(self.log_sd))
        object.__setattr__(self, "above", float(self.above))
        object.__setattr__(self, "shared", bool(self.shared))


@dataclass(frozen=True)
class Specification:
    """The fields of a `SiteModel`, which describes them."""

    family: str = "gev"
    _: KW_ONLY
    prior: PriorChoice | Sequence[PriorChoice] = "default"
    location: str = "1"
    scale: str = "1"
    low_outliers: LowOutliers = None
    measurement_error: MeasurementError | None = None
    populations: Sequence[str] = ()
    priors: PriorChoice | Sequence[PriorChoice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.family in ("gpa", "gpd"):
            raise ModelError("The generalised Pareto is for peaks over a threshold. Fit those with bf.PeaksModel.")
        object.__setattr__(self, "family", get_family(self.family).name)
        object.__setattr__(self, "prior", self._converted(self.prior))
        object.__setattr__(self, "priors", self._converted({} if self.priors is None else self.priors))
        check_option(self.low_outliers)
        if not isinstance(self.low_outliers, str | None):
            object.__setattr__(self, "low_outliers", float(self.low_outliers))
        if not (isinstance(self.location, str) and isinstance(self.scale, str)):
            raise ModelError("location and scale must be formulas in strings, such as 'year' or '1'.")
        if not isinstance(self.measurement_error, MeasurementError | None):
            raise ModelError("measurement_error must be a bf.atsite.MeasurementError, or None.")
        object.__setattr__(self, "populations", _checked_populations(self.populations))
        if self.covariate_names and self.populations:
            raise ModelError("Two populations cannot also have a trend or covariates. Remove one or the other.")
        for prior in self.listed_priors:
            self._check_prior(prior)
        on_shape = [prior for prior in self.listed_priors if _sets_the_shape(prior)]
        if len(on_shape) > 1:
            raise ModelError(f"{on_shape[0]} and {on_shape[1]} both set the shape's prior. Keep one.")
        for name, named in self.named_priors.items():
            self._check_named_prior(name, named)

    def _converted(self, given: Any) -> Any:
        """A list becomes a tuple, and a mapping holds our own priors. A distribution with no name is the shape's."""
        if isinstance(given, list | tuple):
            return tuple(self._converted(entry) for entry in given)
        if isinstance(given, Mapping):
            return FrozenPriors(given)
        if not is_distribution(given):
            return given
        shapes = get_family(self.family).parameters[2:]
        if not shapes:
            raise ModelError(f"The {self.family} has no shape. Name the parameter, as in priors={{'sigma': ...}}.")
        return FrozenPriors({shapes[0]: given})

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The columns that the two formulas use, each once."""
        return tuple(dict.fromkeys(parse(self.location).columns + parse(self.scale).columns))

    @property
    def listed_priors(self) -> tuple[PriorChoice, ...]:
        """The entries of ``prior`` and ``priors`` together."""
        added = tuple(entry for entry in _entries(self.priors) if not isinstance(entry, Mapping) or entry)
        return added if added and self.prior == "default" else (*_entries(self.prior), *added)

    @property
    def named_priors(self) -> dict[str, Prior]:
        """The priors of single parameters, under the names of `parameter_names`. Spaces in a name do not matter."""
        spellings = {name.replace(" ", ""): name for name in self.parameter_names}
        mappings = [entry for entry in self.listed_priors if isinstance(entry, Mapping)]
        named: dict[str, Prior] = {}
        for mapping in mappings:
            for key, prior in mapping.items():
                name = spellings.get(key.replace(" ", ""))
                if name is None:
                    is_other_sign = key in ("c", "k", "kappa") and "xi" in spellings
                    sign = " SciPy's c and Hosking's k are minus xi." if is_other_sign else ""
                    raise ModelError(unknown("prior", key, self.parameter_names) + sign)
                if name in named:
                    raise ModelError(f"{name} has two priors. Keep one.")
                named[name] = prior
        return named

    @property
    def parameter_names(self) -> list[str]:
        """What may be given a prior by name: the family's parameters, and the coefficients of the formulas."""
        names = list(get_family(self.family).parameters)
        names += [f"location_coef[{term}]" for term in parse(self.location).terms]
        return names + [f"scale_coef[{term}]" for term in parse(self.scale).terms]

    @property
    def called_flat(self) -> bool:
        """Whether the prior is flat, with no other that bounds the shape. A user then expects no bounds."""
        given = self.listed_priors
        bounded = "martins_stedinger" in given or any(isinstance(prior, Regional) for prior in given)
        return "flat" in given and not bounded

    @property
    def shared_error(self) -> MeasurementError | None:
        """The measurement error, if one factor serves all floods. That factor is a variable of the model."""
        error = self.measurement_error
        return error if error is not None and error.shared else None

    @property
    def own_error(self) -> MeasurementError | None:
        """The measurement error, if each flood has its own factor. Those are integrated out."""
        error = self.measurement_error
        return error if error is not None and not error.shared else None

    def _check_prior(self, prior: PriorChoice) -> None:
        if not isinstance(prior, Shape | Quantile | Regional | Mapping) and prior not in _NAMED_PRIORS:
            kinds = [*_NAMED_PRIORS, "RegionalSkew", "Shape", "Quantile", "Regional", "{name: distribution}"]
            raise ModelError(unknown("prior", prior, kinds))
        if prior == "martins_stedinger" and self.family != "gev":
            raise ModelError(f"The Martins-Stedinger prior is for the gev, not {self.family}. Use priors.Shape.")
        shapes = get_family(self.family).parameters[2:]
        lacks_shape = isinstance(prior, Shape) and not shapes
        lacks_skew = isinstance(prior, RegionalSkew) and "skew" not in shapes
        if lacks_shape or lacks_skew:
            raise ModelError(f"{prior} does not suit {self.family}, which has no such parameter. Use lp3.")
        if isinstance(prior, Regional) and prior.family != self.family:
            raise ModelError(f"The regional prior is for {prior.family}. Fit both models with the same family.")
        if self.populations and (prior == "flat" or isinstance(prior, Quantile | Regional)):
            raise ModelError("Two populations need proper priors on each. Use the default, or a prior on the shape.")

    def _check_named_prior(self, name: str, prior: Prior) -> None:
        family = get_family(self.family)
        if isinstance(prior, Fixed):
            narrow = f"Uniform({prior.value - 0.001:g}, {prior.value + 0.001:g})"
            raise ModelError(f"A site model cannot fix {name}. Give it a narrow distribution, such as {narrow}.")
        is_positive = name == "sigma" or (name == "mu" and family.starts_at_zero)
        if is_positive and prior.support()[0] < 0:
            raise ModelError(f"{name} is positive, so {prior} cannot be its prior. Truncate it, or use a LogNormal.")
        for other in self.listed_priors:
            sets_it = _sets_the_shape(other) if name in family.parameters[2:] else isinstance(other, Regional)
            if sets_it and name in family.parameters:
                raise ModelError(f"{other} and {prior} both set the prior of {name}. Keep one.")

    def to_json(self) -> dict[str, Any]:
        """The fields as plain values, for a saved file."""
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        entries["prior"] = _stored_prior(self.prior)
        entries["priors"] = _stored_prior(self.priors)
        if not self.priors:
            # A release that has no such argument can then still open the file.
            del entries["priors"]
        if self.measurement_error is not None:
            entries["measurement_error"] = asdict(self.measurement_error)
        return entries

    @classmethod
    def from_json(cls, entries: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`."""
        options = dict(entries)
        if options["measurement_error"] is not None:
            options["measurement_error"] = MeasurementError(**options["measurement_error"])
        options["prior"] = _restored_prior(options["prior"])
        options["priors"] = _restored_prior(options.get("priors", {}))
        return cls(**options)


def _checked_populations(names: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or len(set(names)) != len(names) or len(names) not in (0, 2):
        raise ModelError(f"populations must be two names, such as ('snowmelt', 'rain'); got {names!r}.")
    return tuple(str(name) for name in names)


def _sets_the_shape(prior: PriorChoice) -> bool:
    return prior == "martins_stedinger" or isinstance(prior, Shape | Regional)


def _entries(given: Any) -> tuple[PriorChoice, ...]:
    return given if isinstance(given, tuple) else (given,)


def _stored_prior(given: Any) -> Any:
    if isinstance(given, tuple):
        return [_stored_prior(entry) for entry in given]
    if isinstance(given, Mapping):
        return {name: prior_to_json(prior) for name, prior in given.items()}
    return given if isinstance(given, str) else prior_to_json(given)


def _restored_prior(entry: Any) -> Any:
    if isinstance(entry, list):
        return [_restored_prior(item) for item in entry]
    if isinstance(entry, dict) and "distribution" not in entry:
        return {name: prior_from_json(prior) for name, prior in entry.items()}
    return entry if isinstance(entry, str) else prior_from_json(entry)
