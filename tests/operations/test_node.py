"""The Node example, given nothing of the project but proto/ and the example's data."""

import re
import shutil

import pytest

from tests.datasets import ANNUAL_CSV, ROOT
from tests.operations.support import TOKENS, output_of, run, small_problem, tool

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    root = tmp_path_factory.mktemp("node")
    for part in "proto", "examples/node":
        shutil.copytree(ROOT / part, root / part, ignore=shutil.ignore_patterns("node_modules"))
    shutil.copy(ANNUAL_CSV, root / "examples")
    output_of(tool("npm"), "ci", "--ignore-scripts", "--no-audit", cwd=root / "examples" / "node")
    return tool("node"), root / "examples" / "node" / "solve.js"


def test_it_solves_and_streams_what_the_sdk_does(example, guarded, authority, rates):
    env = {"DRSSD_CA_FILE": str(authority.file), "DRSSD_TOKEN": TOKENS["rates"]}
    printed = output_of(*example, guarded.address, env=env)

    expected = rates.solve(small_problem(), on_progress=lambda progress: None)
    assert re.findall(r"(\w+): TERMINATION_OPTIMAL", printed) == ["Solve", "StreamSolve"]
    rounds = [int(number) for number in re.findall(r"^round (\d+)", printed, re.M)]
    assert rounds == [progress.iteration for progress in expected.history] != []
    for asset, weight in expected.weights.items():
        shown = re.findall(rf"^  {asset} +(\S+)$", printed, re.M)
        assert list(map(float, shown)) == pytest.approx([weight] * 2, abs=1e-6)


def test_it_reports_a_refusal(example, guarded, authority):
    ended = run(*example, guarded.address, env={"DRSSD_CA_FILE": str(authority.file)})
    assert ended.returncode == 1
    assert "needs a bearer token" in ended.stderr
