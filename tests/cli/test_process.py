"""The command as a process of its own, with its embedded server."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from drssd.cli import main
from tests.datasets import ANNUAL_CSV

DRSSD = [sys.executable, "-m", "drssd"]


def environment(**more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DRSSD_")}
    return kept | more


def test_terminal_gets_live_progress_and_a_pipe_gets_json():
    screen, device = pty.openpty()
    with subprocess.Popen(
        [*DRSSD, "solve", ANNUAL_CSV, "--radius", "0.1", "--slack", "0.01", "--json"],
        stdout=subprocess.PIPE,
        stderr=device,
        env=environment(TERM="xterm", COLUMNS="100"),
    ) as process:
        os.close(device)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):
            while chunk := file.read(4096):
                shown += chunk
        document = json.load(process.stdout)
    assert (process.returncode, document["termination"]) == (0, "optimal")
    assert b"Lower bound" in shown


def test_interrupt_is_clean_and_leaves_no_process(tmp_path):
    returns = np.random.default_rng(0).standard_t(4, (600, 200)) / 100
    pd.DataFrame(returns).add_prefix("A").to_csv(tmp_path / "r.csv", index=False)
    flags = "--radius 1e-3 --slack 1e-4 --support observed --gap 1e-9 --time-limit 60 --progress"
    with subprocess.Popen(
        [*DRSSD, "solve", tmp_path / "r.csv", *flags.split()],
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
        start_new_session=True,
        # A shell's background job, as CI may be, starts with this signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("round") for line in process.stderr)
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        rest = process.stderr.read()
    assert process.returncode == 130
    assert [line for line in rest.splitlines() if not line.startswith("round")] == ["Interrupted."]
    assert children
    alive = psutil.wait_procs(children, timeout=30)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def test_closed_pipe_is_quiet(address):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        ended = subprocess.run(
            [*DRSSD, "solve", ANNUAL_CSV, "--server", address],
            stdout=pipe,
            stderr=subprocess.PIPE,
            text=True,
            env=environment(PYTHONIOENCODING="ascii"),
        )
    assert ended.returncode == 141
    assert len(ended.stderr.splitlines()) == 1


def test_unforeseen_failure_is_one_line(monkeypatch, capsys):
    monkeypatch.delenv("DRSSD_DEBUG", raising=False)
    monkeypatch.delenv("DRSSD_SERVER", raising=False)
    monkeypatch.setattr("drssd.local", lambda **_: 1 / 0)
    with pytest.raises(SystemExit) as ended:
        main(["backends"])
    (line,) = capsys.readouterr().err.splitlines()
    assert ended.value.code == 3
    assert "ZeroDivisionError" in line
