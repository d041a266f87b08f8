"""Data and reference values that are read in place, from a folder beside the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        reason = f"../shared/{relative} is absent; its licence keeps it out of the repository"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def shared_network(name):
    import bayesflood as bf

    return bf.read(shared(f"data/{name}/maxima.csv"), sites=shared(f"data/{name}/sites.csv"))
