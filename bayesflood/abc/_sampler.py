"""Runs the simulations, in ten generations, and gathers them in a reference table.

Each generation draws parameters from a proposal, simulates them in batches that may run in parallel, and adds the
summaries to the checkpoint. The sequential engine then moves the proposal towards the observed data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesflood.abc import _inputs
from bayesflood.abc._arithmetic import effective_size
from bayesflood.abc._checkpoint import Checkpoint
from bayesflood.abc._proposals import Proposal, importance_weights
from bayesflood.abc.results import ABCResult, Generation, ReferenceTable, parameters_of
from bayesflood.errors import ModelError, unknown
from bayesflood.files import PathLike
from bayesflood.inference.progress import progress
from bayesflood.inference.tasks import Executor, one_thread, run_tasks, stream
from bayesflood.priors import Prior
from bayesflood.priors.saving import prior_to_json

Simulator = Callable[[dict[str, float], np.random.Generator], Any]

_ENGINES = ("sequential", "rejection")
_GENERATIONS = 10
_BATCH_SIZE = 100
# A proposal is fitted to this share of a generation in effective draws, so the tolerance falls as they pile up.
_GUIDING_SHARE = 0.05
# Its covariance needs at least this many.
_GUIDING_DRAWS_PER_PARAMETER = 10


def sample(
    simulate: Simulator,
    observed: Any,
    priors: Mapping[str, Prior],
    *,
    engine: str = "sequential",
    simulations: int = 20_000,
    draws: int = 1000,
    summaries: str = "learned",
    adjustment: str | None = "heteroscedastic",
    seed: int | None = None,
    executor: Executor = None,
    checkpoint: PathLike | None = None,
) -> ABCResult:
    """The posterior of a simulator's parameters, given the ``observed`` summaries.

    Parameters are drawn from proposals and simulated. A simulation whose summaries lie at a distance d from the
    observed ones has the weight (prior / mean of the proposals) × max(1 - (d / tolerance)², 0). A regression of the
    parameters on the summaries then corrects each draw for the distance that remains.

    Parameters
    ----------
    simulate
        A function ``simulate(parameters, rng)`` that returns a vector of summaries.
    observed
        The same summaries, of the data.
    priors
        Independent priors by name, from ``bf.priors``, SciPy, PreliZ or pymc-extras.
    engine
        ``"rejection"`` simulates from the prior. ``"sequential"`` draws each of ten generations near what the earlier
        ones accepted, and pools them all with importance weights.
    simulations, draws
        The budget, and the effective draws to keep; together they set the tolerance.
    summaries
        ``"scaled"`` by their spread, or ``"learned"``: regressed down to one per parameter.
    adjustment
        ``"heteroscedastic"``, ``"linear"`` or None. It never takes a draw outside its prior's bounds.
    seed
        The same seed gives the same result.
    executor
        A ``concurrent.futures`` executor or a Dask client. The result does not depend on it.
    checkpoint
        A file, written after each generation. The same call resumes from it, and gives the same result.

    Returns
    -------
    ABCResult
        The draws, with the simulations behind them.

    References
    ----------
    Beaumont, Zhang and Balding (2002) for the kernel and the linear adjustment; Blum and François (2010) for the
    heteroscedastic one; Fearnhead and Prangle (2012) for learned summaries; Cornuet, Marin, Mira and Robert (2012) for
    the weights of pooled generations.

    Examples
    --------
    >>> from bayesflood.priors import Normal
    >>> result = sample(lambda p, rng: rng.normal(p["mean"], 1), 2.0, {"mean": Normal(0, 1)}, seed=1)
    >>> print(result.table()["median"]["mean"].round(1))
    1.0
    """
    if engine not in _ENGINES:
        raise ModelError(unknown("engine", engine, _ENGINES))
    _inputs.check_options(summaries, adjustment)
    observed = _inputs.checked_observed(observed)
    simulations = _inputs.checked_simulations(simulations)
    _inputs.checked_draws(draws, simulations)
    target = _Target(observed, summaries) if engine == "sequential" else None
    run = _Run(simulate, priors, simulations, target=target, seed=seed, executor=executor, path=checkpoint)
    table, history = run.all_generations()
    return table.posterior_given(observed, draws, summaries, adjustment, history)


def reference_table(
    simulate: Simulator,
    priors: Mapping[str, Prior],
    simulations: int = 20_000,
    *,
    seed: int | None = None,
    executor: Executor = None,
    checkpoint: PathLike | None = None,
) -> ReferenceTable:
    """Simulations from the prior, whose ``posterior`` method then serves any number of observed data sets.

    Parameters
    ----------
    simulate, priors
        The simulator and its priors, as for `sample`.
    simulations
        How many to run. It is rounded up to a multiple of ten.
    seed, executor, checkpoint
        As for `sample`.

    Returns
    -------
    ReferenceTable
        The parameters and the summaries of every simulation.

    Examples
    --------
    >>> from bayesflood.priors import Normal
    >>> reference_table(lambda p, rng: rng.normal(p["mean"], 1, size=2), {"mean": Normal(0, 1)}, 500, seed=1)
    <ReferenceTable: 500 simulations of mean; 2 summaries>
    """
    simulations = _inputs.checked_simulations(simulations)
    run = _Run(simulate, priors, simulations, target=None, seed=seed, executor=executor, path=checkpoint)
    table, _ = run.all_generations()
    return table


class _Target(NamedTuple):
    """What the sequential engine steers towards."""

    observed: np.ndarray
    summaries: str


class _Run:
    """One run of the sampler. With no ``target``, every generation is drawn from the prior."""

    def __init__(
        self,
        simulate: Simulator,
        priors: Mapping[str, Prior],
        simulations: int,
        *,
        target: _Target | None,
        seed: int | None,
        executor: Executor,
        path: PathLike | None,
    ) -> None:
        self._simulate = simulate
        self._priors = _inputs.checked_priors(priors)
        self._generation_size = math.ceil(simulations / _GENERATIONS)
        self._batch_starts = range(0, self._generation_size, _BATCH_SIZE)
        self._target = target
        self._executor = executor
        self._checkpoint = Checkpoint(path, self._description(), seed)
        self._seed = self._checkpoint.seed

    def _description(self) -> dict[str, Any]:
        """What a checkpoint must share with this run, as JSON."""
        priors = [[name, prior_to_json(prior)] for name, prior in self._priors.items()]
        target = None if self._target is None else [self._target.observed.tolist(), self._target.summaries]
        return {"priors": priors, "size": self._generation_size, "target": target}

    def all_generations(self) -> tuple[ReferenceTable, list[Generation]]:
        """The pooled simulations, and a record of each generation that guided the next."""
        parameter_count = len(_inputs.free_names(self._priors))
        guiding_draws = max(_GUIDING_SHARE * self._generation_size, _GUIDING_DRAWS_PER_PARAMETER * parameter_count)
        proposals = [Proposal.prior(parameter_count)]
        scores = np.empty((0, parameter_count))
        history = []
        with one_thread(), progress("Simulating", _GENERATIONS * len(self._batch_starts)) as advance:
            for generation in range(_GENERATIONS):
                drawn = proposals[-1].draw(self._generation_size, stream(self._seed, generation))
                self._simulate_generation(generation, drawn, advance)
                scores = np.vstack([scores, drawn])
                table = self._table(scores, proposals)
                if self._target is not None and generation < _GENERATIONS - 1:
                    accepted = table.accept(self._target.observed, guiding_draws, self._target.summaries)
                    history.append(Generation(len(scores), accepted.tolerance, effective_size(accepted.weights)))
                    proposals.append(Proposal.around(scores[accepted.rows], accepted.weights))
        return table, history

    def _simulate_generation(self, generation: int, drawn: np.ndarray, advance: Callable[[], object]) -> None:
        """Add the summaries of the ``drawn`` scores to the checkpoint, unless it has them from an earlier call."""
        tasks = [
            (self._simulate, self._priors, drawn[start : start + _BATCH_SIZE], self._seed, (generation, start))
            for start in self._batch_starts
        ]
        if len(self._checkpoint) >= (generation + 1) * self._generation_size:
            if generation == 0:
                self._checkpoint.verify(_simulate_batch(*tasks[0]))
            for _ in tasks:
                advance()
            return

        batches = []
        for batch in run_tasks(_simulate_batch, tasks, self._executor, "Simulating"):
            batches.append(batch)
            advance()
        self._checkpoint.extend(batches)

    def _table(self, scores: np.ndarray, proposals: list[Proposal]) -> ReferenceTable:
        """The generations so far."""
        first_of_last_proposal = 0 if self._target is None else len(scores) - self._generation_size
        return ReferenceTable(
            priors=self._priors,
            seed=self._seed,
            _scores=scores,
            summary_array=self._checkpoint.summaries[: len(scores)],
            importance=importance_weights(scores, proposals),
            _recent=first_of_last_proposal,
        )


def _simulate_batch(
    simulate: Simulator, priors: Mapping[str, Prior], scores: np.ndarray, seed: int, key: tuple[int, int]
) -> np.ndarray:
    """The summaries, shaped (simulation, summary), for each row of scores. ``key`` names the batch's random stream."""
    rng = stream(seed, *key)
    columns = parameters_of(priors, scores)
    summaries = []
    for row in range(len(scores)):
        parameters = {name: float(column[row]) for name, column in columns.items()}
        summaries.append(np.ravel(simulate(parameters, rng)))
    if len({vector.size for vector in summaries}) > 1:
        raise ModelError("The simulator must give the same number of summaries every time.")
    return np.array(summaries, dtype=float)
