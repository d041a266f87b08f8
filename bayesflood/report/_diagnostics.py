"""The section "Diagnostics", and the verdict that heads the page.

The verdict is drawn from the warnings alone. A failure condemns every flood, and any other doubt asks for care.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import pandas as pd

from bayesflood import plots
from bayesflood.errors import (
    ApproximationWarning,
    BayesfloodError,
    BayesfloodWarning,
    ConvergenceWarning,
    DataWarning,
    DesignWarning,
    FallbackWarning,
    MixingWarning,
    counted,
)
from bayesflood.hierarchical import RegionalFit
from bayesflood.hierarchical.discordance import discordant_sites
from bayesflood.report._blocks import Block, Items, Picture, Table, Verdict, percent
from bayesflood.report._case import Case
from bayesflood.results.drawn import DrawnPosterior

_ENGINES = {"nuts": "NUTS", "fast": "the fast engine", "external": "the analyst"}
_SHOWN_REASONS = 4


def is_failure(note: BayesfloodWarning) -> bool:
    """Whether a warning says that the computation itself went wrong."""
    return isinstance(note, ConvergenceWarning | ApproximationWarning)


def distinct(notes: Iterable[BayesfloodWarning]) -> list[BayesfloodWarning]:
    """One warning for each message, in the order that the messages first appear."""
    by_message = {str(note): note for note in notes}
    return list(by_message.values())


def doubts_among(case: Case, notes: list[BayesfloodWarning]) -> list[BayesfloodWarning]:
    """The warnings that bear on the report's sites."""
    sites = set(case.posterior.sites)
    if isinstance(case.fit, RegionalFit) and not (case.fit.external and case.fit.external.is_altered):
        # A gauge that is far from all the others distorts what every site borrows.
        sites.update(discordant_sites(case.fit.layout, case.fit.draws))
    return [note for note in distinct(notes) if _casts_doubt(note, sites)]


def _casts_doubt(note: BayesfloodWarning, sites: set[str]) -> bool:
    if is_failure(note):
        return True  # A failed sampler taints every site.
    if isinstance(note, DataWarning | FallbackWarning):
        return False  # These tell what was done, and not that it was unsound.
    if isinstance(note, MixingWarning):
        return False  # It is of other variables than the floods.
    concerns_every_site = not note.sites
    return concerns_every_site or not sites.isdisjoint(note.sites)


def verdict(case: Case, doubts: list[BayesfloodWarning]) -> Verdict:
    """Whether to trust the floods, with the gravest reasons first."""
    failures = [note for note in doubts if is_failure(note)]
    too_small = [note for note in doubts if isinstance(note, DesignWarning)]
    reasons = [str(note) for note in distinct([*failures, *too_small, *doubts])]
    n_hidden = len(reasons) - _SHOWN_REASONS
    if n_hidden > 0:
        reasons = [*reasons[:_SHOWN_REASONS], f"{n_hidden} more are under Diagnostics."]
    if any(isinstance(note, DataWarning) for note in case.posterior.warnings):
        reasons.append("Some of the data were set aside, flagged or reinterpreted. Read the section Data.")
    if any(isinstance(note, MixingWarning) for note in case.posterior.warnings):
        reasons.append("Some parameters are sampled less well than the floods. Read the section Diagnostics.")
    if case.fit.external is not None:
        reasons.append("The draws are the analyst's own, and so is their model. Read the section Model and priors.")

    if failures:
        return Verdict("fail", f"Do not rely on these {case.kind.noun}s: the computation failed its checks.", reasons)
    if too_small:
        words = f"Use with care: a recommended flood would be exceeded far more often than a {case.flood_name} should."
        return Verdict("care", words, reasons)
    if doubts:
        return Verdict("care", "Use with care: the computation passed its checks, but there are doubts.", reasons)
    return Verdict("pass", "The computation passed its checks.", reasons)


