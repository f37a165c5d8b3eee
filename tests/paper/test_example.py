import subprocess
import sys

import pytest

from tests.datasets import ROOT


@pytest.mark.slow
def test_one_command_prints_the_four_tables_and_draws_the_figure(address, tmp_path):
    command = [sys.executable, ROOT / "examples" / "paper.py", "--rounds=1", f"--server={address}"]
    output = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert [output.count(f"Table {number}:") for number in range(1, 5)] == [2] * 4
    rows = [line.split() for line in output.splitlines()]
    assert ["classic", "11.0082", "11.0082"] in rows
    assert ["exact", "10.6534"] in rows
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
