"""What is known of one site before its record.

These only hold and check numbers. `SiteModel` turns them into densities.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesflood.errors import ModelError
from bayesflood.priors.numbers import Numbers


@dataclass(frozen=True)
class Shape(Numbers):
    """A normal prior on the family's shape (xi, or the skew), cut at the shape's bounds.

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation before the cut. Positive xi is a heavy tail.

    Examples
    --------
    >>> Shape(0.1, 0.12)
    Shape(mean=0.1, sd=0.12)
    """

    mean: float
    sd: float
    positive_fields = ("sd",)


@dataclass(frozen=True)
class RegionalSkew(Shape):
    """A regional skew and its standard error: of log flow for lp3, and of flow for pearson3.

    Parameters
    ----------
    mean
        The regional skew.
    sd
        Its standard error, which is the root of the mean square error that skew studies report.

    References
    ----------
    England et al. (2019), Bulletin 17C.

    Examples
    --------
    >>> RegionalSkew(-0.1, 0.55)
    RegionalSkew(mean=-0.1, sd=0.55)
    """

    @property
    def mse(self) -> float:
        """The mean square error, sd²."""
        return self.sd**2


@dataclass(frozen=True)
class Quantile(Numbers):
    """An independent estimate of one flood, such as a regression equation's.

    The T-year flood is lognormal about ``median``, with ``log_sd`` the SD of its natural log. This multiplies the
    other priors, as one more piece of evidence.

    Parameters
    ----------
    return_period
        T, in years, above 1.
    median
        The estimate, in the record's unit of flow.
    log_sd
        The standard error of its natural log. Multiply one in base-10 logs by 2.303.

    Examples
    --------
    >>> Quantile(100, median=850, log_sd=0.4)
    Quantile(return_period=100.0, median=850.0, log_sd=0.4)
    """

    return_period: float
    median: float
    log_sd: float
    positive_fields = ("return_period", "median", "log_sd")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.return_period <= 1:
            raise ModelError(f"Quantile needs a return period above 1 year, not {self.return_period:g}.")


@dataclass(frozen=True)
class Regional:
    """A joint normal prior on the log index flood, log spread and shape link, from ``RegionalFit.site_prior``.

    Parameters
    ----------
    family
        The name of the regional model's family. The site's model must have the same.
    mean, covariance
        Of those quantities, in that order. A family with no shape has only the first two.
    unit
        The unit of flow of the index flood, if it is known.
    """

    family: str
    mean: Sequence[float]
    covariance: Sequence[Sequence[float]]
    unit: str | None = None

    def __post_init__(self) -> None:
        mean = np.array(self.mean, dtype=float)
        covariance = np.array(self.covariance, dtype=float)
        if not _describe_a_normal(mean, covariance):
            raise ModelError("Regional needs a mean and a positive definite covariance. Make it with fit.site_prior.")
        # Tuples, so that the prior can be hashed and compared.
        object.__setattr__(self, "mean", tuple(mean.tolist()))
        object.__setattr__(self, "covariance", tuple(tuple(row) for row in covariance.tolist()))


def _describe_a_normal(mean: np.ndarray, covariance: np.ndarray) -> bool:
    if not np.isfinite(mean).all() or not np.isfinite(covariance).all():
        return False
    if covariance.shape != (*mean.shape, *mean.shape):
        return False
    return bool(np.linalg.eigvalsh(covariance)[0] > 0)