def section(case: Case, doubts: list[BayesfloodWarning]) -> Iterator[Block]:
    """The checks of the sampler, every warning, and the checks of a regional fit against its data."""
    yield verdict(case, doubts).words
    yield _sampler_table(case)
    others = [note for note in case.posterior.warnings if not isinstance(note, DataWarning)]
    notes = distinct([*doubts, *others])
    if notes:
        yield "Every warning, including any at other sites:"
        yield Items([str(note) for note in notes])
    if isinstance(case.fit, RegionalFit):
        yield from _accuracy(case.fit.diagnostics)
        yield _tail_table(case.fit)
        if not (case.fit.external and case.fit.external.floods):
            yield from _predictive_check(case.fit)
        yield _pooling_picture(case, case.fit)


def _sampler_table(case: Case) -> Table:
    """Each fit's worst convergence statistics over its sites."""
    rows = []
    fits = {case.fit.family.name: case.fit} if isinstance(case.fit, DrawnPosterior) else case.members
    for name, fit in fits.items():
        divergences: int | str = "not applicable" if fit.external is None else "not recorded"
        if fit.sample_stats is not None and "diverging" in fit.sample_stats:
            divergences = int(fit.sample_stats["diverging"].sum())
        checks = fit.diagnostics
        rows.append(
            {
                "Model": name,
                "Drawn by": _ENGINES[fit.engine],
                "Largest R-hat": f"{checks['r_hat'].max():.3f}",
                "Fewest effective draws": f"{checks['ess_bulk'].min():,.0f}",
                "Divergences": divergences,
            }
        )
    caption = (
        f"For the 100-year {case.kind.noun}. R-hat should be near 1, and there should be 400 or more effective draws."
    )
    return Table(pd.DataFrame(rows), caption, words=["Drawn by"])


def _accuracy(checks: pd.DataFrame) -> Iterator[Block]:
    """How far the fast engine was from the exact likelihood, if the fit has that check."""
    if "median_shift" not in checks:
        return
    words = (
        "The fast engine is approximate. Against the exact likelihood, its medians were off by at most "
        f"{checks['median_shift'].abs().max():.2f} posterior SD, and its intervals were "
        f"{checks['width_ratio'].min():.2f} to {checks['width_ratio'].max():.2f} times as wide."
    )
    # Fits saved in format 1 have no such column.
    if "redrawn" in checks and checks["redrawn"].any():
        words += f" It then redrew the {counted(checks['redrawn'].sum(), 'doubtful gauge')} from the exact likelihood."
    yield words


def _tail_table(fit: RegionalFit) -> Table:
    tail = fit.tail_check()
    columns = {
        "Return period": tail["return_period"],
        "Times exceeded": [f"{count:,.0f}" for count in tail["observed"]],
        "Expected": [f"{count:,.0f}" for count in tail["expected"]],
        "Range by chance": [f"{row.lower:,.0f} to {row.upper:,.0f}" for row in tail.itertuples()],
    }
    return Table(
        pd.DataFrame(columns),
        "The upper tail: how often the fitted floods were exceeded, over all the gauges. The range holds 90 % of the "
        "counts of a sound model, and allows for shared years.",
    )


def _predictive_check(fit: RegionalFit) -> Iterator[Block]:
    """How often a real record's statistics are unusual among those of records simulated from the fit."""
    checks = fit.predictive_check(seed=fit.seed).dropna(subset="p_value")
    if checks.empty:
        return
    outside = ~checks["p_value"].between(0.05, 0.95)
    yield (
        f"Records were simulated from the fit at {counted(checks['site'].nunique(), 'gauge')}. The real median, "
        "spread, skew and largest flood, where censoring leaves them known, lie outside the central 90 % of the "
        f"simulated ones in {percent(outside.mean())} of cases. Well over 10 % would show misfit."
    )


def _pooling_picture(case: Case, fit: RegionalFit) -> Block:
    try:
        return Picture.of(
            "The pooled estimates against each gauge's own, and the gauges' L-moment ratios among the families.",
            partial(plots.pooling, fit, case.period, prob=case.prob),
            partial(plots.lmoment_diagram, fit.network),
        )
    except BayesfloodError:
        return "The records are too short or too censored for at-site estimates to compare with."
