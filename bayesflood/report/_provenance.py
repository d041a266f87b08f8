"""The section "To repeat this result".

It lists the model, the settings and the versions, with hashes by which a reader can tell that the data are the same.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping

import pandas as pd

from bayesflood.atsite.threshold import PeaksFit
from bayesflood.data.checks import FLOOD_COLUMNS
from bayesflood.decision.loss import loss_name
from bayesflood.report import _external
from bayesflood.report._blocks import Block, Table
from bayesflood.report._case import Case
from bayesflood.results.storage import installed_versions


def section(case: Case) -> Iterator[Block]:
    """One table, in the order of the work: the fit, the calls on it, and the decision. Hashes and versions follow."""
    external = case.fit.external
    rows = [] if external is None else _external.provenance(case, external)
    for fit in () if external else case.members.values():
        settings = ", ".join(f"{name}={value}" for name, value in vars(fit.settings).items() if value is not None)
        rows.append(("Model", repr(fit.model)))
        rows.append(("Fitted with", f"engine={fit.engine!r}, {settings}"))
    for call in case.calls:
        rows.append(("Then", str(call)))
        if call.name == "predict":
            rows.append(("SHA-256 of the new sites", _digest(*call.arguments)))
    loss = "no loss stated" if case.loss is None else f"loss {loss_name(case.loss)}"
    rows.append(("Decision", f"return period {case.period:g}, life {case.life:g}, {loss}"))

    if not case.lacks_data:
        rows.append(("SHA-256 of the data", _digest(*_data(case))))
    for name, fit in case.members.items():
        covariates = getattr(fit, "covariates", None)
        if covariates is not None:
            rows.append((f"SHA-256 of the covariates ({name})", _digest(covariates)))

    # Only a fit that was loaded from a file has versions of its own.
    installed = installed_versions()
    rows.append(("Versions at the fit", _listed(case.fit.versions or installed)))
    rows.append(("Versions at the report", _listed(installed)))
    yield Table(pd.DataFrame(rows, columns=["What", "Value"]), words=["Value"])


def _data(case: Case) -> list[pd.DataFrame]:
    if isinstance(case.fit, PeaksFit):
        peaks = case.fit.peaks
        return [peaks.to_frame().assign(threshold=peaks.threshold, record_length=peaks.record_length)]
    return [case.network.maxima[FLOOD_COLUMNS], case.network.sites, case.network.thresholds]


def _digest(*tables: pd.DataFrame) -> str:
    """SHA-256 of the tables as CSV, whatever the order of their rows and columns."""
    lines = []
    for table in tables:
        text = table.sort_index(axis=1).to_csv(index=False, float_format="%.15g", lineterminator="\n")
        header, *rows = text.splitlines()
        lines += [header, *sorted(rows)]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _listed(versions: Mapping[str, str]) -> str:
    return ", ".join(f"{package} {version}" for package, version in versions.items())
