import io
from typing import NamedTuple

import pandas as pd
import pytest

from bayesflood.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype={"site": str})


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, network, new_sites):
    """Run a command in a folder that holds maxima.csv, sites.csv and new.csv."""
    monkeypatch.chdir(tmp_path)
    network.maxima[["site", "year", "value"]].to_csv("maxima.csv", index=False)
    network.sites.to_csv("sites.csv", index=False)
    new_sites.to_csv("new.csv", index=False)
    return lambda *arguments: Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())
