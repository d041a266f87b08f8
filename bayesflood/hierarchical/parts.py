"""The named parts of a latent field: the terms of its regression, and the hyperparameters of its random parts.

The engines see a field as bare arrays (`inference/fields.py`). These records give the entries their names, for the
priors and for the posterior.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from bayesflood.data.classes import Classes, class_numbers, places_among
from bayesflood.data.formula import Factor, parse
from bayesflood.data.splines import Curve
from bayesflood.errors import DataError, ModelError

# A term whose SD is under this share of its mean varies only by rounding.
_LEAST_RELATIVE_SD = 1e-12


@dataclass(frozen=True)
class Term:
    """A term with one slope. `SplineTerm`, `ClassTerm` and `GroupTerm` have several effects."""

    name: str
    sd: float
    """The change in the term for which the default prior is stated: its SD over the gauges."""

    @property
    def effects(self) -> list[str]:
        """The names of its entries in a posterior."""
        return [self.name]

    @property
    def basis(self) -> np.ndarray:
        """(effect, coefficient): orthonormal columns, which turn the coefficients that are sampled into effects."""
        return np.eye(len(self.effects))

    def values(self, numbers: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
        """Its columns of the design, (site, coefficient), given the product of its numeric factors."""
        return numbers[:, None]


@dataclass(frozen=True)
class SplineTerm(Term):
    """A spline: a slope, and some bends that are scaled to share its prior."""

    argument: str
    """What it is a curve in, as a formula."""
    curve: Curve

    @property
    def effects(self) -> list[str]:
        """Such as ``bs(rain, df=4)[line]`` and ``bs(rain, df=4)[bend 1]``."""
        return [f"{self.name}[{label}]" for label in self.curve.labels]

    def values(self, numbers: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
        """The curve's columns, on the gauges' knots."""
        return self.curve.columns(numbers)


@dataclass(frozen=True)
class ClassTerm(Term):
    """A term with an effect for each class: a shift, or a slope if the classes multiply a number.

    Where the formula also has what the classes share (the intercept, or the common slope), the k effects sum to zero.
    They are then Q z, where the k - 1 columns of Q are orthonormal contrasts and z ~ Normal(0, s² I). The effects have
    the covariance s² (I - 1/k) for any such Q, so no class is a baseline, and their order does not matter.

    References
    ----------
    Rouder, Morey, Speckman and Province (2012), Default Bayes factors for ANOVA designs.
    """

    factor: Factor
    labels: Sequence[str]
    slope: str
    """The factors that the classes multiply, or an empty string."""
    origin: float
    """The value of those factors at which the classes' slopes make no difference."""
    sums_to_zero: bool

    @property
    def column(self) -> str:
        """The column of the sites table that holds the classes."""
        return self.factor.columns[0]

    @property
    def effects(self) -> list[str]:
        """Such as ``soil[clay]`` or ``log(area):soil[clay]``."""
        prefix = f"{self.slope}:" if self.slope else ""
        return [f"{prefix}{self.factor.spelling}[{label}]" for label in self.labels]

    @property
    def basis(self) -> np.ndarray:
        """Helmert's contrasts, if the effects sum to zero."""
        count = len(self.labels)
        return scipy.linalg.helmert(count).T if self.sums_to_zero else np.eye(count)

    def classes_of(self, sites: pd.DataFrame) -> np.ndarray:
        """The place of each site's class among the labels."""
        return class_numbers(sites, self.column, self.labels)

    def values(self, numbers: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
        """Each site's row of the basis, times its number."""
        return (numbers - self.origin)[:, None] * self.basis[self.classes_of(sites)]


@dataclass(frozen=True)
class GroupTerm(ClassTerm):
    """Classes that are partially pooled: each effect is Normal(0, s), and s is a hyperparameter.

    References
    ----------
    Gelman and Hill (2007), Data Analysis Using Regression and Multilevel/Hierarchical Models, chapters 12 and 13.
    """

    @property
    def effects(self) -> list[str]:
        """Such as ``1|region[north]`` or ``log(area)|region[north]``."""
        return [f"{self.name}[{label}]" for label in self.labels]

    @property
    def role(self) -> str:
        """That of s, such as ``by_region_sd`` or ``log_area_by_region_sd``."""
        return "_".join(re.findall(r"\w+", f"{self.slope} by {self.column} sd"))

    def classes_of(self, sites: pd.DataFrame) -> np.ndarray:
        """The place of each site's group among the labels, or -1 for a new group."""
        return places_among(sites, self.column, self.labels)[0]

    def values(self, numbers: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
        """A site of a new group has zeros here, and its effect is drawn when it is predicted."""
        return (numbers - self.origin)[:, None] * (self.classes_of(sites)[:, None] == np.arange(len(self.labels)))

    def new_groups(self, sites: pd.DataFrame) -> dict[str, np.ndarray]:
        """The column that each new group among these sites would have in the design."""
        places, labels = places_among(sites, self.column, self.labels)
        numbers = parse(self.slope).numbers(sites, {})[:, 0] if self.slope else 1.0
        return {label: (numbers - self.origin) * (labels == label).to_numpy() for label in labels[places < 0].unique()}


@dataclass(frozen=True)
class Terms:
    """A formula's terms, centred on the gauges. The groups come last, and are not centred."""

    formula: str
    classes: Classes
    members: tuple[Term, ...]
    mean: np.ndarray
    """Of each column of the design, over the gauges."""

    @classmethod
    def over(cls, formula: str, gauges: pd.DataFrame, classes: Classes) -> Terms:
        """Evaluate a formula at the gauges, and refuse a number that is the same at all of them."""
        parsed = parse(formula)
        numbers = parsed.numbers(gauges, classes)
        means = numbers.mean(axis=0)
        sds = numbers.std(axis=0)
        members: list[Term] = []
        for name, factors, mean, sd in zip(parsed.terms, parsed.factors, means, sds, strict=True):
            numeric = [factor for factor in factors if factor.spelling not in classes]
            if numeric and sd <= _LEAST_RELATIVE_SD * abs(mean):
                constant = name if len(numeric) == len(factors) else _product(numeric)
                raise DataError(
                    f"{constant} is the same at every gauge, so its effect is unknown. Take it out of the formula."
                )
            if factors[0].spline is not None:
                curve = factors[0].spline.over(numbers[:, len(members)], name)
                members.append(SplineTerm(name, sd, factors[0].argument, curve))
            elif len(numeric) == len(factors):
                members.append(Term(name, sd))
            else:
                members.append(_class_term(name, factors, parsed.factors, classes, mean, sd))

        terms = cls(formula, classes, tuple(members), _design(members, numbers, gauges).mean(axis=0))
        for pool in terms.pools:
            terms.mean[pool.start - 1 : pool.stop - 1] = 0.0
        if len({term.role for term in terms.groups}) < len(terms.groups):
            raise ModelError(f"Two group terms of {formula!r} differ only in their signs. Give one its own column.")
        return terms

    @property
    def names(self) -> tuple[str, ...]:
        """The effects, as the formula spells them: one for a slope, one for each class, and no intercept."""
        return tuple(effect for term in self.members for effect in term.effects)

    @property
    def sd(self) -> np.ndarray:
        """Of each term but the groups."""
        return np.array([term.sd for term in self.common])

    @property
    def common(self) -> list[Term]:
        """The terms whose coefficients have a fixed prior: all but the groups."""
        return [term for term in self.members if not isinstance(term, GroupTerm)]

    @property
    def groups(self) -> list[GroupTerm]:
        """The partially pooled terms."""
        return [term for term in self.members if isinstance(term, GroupTerm)]

    @property
    def splines(self) -> list[SplineTerm]:
        """The terms that are curves."""
        return [term for term in self.members if isinstance(term, SplineTerm)]

    @property
    def pools(self) -> tuple[slice, ...]:
        """The columns of each of `groups`, in a field's design, where the intercept is first."""
        start = 1 + sum(term.basis.shape[1] for term in self.common)
        pools = []
        for term in self.groups:
            pools.append(slice(start, start + len(term.labels)))
            start += len(term.labels)
        return tuple(pools)

    @property
    def with_classes(self) -> list[ClassTerm]:
        """The terms that have an effect for each class, pooled or not."""
        return [term for term in self.members if isinstance(term, ClassTerm)]

    @cached_property
    def basis(self) -> np.ndarray:
        """(effect, coefficient), for all the terms. With no classes, the effects are the coefficients."""
        return scipy.linalg.block_diag(*[term.basis for term in self.members])

    def numbers_alone(self, gauges: pd.DataFrame) -> Terms:
        """These terms with the classes struck out, and each spline's argument in its place."""
        if not self.with_classes and not self.splines:
            return self
        return Terms.over(parse(self.formula).without(self.classes), gauges, {})

    def centred(self, sites: pd.DataFrame) -> np.ndarray:
        """The design at any sites, less the gauges' means: (site, coefficient)."""
        numbers = parse(self.formula).numbers(sites, self.classes)
        return _design(self.members, numbers, sites) - self.mean

    def standardised(self, sites: pd.DataFrame) -> np.ndarray:
        """`centred`, in units of the gauges' SDs, for terms that are plain numbers."""
        return self.centred(sites) / self.sd

    def coef_names(self, parameter: str) -> list[str]:
        """The names of the priors of a parameter's regression, the intercept first. A term's effects share one."""
        slopes = [f"{parameter}_coef[{term.name}]" for term in self.common]
        return [f"{parameter}_intercept", *slopes]

    def prior_of_each_coef(self, parameter: str) -> list[str]:
        """`coef_names`, with each repeated for all the coefficients that have that prior."""
        counts = [1, *[term.basis.shape[1] for term in self.common]]
        return np.repeat(self.coef_names(parameter), counts).tolist()


def _class_term(
    name: str,
    factors: Sequence[Factor],
    every_term: Sequence[Sequence[Factor]],
    classes: Classes,
    mean: float,
    sd: float,
) -> ClassTerm:
    """The term with these factors, whose numeric ones have this mean and SD over the gauges."""
    (factor,) = [factor for factor in factors if factor.spelling in classes]
    numeric = [other for other in factors if other is not factor]
    in_formula = [{other.spelling for other in term} for term in every_term]
    sums_to_zero = not factor.pooled and (not numeric or {other.spelling for other in numeric} in in_formula)
    # Beside the classes' own shifts, centring changes only the prior, which it frees from the number's zero.
    is_centred = bool(numeric) and {factor.spelling} in in_formula
    spread = sd if numeric else 1.0
    kind = GroupTerm if factor.pooled else ClassTerm
    return kind(
        name=name,
        # Two classes then differ, in the prior, as they would by a column of 0 and 1 with half the gauges in each.
        sd=spread / math.sqrt(2) if sums_to_zero else spread,
        factor=factor,
        labels=classes[factor.spelling],
        slope=_product(numeric),
        origin=mean if is_centred else 0.0,
        sums_to_zero=sums_to_zero,
    )


def _product(factors: Sequence[Factor]) -> str:
    return ":".join(factor.spelling for factor in factors)


def _design(terms: Sequence[Term], numbers: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
    if not any(isinstance(term, ClassTerm | SplineTerm) for term in terms):
        return numbers
    return np.hstack([term.values(numbers[:, index], sites) for index, term in enumerate(terms)])


@dataclass(frozen=True)
class Hyperparameter:
    """A named stretch of a field's ``theta``."""

    parameter: str
    """Whose field it is: ``location``, ``scale`` or ``shape``."""
    role: str
    """Such as ``geographic_sd``, ``descriptor_range``, ``slope_shrinkage``, ``by_region_sd`` or ``nugget_sd``."""
    start: int
    size: int = 1
    by_descriptor: bool = False
    """Whether it has an entry for each descriptor, and so the dimension ``descriptor`` in a posterior."""
    per: float = 1.0
    """For the SD of the groups' slopes, the change in their term for which its default prior is stated."""

    @property
    def name(self) -> str:
        """Its name among the priors and in a posterior."""
        return f"{self.parameter}_{self.role}"

    @property
    def index(self) -> slice:
        """Its place in ``theta``."""
        return slice(self.start, self.start + self.size)
