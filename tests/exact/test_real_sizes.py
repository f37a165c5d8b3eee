"""Public data at full size. Times are the benchmark's business."""

import json
import subprocess
import sys

import pytest

import drssd
from tests.datasets import public_file, public_returns
from tests.servers import running_server

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["kececi_SP100_90_3020", "indtrack6", "indtrack7"])
def test_command_line_closes_the_gap(address, name):
    path = public_file(f"sets/{name}_returns.csv")
    flags = ["--radius", "1e-3", "--slack", "1e-4", "--server", address, "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "drssd", "solve", path, *flags], capture_output=True, check=True
    )
    result = json.loads(done.stdout)
    assert result["termination"] == "optimal"
    assert result["gap"] <= 1e-4
    assert result["worst_violation"] <= 1e-4 + result["violation_tolerance"]


@pytest.mark.parametrize("norm", [2, 1])
def test_observed_box_on_a_worker_capped_at_one_gibibyte(tmp_path, norm):
    table = public_returns("bruni_DowJones")[:260]
    problem = drssd.Problem(table, radius=1e-3, slack=1e-4, norm=norm, support="observed")
    capped = running_server(tmp_path, "--worker-memory-mib", 1024)
    with capped as server, server.connect() as client:
        result = client.solve(problem)
        unbounded = client.solve(problem.replace(support="unbounded"))
    assert result.termination == "optimal"
    assert result.lower_bound <= unbounded.objective
