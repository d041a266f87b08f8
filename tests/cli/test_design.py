import shlex
from pathlib import Path

import pytest

from bayesflood import decision


@pytest.fixture
def design(run, fit):
    fit.save("fit.nc")
    return lambda options: run("design", "fit.nc", "--at", "new.csv", "--site", "bridge", *shlex.split(options))


def test_design_by_loss_and_by_risk(design, fit, new_sites):
    bridge = fit.predict(new_sites).select("bridge")
    row = design("-T 100 --alpha 3 --life 75").table.iloc[0]
    flood = decision.design_flood(bridge, 100, decision.PowerLoss(3, 2))
    assert row["design_flood"] == pytest.approx(flood["bridge"], rel=1e-5)
    assert design(f"--risk {row['risk']} --life 75").table["design_flood"][0] == pytest.approx(
        flood["bridge"], rel=1e-4
    )
    assert len(design("--sensitivity").table) == 6
    assert design("--gauging-years 10 --seed 1").table["share"].between(0.3, 1).all()


def test_design_by_cost(design):
    best = design("--damage 500 --damage-per-flow 2 --cost-per-flow 1 --discount-rate 0.03").table.iloc[0]
    rows = [f"{factor}x,{factor * best['design_flood']}" for factor in (0.8, 1, 1.2)]
    Path("options.csv").write_text("\n".join(["option,capacity", *rows]))
    ranked = design(
        "--damage 500 --damage-per-flow 2 --cost-per-flow 1 --discount-rate 0.03 --options options.csv"
    ).table
    assert ranked["option"][0] == "1x"
    assert ranked["total"][0] == pytest.approx(best["total"], rel=1e-3)


@pytest.mark.parametrize("options", ["--damage 5", "-T 100 --risk 0.1", "--alpha -1", "--year 2030", "--site nowhere"])
def test_contradictions_exit_2(design, options):
    outcome = design(options)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
