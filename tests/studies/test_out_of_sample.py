import subprocess
import sys

import pytest

import drssd
from tests.datasets import ROOT
from tests.studies.markets import market


@pytest.mark.slow
def test_the_benchmark_prints_a_calibrated_backtest(client, tmp_path):
    returns = market(rows=312, assets=3).reset_index(drop=True)
    returns.to_csv(tmp_path / "bruni_DowJones_returns.csv", index=False)
    command = sys.executable, ROOT / "benchmarks" / "out_of_sample.py", "--data", tmp_path
    printed = subprocess.check_output([*command, "--sets", "DowJones"], encoding="utf-8")
    rows = [[cell.strip() for cell in line.split("|")] for line in printed.splitlines()[2:]]

    expected = client.backtest(
        drssd.Problem(returns),
        walk=drssd.Walk(train=104, test=52, costs=0.001),
        calibration=drssd.Calibration(),
    ).performance.rename({"portfolio": "calibrated"})
    assert {row[2]: float(row[5]) for row in rows} == pytest.approx(
        expected["violation"].to_dict(), abs=1e-3
    )
    yearly = float(rows[0][3].split("%")[0]) / 100
    assert yearly == pytest.approx(52 * expected.loc["calibrated", "excess_return"], abs=1e-4)
