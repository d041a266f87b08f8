"""Every command's options, and where its work is done.

A command's options are the fields of a dataclass, whose docstring is its help. The field ``at_mean_parameters`` is
the flag ``--at-mean-parameters``, unless its `Option` names another. To add a flag, add a field here, and use it in the
function that `COMMANDS` names. This is all that ``--help`` needs, so it must import nothing slow. A field
named ``typed`` is no flag: it receives the names of the fields that the user typed.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Argument, Option

USUAL_PERIODS = [2.0, 10.0, 50.0, 100.0]
USUAL_DESIGN_PERIODS = [100.0]

# Options that several commands share.
SavedFit = Annotated[Path, Argument(help="A saved fit.")]
NewSites = Annotated[Path | None, Option("--at", help="Ungauged sites: a table or a map, with descriptors.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, '.' or ',', where a file leaves it open.")]
Seed = Annotated[int | None, Option(help="Repeat an earlier run.")]
Engine = Annotated[str, Option(help="auto, fast or nuts.")]
Draws = Annotated[int, Option(help="Draws in each of four chains.")]
Periods = Annotated[
    list[float] | None,
    Option("-T", "--return-period", help="A return period in years; repeat it. [default: 2, 10, 50, 100]"),
]
DesignPeriods = Annotated[
    list[float] | None, Option("-T", "--return-period", help="A return period in years; repeat it. [default: 100]")
]
Prob = Annotated[float, Option(help="The probability between lower and upper.")]
AtMeanParameters = Annotated[
    bool, Option("--at-mean-parameters", help="Add the quantile at the posterior-mean parameters.")
]
Year = Annotated[int | None, Option(help="The year for which a fit with a trend answers.")]
CovariatesFile = Annotated[Path | None, Option(help="A table of yearly covariates: year, and a column for each.")]
CovariateValues = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Hold a covariate of the trend at this value; repeat it.")
]
FirstYear = Annotated[
    int | None, Option(help="The first year of the life, under a trend. [default: the year after the record]")
]
SomeSites = Annotated[list[str] | None, Option(help="Only this site; repeat it.")]
Alpha = Annotated[float, Option(help="How many times worse it is to fall short than to overshoot.")]
Power = Annotated[float, Option("--r", help="The power of the relative error in the loss.")]
TooSmall = Annotated[
    list[str] | None,
    Option(
        metavar="SHARE[=COST]",
        help="In place of --alpha: a shortfall, such as 0.2 or 20%, that is as bad as --too-large. Or give each its "
        "cost, as 0.2=900000, and repeat them.",
    ),
]
TooLarge = Annotated[list[str] | None, Option(metavar="SHARE[=COST]", help="The excess that goes with --too-small.")]
Doubling = Annotated[float | None, Option(help="In place of --r: how many times as bad twice the error is.")]
Flows = Annotated[
    list[str] | None,
    Option(metavar="[SITE=]FLOW", help="Give the return period of this flow, at every site or at one; repeat it."),
]
Priors = Annotated[
    list[str] | None,
    Option(metavar="NAME=PRIOR", help="A parameter's prior, named as in PyMC, such as Normal(0.1, 0.05); repeat it."),
]
Allowance = Annotated[
    list[str] | None,
    Option(
        metavar="[PERCENTILE=]FACTOR",
        help="A climate allowance, as 1.2 or +20%. For an uncertain one give several, as 50=1.2,70=1.3,95=1.6.",
    ),
]
Life = Annotated[int, Option(min=1, help="The design life in years.")]
DropIncomplete = Annotated[
    bool, Option("--drop-incomplete", help="Leave out, and name, the sites that lack a descriptor.")
]
TableOut = Annotated[Path | None, Option("--table", "--out", help="Write the table to this .csv or .xlsx file.")]
_TABLE_OR_MAP = "Write the table to this .csv or .xlsx file, or as a map to this .geojson or .gpkg file."
TableOrMapOut = Annotated[Path | None, Option("--table", "--out", help=_TABLE_OR_MAP)]
Crs = Annotated[str | None, Option(help="The map's CRS, such as EPSG:27700. Any x and y in km are taken to be on it.")]
# For the commands whose --out saves a result.
Table = Annotated[Path | None, Option("--table", help="Write the table to this .csv or .xlsx file.")]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of every command that reads floods."""

    maxima: Annotated[list[Path], Argument(help="Files or folders of floods: tables, or an agency's own files.")]
    sites: Annotated[Path | None, Option(help="A table or a map of the sites, with descriptors.")] = None
    thresholds: Annotated[
        Path | None, Option(help="Perception thresholds: site, first_year, last_year, threshold.")
    ] = None
    site: Annotated[list[str] | None, Option(help="Read only this site; repeat it.")] = None
    unit: Annotated[str | None, Option(help="The unit of flow wanted, such as m3/s. Others are converted.")] = None
    decimal: Decimal = None
    column: Annotated[str | None, Option(help="The heading of the flows, where several could be.")] = None
    sheet: Annotated[str | None, Option(help="The worksheet of the floods.")] = None
    layout: Annotated[str | None, Option(help="long, or wide (a column per site), where that is unclear.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/1996.")] = None
    year_start: Annotated[int | None, Option(help="The year's first month, for dated flows.")] = None
    season: Annotated[tuple[int, int] | None, Option(metavar="FIRST LAST", help="A season's months.")] = None
    completeness: Annotated[float, Option(help="The share of days that a year of a daily series needs.")] = 0.9
    daily: Annotated[bool, Option("--daily", help="Use HYDAT's daily flows, not its peaks.")] = False
    quantity: Annotated[str | None, Option(help="level, for water levels on any datum. [default: flow]")] = None
    extreme: Annotated[str, Option(help="max, or min for annual minima and low flows.")] = "max"
    duration: Annotated[int | None, Option(help="With --extreme min: the days in a mean, such as 7.")] = None

    @property
    def inputs(self) -> list[Path | None]:
        """What is read, and so must not be overwritten."""
        return [*self.maxima, self.sites, self.thresholds]


