"""Open any saved result: `results.storage` reads the file, and the result's own package rebuilds it.

A new kind of result that can be saved needs one line in the table here.
"""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from bayesflood.errors import BayesfloodError, FileError, emit
from bayesflood.files import PathLike
from bayesflood.results import FloodPosterior, derived, storage

# A file names only its kind, which is looked up here. Naming the packages spares a command the import of them all.
_REBUILDERS = {
    "ABCResult": "bayesflood.abc.results:ABCResult.from_saved",
    "Comparison": "bayesflood.compare.comparison:Comparison.from_saved",
    "Derived": "bayesflood.loading:_derived",
    "DynamicPolicy": "bayesflood.decision.policies:DynamicPolicy.from_saved",
    "ExternalDraws": "bayesflood.results.drawn:DrawnPosterior.from_saved",
    "ExternalPeaksFit": "bayesflood.atsite.threshold:PeaksModel.fit_from_saved",
    "ExternalRegionalFit": "bayesflood.hierarchical:RegionalModel.fit_from_saved",
    "ExternalSiteFit": "bayesflood.atsite.bayes:SiteModel.fit_from_saved",
    "MaxStableFit": "bayesflood.maxstable.model:MaxStableModel.fit_from_saved",
    "ModelAverage": "bayesflood.atsite.bayes:ModelAverage.from_saved",
    "PeaksFit": "bayesflood.atsite.threshold:PeaksModel.fit_from_saved",
    "ReferenceTable": "bayesflood.abc.results:ReferenceTable.from_saved",
    "RegionalFit": "bayesflood.hierarchical:RegionalModel.fit_from_saved",
    "SiteFit": "bayesflood.atsite.bayes:SiteModel.fit_from_saved",
}


def load(path: PathLike) -> Any:
    """Open a file written by ``save``. The warnings stored with the result are issued again.

    Parameters
    ----------
    path
        A NetCDF file from this release or an earlier one. Opening it runs no code.

    Returns
    -------
    object
        The fit, comparison, policy or table of simulations that was saved.

    Examples
    --------
    >>> fit.save("fit.nc")  # doctest: +SKIP
    >>> floods = load("fit.nc").table([100])  # doctest: +SKIP
    """
    saved = storage.read(path)
    if saved.kind == "Checkpoint":
        raise FileError(f"{path} is a checkpoint. To resume, repeat the call that wrote it.")
    if saved.kind not in _REBUILDERS:
        raise FileError(f"{path} holds a {saved.kind}, which this bayesflood does not know. Upgrade to open it.")
    try:
        result = _rebuilt(saved)
    except BayesfloodError as error:
        raise FileError(f"{path} does not hold a valid result. {error}") from error
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise storage.damaged(path) from error
    emit(getattr(result, "warnings", ()))
    return result


def _rebuilt(saved: storage.Saved) -> Any:
    result = resolve_name(_REBUILDERS[saved.kind])(saved)
    if isinstance(result, FloodPosterior):
        # The result may be a frozen dataclass.
        object.__setattr__(result, "versions", saved.versions)
    return result


def _derived(saved: storage.Saved) -> FloodPosterior:
    return derived.from_saved(saved, _rebuilt)
