"""Whether the reference records stand for a network.

A policy is chosen on a few long records and then used on many short ones. This checks that the short ones look like
samples from the long, in the two statistics that the dynamic policy goes by.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesflood.data import Network
from bayesflood.decision.policies import _reference
from bayesflood.decision.policies.cells import STUDY_EDGES, cell_names, cell_of, statistics_of
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ExtrapolationWarning, emit, named_sites
from bayesflood.inference.tasks import checked_count, resolve_seed

# The level of each site's test, and that of the test of how many sites fail theirs.
_SITE_LEVEL = 0.05
_NETWORK_LEVEL = 0.01
# A point's isolation is its distance to this nearest neighbour.
_NEIGHBOUR = 15
# The skew of fewer floods says next to nothing.
_SHORTEST = 5


@dataclass(frozen=True, eq=False)
class Representativeness:
    """What `representativeness` returns.

    Attributes
    ----------
    sites
        Each site's ``n, cv, cs``, and ``p_value``: the share of simulated samples of its length that are more isolated.
    bins
        The share of the ``network`` and of the ``simulated`` samples in each bin of Fortin (1994).
    unlike
        The share of sites with a p-value under 0.05. About 0.05 is expected.
    """

    sites: pd.DataFrame
    bins: pd.DataFrame
    unlike: float
    warnings: tuple[BayesfloodWarning, ...]


def representativeness(
    network: Network, records: Any, *, draws: int = 2000, seed: int | None = None
) -> Representativeness:
    """Compare the Cv and Cs of each site's measured floods with those of Pólya samples from the reference records.

    Samples as long as the site's record make a cloud of points (Cv, Cs), scaled by its SDs. A point's isolation is
    its distance to the 15th nearest in the cloud, and the site's p-value is the share of the cloud that is at least as
    isolated. A warning is given if more sites fall under 0.05 than a binomial test allows at the 1 % level.

    Parameters
    ----------
    network
        The sites at which a policy is to be used.
    records
        The reference records, as for `compare_policies`.
    draws
        Samples for each length of record, shared equally among the reference records.
    seed
        Makes the samples repeatable.

    Returns
    -------
    Representativeness
        Each site's p-value, the share that are unlike the reference, and the shares of both in each bin.

    References
    ----------
    Fortin (1994), master's thesis, INRS-Eau, for the samples and the bins.
    """
    reference = _reference.reference_records(records)
    seed = resolve_seed(seed)
    draws_each = math.ceil(checked_count("draws", draws, 100, 1_000_000) / len(reference))
    sites = _site_statistics(network).assign(p_value=np.nan)
    bin_names = cell_names(STUDY_EDGES, "moments")
    expected = np.zeros(len(bin_names))
    for length, group in sites.groupby("n"):
        samples = [
            _reference.draw_samples(name, flows, int(length), draws_each, "polya", seed)
            for name, flows in reference.items()
        ]
        cloud = statistics_of(np.vstack(samples), "moments")
        sites.loc[group.index, "p_value"] = _p_values(group[["cv", "cs"]].to_numpy(), cloud)
        expected += _count_by_bin(cloud, len(bin_names)) * len(group) / len(cloud)
    observed = _count_by_bin(sites[["cv", "cs"]].to_numpy(), len(bin_names))
    bins = pd.DataFrame({"network": observed, "simulated": expected}, pd.Index(bin_names, name="bin")) / len(sites)

    unlike = sites["site"][sites["p_value"] < _SITE_LEVEL]
    notes = _doubts(network, sites["site"], unlike)
    emit(notes)
    return Representativeness(sites=sites, bins=bins, unlike=len(unlike) / len(sites), warnings=tuple(notes))


def _site_statistics(network: Network) -> pd.DataFrame:
    """``site, n, cv, cs``, for the sites with enough measured floods."""
    network.kind.require_floods("A policy")
    maxima = network.maxima
    measured = maxima[~maxima["historical"]].dropna(subset="value")
    rows = []
    for site, flows in measured.groupby("site")["value"]:
        if flows.size >= _SHORTEST:
            cv, cs = statistics_of(flows.to_numpy(), "moments")
            rows.append({"site": site, "n": flows.size, "cv": cv, "cs": cs})
    if not rows:
        raise DataError(f"No site of the network has {_SHORTEST} measured floods to compare.")
    return pd.DataFrame(rows)


def _p_values(points: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    """For each point, the share of the cloud that is at least as isolated."""
    sds = cloud.std(axis=0)
    tree = scipy.spatial.KDTree(cloud / sds)
    # A member of the cloud is its own nearest neighbour, which does not count.
    cloud_isolation, _ = tree.query(tree.data, [_NEIGHBOUR + 1])
    point_isolation, _ = tree.query(points / sds, [_NEIGHBOUR])
    return (cloud_isolation[:, 0] >= point_isolation).mean(axis=1)


def _count_by_bin(points: np.ndarray, bin_count: int) -> np.ndarray:
    return np.bincount(cell_of(points, STUDY_EDGES), minlength=bin_count)


def _doubts(network: Network, compared: pd.Series, unlike: pd.Series) -> list[BayesfloodWarning]:
    notes: list[BayesfloodWarning] = []
    short = sorted(set(network) - set(compared))
    if short:
        notes.append(DataWarning(f"Left out {named_sites(short)}, with under {_SHORTEST} measured floods.", short))
    chance_of_so_many = scipy.stats.binom.sf(len(unlike) - 1, len(compared), _SITE_LEVEL)
    if chance_of_so_many < _NETWORK_LEVEL:
        message = (
            f"{len(unlike)} of {len(compared)} records are unlike the reference in Cv and Cs ({named_sites(unlike)}), "
            "so a policy chosen on it may not suit them. Add reference records that are like them."
        )
        notes.append(ExtrapolationWarning(message, unlike))
    return notes