@dataclass(frozen=True, kw_only=True)
class DemoOptions:
    """Pool seven real records, then predict and report on an ungauged site of a simulated network."""

    out: Annotated[Path, Option(help="The folder for the results.")] = Path("bayesflood-demo")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Reading):
    """Print what was understood of some files, and what was set aside."""

    part: Annotated[str, Option("--show", help="maxima, sites, thresholds or set_aside.")] = "maxima"
    out: TableOut = None


@dataclass(frozen=True, kw_only=True)
class SiteOptions(Reading):
    """Print design floods from each record on its own."""

    family: Annotated[
        list[str] | None,
        Option(help="gev (default), lp3, gumbel, lognormal, gamma, pearson3 or glo. Repeat it to stack several."),
    ] = None
    prior: Annotated[str, Option(help="default, flat or martins_stedinger.")] = "default"
    priors: Priors = None
    regional_skew: Annotated[tuple[float, float] | None, Option(metavar="MEAN SD", help="A prior on the skew.")] = None
    low_outliers: Annotated[str | None, Option(help="Censor floods below this flow, or by grubbs_beck.")] = None
    location: Annotated[str, Option(help="A formula for the location, such as 'year'.")] = "1"
    scale: Annotated[str, Option(help="A formula for the log scale.")] = "1"
    year: Year = None
    return_period: Periods = None
    flow: Flows = None
    prob: Prob = 0.9
    at_mean_parameters: AtMeanParameters = False
    engine: Engine = "auto"
    draws: Draws = 5000
    seed: Seed = None
    out: Annotated[Path | None, Option(help="Also save the fit of the one site here.")] = None
    table: Annotated[Path | None, Option("--table", help=_TABLE_OR_MAP)] = None
    crs: Crs = None
    allowance: Allowance = None


