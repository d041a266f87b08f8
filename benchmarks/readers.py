"""How the time and memory of reading grow with the rows of a table."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import common

ROWS = [25_000, 250_000, 2_500_000]
# A new process, so that its peak memory is that of one reading. Linux gives it in kB.
SCRIPT = """
import re, sys, time, warnings, bayesflood as bf
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
read = bf.read
warnings.simplefilter("ignore")
start, before = time.process_time(), peak()
read(sys.argv[1])
print(time.process_time() - start, (peak() - before) / 1000)
"""


def simulated_tables(rows: int) -> dict[str, pd.DataFrame]:
    row, flows = np.arange(rows), np.random.default_rng(0).lognormal(5, 1, rows).round(2)
    days = np.datetime64("1950-01-01") + row % 25_000
    return {
        "annual maxima": pd.DataFrame({"site": row // 50, "year": 1950 + row % 50, "value": flows}),
        "daily series": pd.DataFrame({"site": row // 25_000, "date": days, "value": flows}),
    }


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.csv"
        for rows in ROWS:
            for kind, table in simulated_tables(rows).items():
                table.to_csv(path, index=False)
                seconds, memory = map(float, subprocess.check_output([sys.executable, "-c", SCRIPT, path]).split())
                results.append((kind, f"{rows:,}", seconds, 1e6 * seconds / rows, memory))
    columns = ["simulated CSV", "rows", "CPU-seconds", "µs a row", "added memory (MB)"]
    table = pd.DataFrame(results, columns=columns).sort_values("simulated CSV", kind="stable")
    common.record("readers", "Reading large tables", "Time and memory should grow no faster than the rows.", table)
