"""How servers start and end, and what ends with them."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import psutil
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import drssd
from drssd.errors import OverloadedError, UnavailableError
from tests.datasets import ROOT
from tests.servers import Server, is_gone, running_server, wait_until, workers_under
from tests.service import workloads
from tests.service.workloads import paused, quick, wait_until_working


def test_health_reflection_and_a_port_that_is_not_shared(tmp_path):
    with running_server(tmp_path, ready=False) as server:
        (worker,) = wait_until(server.workers)
        wait_until(server.is_serving)
        assert any("/ortools/" in region.path for region in worker.memory_maps())
        with server.channel() as channel:
            reflected = ProtoReflectionDescriptorDatabase(channel)
            services = {name for name in reflected.get_services() if name.startswith("drssd.")}
            assert {"drssd.v1.SolverService", "drssd.v1.JobService"} <= services
            assert all(reflected.FindFileContainingSymbol(name).service for name in services)
        assert all(map(server.is_serving, services))

        second = Server(tmp_path, "--listen", server.address)
        assert second.process.wait(90) == 1
        assert "in use" in second.log() and "Traceback" not in second.log()

        with server.connect() as remote, pytest.raises(drssd.DrssdError, match="--state-dir"):
            remote.submit(quick())


def test_sigterm_finishes_accepted_calls_refuses_new_ones_and_exits_0(tmp_path):
    with (
        running_server(tmp_path, "--queue-size", 1, "--drain-seconds", 200) as server,
        server.connect(retries=0) as remote,
        ThreadPoolExecutor(3) as threads,
    ):
        (worker,) = server.workers()
        with paused(worker):
            calls = [threads.submit(remote.solve, quick()) for _ in range(3)]
            refused = next(as_completed(calls))  # So the other two are in.
            assert isinstance(refused.exception(), OverloadedError)
            worker.terminate()  # As systemd does, to the whole service.
            server.process.terminate()
            wait_until(lambda: not server.is_serving())
            with pytest.raises(UnavailableError, match="shutting down"):
                remote.solve(quick())
        assert [call.result().termination for call in calls if call is not refused] == [
            "optimal"
        ] * 2
        assert server.process.wait(90) == 0
        assert is_gone(worker)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_a_busy_worker_ends_with_its_server(tmp_path, number, status):
    with (
        running_server(tmp_path, "--drain-seconds", 0.1) as server,
        server.connect(retries=0) as remote,
        ThreadPoolExecutor(1) as threads,
    ):
        (worker,) = server.workers()
        call = threads.submit(remote.solve, *workloads.one_long_call())
        wait_until_working(worker)
        server.process.send_signal(number)
        assert server.process.wait(90) == status
        wait_until(lambda: is_gone(worker), seconds=10)
        assert isinstance(call.exception(), UnavailableError)
        assert "Traceback" not in server.log()


SCRIPT = """
import signal, sys, threading
import drssd
from tests.service.workloads import quick

signal.signal(signal.SIGINT, signal.default_int_handler)
clients = []
thread = threading.Thread(target=lambda: clients.append(drssd.local()))
thread.start()
thread.join()
print(clients[0].solve(quick()).termination, flush=True)
while True:
    try:
        print("waiting", flush=True)
        sys.exit(sys.stdin.read())
    except KeyboardInterrupt:
        print(clients[0].solve(quick()).termination, flush=True)
"""


def test_the_embedded_server_suits_a_bare_script_and_dies_with_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "numpy.py").write_text("raise SystemExit('a file of the user')")
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        cwd=tmp_path / "work",
        env=os.environ | {"PYTHONPATH": str(ROOT), "DRSSD_LISTEN": "ignored"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as script:
        assert [script.stdout.readline() for _ in range(2)] == ["optimal\n", "waiting\n"]
        os.killpg(script.pid, signal.SIGINT)  # As a notebook's stop button does.
        assert script.stdout.readline() == "optimal\n"

        (server,), (worker,) = psutil.Process(script.pid).children(), workers_under(script.pid)
        assert server.net_connections("inet") == []
        (path,) = {Path(each.laddr) for each in server.net_connections("unix") if each.laddr}
        assert path.parent.stat().st_mode & 0o077 == 0
        script.kill()
    wait_until(lambda: is_gone(server) and is_gone(worker))
    assert not path.parent.exists()


def test_closing_a_client_ends_its_server_even_before_it_is_up():
    before = set(psutil.Process().children())
    with drssd.local() as local:
        (server,) = set(psutil.Process().children()) - before
    assert is_gone(server)
    with pytest.raises(UnavailableError, match="closed"):
        local.solve(quick())


def test_an_embedded_server_that_cannot_start_says_why(tmp_path):
    (tmp_path / "file").touch()
    with (
        drssd.local(state_dir=tmp_path / "file") as local,
        pytest.raises(UnavailableError, match="cannot open the job store"),
    ):
        local.solve(quick())