@dataclass(frozen=True, kw_only=True)
class PeaksOptions:
    """Print design floods from one gauge's peaks over a threshold."""

    files: Annotated[list[Path], Argument(help="Daily or finer flows: tables, or an agency's own files.")]
    threshold: Annotated[float | None, Option(help="A peak must be above this flow.")] = None
    per_year: Annotated[float | None, Option(help="In place of --threshold: the peaks wanted in a mean year.")] = None
    separation: Annotated[str, Option(help="The least time between two peaks: days, or such as 36h.")] = "14"
    trough: Annotated[
        str, Option(help="The share of the smaller of two peaks to which the flow must fall between them, or none.")
    ] = "0.75"
    record_length: Annotated[float | None, Option(help="In years. [default: the time that was measured]")] = None
    listed: Annotated[bool, Option("--listed", help="The file lists the peaks themselves.")] = False
    step: Annotated[str | None, Option(help="First keep the largest flow of each step, such as 1h or 1D.")] = None
    part: Annotated[str, Option("--show", help="floods; or, with no fit, peaks or thresholds.")] = "floods"
    site: Annotated[str | None, Option(help="The gauge, if the files hold several.")] = None
    unit: Annotated[str | None, Option(help="The unit of flow wanted, and that of the threshold.")] = None
    decimal: Decimal = None
    column: Annotated[str | None, Option(help="The heading of the flows, where several could be.")] = None
    sheet: Annotated[str | None, Option(help="The worksheet of the flows.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/1996.")] = None
    priors: Priors = None
    return_period: Periods = None
    flow: Flows = None
    prob: Prob = 0.9
    at_mean_parameters: AtMeanParameters = False
    engine: Engine = "auto"
    draws: Draws = 5000
    seed: Seed = None
    out: Annotated[Path | None, Option(help="Also save the fit here.")] = None
    table: Table = None
    allowance: Allowance = None
    typed: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class FitOptions(Reading):
    """Fit a regional model to a network, and save it."""

    out: Annotated[Path, Option(help="Where to save the fit (NetCDF).")]
    family: Annotated[str, Option(help="Such as gev, glo, lp3, gumbel or lognormal.")] = "gev"
    location: Annotated[str, Option(help="Formula for the log index flood, such as 'log(area)'.")] = "1"
    scale: Annotated[str, Option(help="Formula for the log relative spread.")] = "1"
    shape: Annotated[str, Option(help="Formula for the shape.")] = "1"
    descriptors: Annotated[
        str | None, Option(help="Columns among which to find what matters: all, or a list such as 'area,rain'.")
    ] = None
    priors: Priors = None
    trend: Annotated[str | None, Option(help="Formula for a change in the index flood, such as 'year'.")] = None
    scale_trend: Annotated[bool, Option("--scale-trend", help="Let the spread change with --trend too.")] = False
    covariates: CovariatesFile = None
    copula: Annotated[bool, Option("--copula", help="Join the sites within a year. Needs NUTS.")] = False
    engine: Engine = "auto"
    draws: Draws = 1000
    seed: Seed = None
    drop_incomplete: DropIncomplete = False
    low_outliers: Annotated[str, Option(help="Censor small floods: auto, grubbs_beck, none, or below a flow.")] = "auto"
    shared_storms: Annotated[
        bool | None,
        Option(help="Allow for storms that gauges share. [default: where there are years and coordinates]"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class LevelsOptions:
    """Print design floods from a saved fit, also at ungauged sites."""

    fit: SavedFit
    at: NewSites = None
    site: SomeSites = None
    year: Year = None
    covariate: CovariateValues = None
    return_period: Periods = None
    flow: Flows = None
    prob: Prob = 0.9
    at_mean_parameters: AtMeanParameters = False
    seed: Seed = None
    decimal: Decimal = None
    drop_incomplete: DropIncomplete = False
    out: TableOrMapOut = None
    crs: Crs = None
    allowance: Allowance = None
    regional_skew: Annotated[
        bool, Option("--regional-skew", help="Instead, print an lp3 fit's regional skew at each --site or --at.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Reading):
    """Rank regional procedures by how well they predict unseen gauges.

    The file may also be a table of at-site quantiles (q10, q100, ...), n_years and descriptors.
    """

    descriptors: Annotated[
        str, Option("--descriptors", "--location", help="A formula, such as 'log(area) + log(map)'.")
    ]
    return_period: DesignPeriods = None
    procedure: Annotated[list[str] | None, Option(help="By name, such as gls or tree_ensemble; repeat it.")] = None
    folds: Annotated[int | None, Option(help="By default one per site, or 10 above 60 sites or in blocks.")] = None
    blocks: Annotated[bool, Option("--blocks", help="Make the folds compact blocks on the map.")] = False
    shortest: Annotated[int, Option(help="Leave out, and name, shorter records.")] = 10
    drop_incomplete: DropIncomplete = False
    bootstrap: Annotated[int | None, Option(help="Instead, print the Theta indices of this many resamples.")] = None
    jobs: Annotated[int, Option(min=1, max=256, help="Processes to use.")] = 1
    seed: Seed = None
    out: Annotated[Path | None, Option(help="Also save the comparison here, for a report.")] = None
    table: Table = None


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """Choose a design flood by expected loss, risk or cost."""

    fit: SavedFit
    at: NewSites = None
    site: SomeSites = None
    year: FirstYear = None
    covariate: CovariateValues = None
    return_period: DesignPeriods = None
    alpha: Alpha = 1.0
    r: Power = 2.0
    too_small: TooSmall = None
    too_large: TooLarge = None
    doubling: Doubling = None
    life: Life = 50
    risk: Annotated[float | None, Option(help="Instead, give the flood with this risk over the life.")] = None
    damage: Annotated[float, Option(help="Instead, minimise cost: the damage of any exceedance.")] = 0.0
    damage_per_flow: Annotated[float, Option(help="More damage, per unit of flow above the capacity.")] = 0.0
    cost_per_flow: Annotated[float | None, Option(help="The cost of building a unit of capacity.")] = None
    options_file: Annotated[Path | None, Option("--options", help="Designs to rank: option, capacity, cost.")] = None
    discount_rate: Annotated[float, Option(help="A yearly fraction, such as 0.03.")] = 0.0
    sensitivity: Annotated[bool, Option("--sensitivity", help="Show how the choice moves with the loss.")] = False
    gauging_years: Annotated[
        list[int] | None, Option(help="Show the value of this many more years, and of perfect information.")
    ] = None
    seed: Seed = None
    decimal: Decimal = None
    drop_incomplete: DropIncomplete = False
    out: TableOrMapOut = None
    crs: Crs = None
    allowance: Allowance = None
    typed: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """Write a decision report as one self-contained HTML page.

    With no loss stated, it leads with the predictive flood and recommends none.
    """

    fit: SavedFit
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html")
    at: NewSites = None
    site: SomeSites = None
    year: FirstYear = None
    covariate: CovariateValues = None
    return_period: Annotated[float, Option("-T", "--return-period", help="The return period in years.")] = 100
    alpha: Alpha = 1.0
    r: Power = 2.0
    too_small: TooSmall = None
    too_large: TooLarge = None
    doubling: Doubling = None
    life: Life = 50
    prob: Prob = 0.9
    title: Annotated[str, Option(help="The page's title.")] = "Design flood report"
    comparison: Annotated[Path | None, Option(help="A comparison saved by compare --out.")] = None
    refit: Annotated[bool, Option(help="Fit other families and priors, to show the sensitivity.")] = True
    seed: Seed = None
    decimal: Decimal = None
    drop_incomplete: DropIncomplete = False
    flow: Flows = None
    allowance: Allowance = None
    typed: frozenset[str] = frozenset()


class Command(NamedTuple):
    """One command of ``bayesflood``."""

    name: str
    options: type
    work: str
    """The function that takes those options, as ``module:name``, so that it need not be imported until it runs."""


COMMANDS = (
    Command("demo", DemoOptions, "bayesflood.cli._demo:demo"),
    Command("read", ReadOptions, "bayesflood.cli._reading:read"),
    Command("site", SiteOptions, "bayesflood.cli._site:site"),
    Command("peaks", PeaksOptions, "bayesflood.cli._peaks:fit_peaks"),
    Command("fit", FitOptions, "bayesflood.cli._fit:fit"),
    Command("levels", LevelsOptions, "bayesflood.cli._levels:levels"),
    Command("compare", CompareOptions, "bayesflood.cli._compare:compare"),
    Command("design", DesignOptions, "bayesflood.cli._design:design"),
    Command("report", ReportOptions, "bayesflood.cli._report:report"),
)


def low_outlier_rule(text: str | None) -> str | float | None:
    """What ``--low-outliers`` gave, as a model takes it."""
    if text is None or text.lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        return text.replace("-", "_")
