"""The sections that differ for peaks over a threshold: the data, the threshold, the screening and the model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import pandas as pd

from bayesflood import plots
from bayesflood.atsite.threshold import PeaksFit, screening
from bayesflood.errors import DataWarning, counted
from bayesflood.report import _external
from bayesflood.report._blocks import Block, Items, Picture, Table
from bayesflood.report._case import Case

_MOST_LISTED = 500


def sections(case: Case, fit: PeaksFit) -> dict[str, Iterable[Block]]:
    """The blocks under each heading, in the order of the page."""
    return {
        "Data": _data(case, fit),
        "Choice of threshold": _choice(case, fit),
        "Screening": _screening(fit),
        "Model and priors": _model(case, fit),
    }


def _data(case: Case, fit: PeaksFit) -> Iterator[Block]:
    peaks = fit.peaks
    yield (
        f"The data are {counted(len(peaks), 'peak')} over {case.with_unit(f'{peaks.threshold:g}')} in "
        f"{peaks.record_length:.1f} years of record, or {peaks.rate:.2f} a year. {peaks.method} The floods of this "
        "report are of the same kind: daily means give daily floods, which are lower than the peak of an instant."
    )
    table = peaks.to_frame()
    listed = table.nlargest(_MOST_LISTED, "value").sort_index()
    which = "The peaks" if len(listed) == len(table) else f"The {_MOST_LISTED} largest peaks"
    floods = [f"{_when(row.time, row.year)}{row.value:.7g}" for row in listed.itertuples()]
    yield f"{which} at {peaks.site}. {'; '.join(floods)}."
    notes = [str(note) for note in case.posterior.warnings if isinstance(note, DataWarning)]
    yield "Set aside or reinterpreted:" if notes else "Nothing was set aside or reinterpreted."
    yield Items(notes)


def _when(time: pd.Timestamp, year: int) -> str:
    if pd.notna(time):
        return f"{time:%Y-%m-%d}: "
    return "" if pd.isna(year) else f"{year}: "


def _choice(case: Case, fit: PeaksFit) -> Iterator[Block]:
    yield (
        "The threshold is the analyst's choice, and the credible interval takes it as given. One that is too low "
        "biases the flood, and one that is too high leaves few peaks. The plots show what others would give."
    )
    panel = partial(plots.threshold_choice, fit, return_period=case.period, prob=case.prob)
    yield Picture.of(
        f"Above a sound threshold the mean excess is a straight line, and the {case.flood_name} is level. These and "
        "the next are by maximum likelihood.",
        partial(panel, "mean_excess"),
        partial(panel, "flood"),
    )
    caption = "The shape, and the scale less the shape times the threshold, should be level too."
    quantities = ["xi", "modified_scale"]
    if fit.peaks.by_threshold(fit.peaks.threshold)["dispersion"].notna().all():
        caption += " The variance of the yearly count over its mean should lie in the band, or under it."
        quantities.append("dispersion")
    yield Picture.of(caption, *(partial(panel, quantity) for quantity in quantities), height=3.3)


def _screening(fit: PeaksFit) -> Iterator[Block]:
    tests = screening.tests_of(fit.peaks)
    if tests.empty:
        yield "The peaks could not be screened: that needs their dates, or more of them."
        return
    outcome = "evidence against that" if tests["found"].any() else "no clear evidence of a departure that matters"
    yield (
        "The model takes the peaks to be steady, independent and of one distribution. At a level of "
        f"{100 * screening.LEVEL:g} % for each of these tests, there is {outcome}."
    )
    headings = {"test": "Test", "alternative": "Looks for", "p_value": "p-value"}
    yield Table(tests[list(headings)].rename(columns=headings), words=["Looks for"])


def _model(case: Case, fit: PeaksFit) -> Iterator[Block]:
    yield (
        "Peaks come as a Poisson process, and their excesses over the threshold are generalised Pareto. The T-year "
        "flood has the chance 1 / T of being exceeded in a year, as for annual maxima. The flow that is exceeded once "
        "in T years on average is a little higher: it is about the flood of T + 0.5 years here. The model says nothing "
        "of flows under the threshold."
    )
    if fit.external is not None:
        yield from _external.model_section(case, fit.external)
        return
    rows = [
        (name, prior.in_words(), "the analyst" if name in fit.model.priors else "default")
        for name, prior in fit.priors.items()
    ]
    table = pd.DataFrame(rows, columns=["Parameter", "Prior", "Set by"])
    yield Table(table, "The shape xi is kept between -1 and 1.", words=["Prior", "Set by"])
