"""The command ``compare``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesflood.cli import _options as options
from bayesflood.cli._output import check_destination, show, tell
from bayesflood.cli._reading import Reading, reads_floods
from bayesflood.errors import FileError, ModelError, named_sites, unknown

_ONE_AT_A_TIME_UP_TO = 60


@reads_floods
def compare(
    reading: Reading,
    descriptors: Annotated[
        str, Option("--descriptors", "--location", help="A formula, such as 'log(area) + log(map)'.")
    ],
    return_period: options.DesignPeriods = None,
    procedure: Annotated[list[str] | None, Option(help="One of the standard set, by name; repeat it.")] = None,
    folds: Annotated[int | None, Option(help="By default one per site, or 10 above 60 sites or in blocks.")] = None,
    blocks: Annotated[bool, Option("--blocks", help="Make the folds compact blocks on the map.")] = False,
    shortest: Annotated[int, Option(help="Leave out, and name, shorter records.")] = 10,
    drop_incomplete: options.DropIncomplete = False,
    bootstrap: Annotated[int | None, Option(help="Instead, print the Theta indices of this many resamples.")] = None,
    jobs: Annotated[int, Option(min=1, max=256, help="Processes to use.")] = 1,
    seed: options.Seed = None,
    out: Annotated[Path | None, Option(help="Also save the comparison here, for a report.")] = None,
    table: options.Table = None,
) -> None:
    """Rank regional procedures by how well they predict unseen gauges.

    The file may also be a table of at-site quantiles (q10, q100, ...), n_years and descriptors.
    """
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    from contextlib import nullcontext

    from bayesflood import compare as comparing
    from bayesflood.hierarchical import RegionalModel
    from bayesflood.regional import Gauges, default_procedures

    for destination in (out, table):
        check_destination(destination, *reading.paths)
    if bootstrap is not None and (out is not None or blocks):
        raise ModelError("--bootstrap prints its own table, and goes with neither --out nor --blocks.")
    data: Any = quantiles if (quantiles := _quantile_table(reading)) is not None else reading.network()
    if drop_incomplete and quantiles is None:
        data = data.dropna(RegionalModel(location=descriptors).required_columns(data.sites))
    gauges = Gauges(data, return_period or ([100] if quantiles is None else None), shortest=shortest)
    chosen = default_procedures(descriptors, gauges)
    if strangers := [name for name in procedure or () if name not in chosen]:
        raise ModelError(unknown("procedure", strangers[0], chosen))
    chosen = {name: chosen[name] for name in procedure or chosen}
    if folds is None and (blocks or len(gauges) > _ONE_AT_A_TIME_UP_TO):
        folds = 10
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) if jobs > 1 else nullcontext() as executor:
        if bootstrap is not None:
            return show(
                comparing.bootstrap(chosen, gauges, draws=bootstrap, folds=folds, seed=seed, executor=executor),
                out=table,
            )
        result = comparing.cross_validate(chosen, gauges, folds=folds, blocks=blocks, seed=seed, executor=executor)
    if out is not None:
        result.save(out)
    show(result.table(), out=table)
    influential = result.influential_sites()["site"]
    tell(f"{len(gauges)} sites in {folds or len(gauges)} folds, seed {result.seed}.")
    if len(influential):
        tell(f"Much of the relative error comes from {named_sites(influential)}.")


def _quantile_table(reading: Reading) -> Any:
    from bayesflood.data.readers import read_sites

    if reading.sites is not None:
        return None
    try:
        table = read_sites(reading.maxima, reading.decimal)
    except FileError:
        return None
    return table if {"n_years", "n"} & set(table) else None
