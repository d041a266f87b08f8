"""The command ``report``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesflood.cli import _options as options
from bayesflood.cli._output import check_destination, tell
from bayesflood.cli._regional import open_posterior


def report(
    fit: options.SavedFit,
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
    at: options.NewSites = None,
    site: options.SomeSites = None,
    year: options.FirstYear = None,
    return_period: Annotated[float, Option("-T", "--return-period", help="The return period in years.")] = 100,
    alpha: options.Alpha = 1.0,
    r: options.Power = 2.0,
    life: options.Life = 50,
    prob: options.Prob = 0.9,
    title: Annotated[str, Option(help="The page's title.")] = "Design flood report",
    comparison: Annotated[Path | None, Option(help="A comparison saved by compare --out.")] = None,
    refit: Annotated[bool, Option(help="Fit other families and priors, to show the sensitivity.")] = True,
    seed: options.Seed = None,
    decimal: options.Decimal = None,
) -> None:
    """Write a decision report as one self-contained HTML page."""
    from bayesflood.decision import PowerLoss
    from bayesflood.loading import load
    from bayesflood.report import write

    check_destination(out, fit, at, comparison)
    posterior = open_posterior(fit, at, None if year is None else range(year, year + life), seed, decimal)
    write(
        posterior.select(site) if site else posterior,
        out,
        return_period,
        PowerLoss(alpha, r),
        life=life,
        prob=prob,
        title=title,
        comparison=None if comparison is None else load(comparison),
        refit=refit,
    )
    tell(f"Wrote {out}.")
