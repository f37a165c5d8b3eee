"""The same solves and jobs on a real local Ray cluster."""

import ipaddress
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import drssd
from drssd import errors
from tests.servers import Server, is_gone, running_server, wait_until, workers_under
from tests.service import workloads
from tests.service.ray_cluster import ray_cluster
from tests.service.workloads import assert_same, quick, wait_until_working

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster() as cluster:
        yield cluster


@pytest.fixture
def start(cluster, tmp_path):
    flags = "--ray-address", cluster.address, "--state-dir", tmp_path / "state"
    yield lambda *more: running_server(tmp_path, *flags, *more, env=cluster.env)
    wait_until(lambda: not workers_under(cluster.pid))  # None outlives its killed server.


def warm_worker(cluster, remote):
    remote.solve(quick())
    (worker,) = workers_under(cluster.pid)
    return worker


def test_solves_jobs_and_sweeps_run_on_the_cluster(cluster, start, client):
    with start("--workers", 2) as server, server.connect() as remote:
        rounds = []
        result = remote.solve(quick(), on_progress=rounds.append)
        assert_same(result, client.solve(quick()))
        assert [each.iteration for each in rounds] == list(range(1, result.iterations + 1))
        assert_same(remote.wait_job(remote.submit(quick())), result)
        assert remote.check(quick(), result.weights).dominates
        assert remote.sweep(quick()).points
        with pytest.raises(errors.InvalidInputError, match="abacus"):
            remote.solve(quick(), drssd.Options(backend="abacus"))
        wait_until(lambda: len(workers_under(cluster.pid)) == 2)
        assert server.workers() == []

        hosts = set()
        for root in map(psutil.Process, (cluster.pid, server.process.pid)):
            for process in (root, *root.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    for each in process.net_connections():
                        hosts |= {end.ip for end in (each.laddr, each.raddr) if end}
        assert hosts
        assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in hosts)

        server.process.terminate()
        assert server.process.wait(90) == 0


def test_deadlines_cancels_and_ray_workers_killed_mid_solve(cluster, start):
    with start() as server, server.connect() as remote, ThreadPoolExecutor(1) as threads:
        worker = warm_worker(cluster, remote)
        workloads.assert_deadline_is_met(remote, worker)
        job = remote.submit(*workloads.one_long_call())
        wait_until_working(worker, 1.5)
        remote.cancel_job(job)
        assert workloads.cpu_seconds_until_gone(worker) < 1

        worker = warm_worker(cluster, remote)
        call = threads.submit(remote.solve, *workloads.one_long_call())
        wait_until_working(worker)
        worker.parent().kill()  # Ray's own worker process.
        with pytest.raises(errors.WorkerError, match="Ray worker died"):
            call.result()
        wait_until(lambda: is_gone(worker))

        worker = warm_worker(cluster, remote)
        problem, _ = workloads.many_rounds()
        job = remote.submit(problem, drssd.Options(gap=1e-9, max_iterations=30))
        next(event for event in remote.watch_job(job) if event.progress)
        worker.parent().kill()
        assert remote.wait_job(job).termination == "feasible"
        assert remote.job(job).attempts == 2


def test_the_memory_cap_holds_on_the_cluster(start):
    with start("--worker-memory-mib", 300) as server, server.connect() as remote:
        with pytest.raises(errors.WorkerError, match="memory cap of 300 MiB"):
            remote.solve(*workloads.one_long_call())
        assert remote.solve(quick()).termination == "optimal"


def test_a_wrong_address_ends_the_server_at_once_and_says_why(cluster, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        server = Server(tmp_path, "--ray-address", address, env=cluster.env)
        try:
            assert server.process.wait(90) == 1
        finally:
            server.kill()
    assert f"cannot join the Ray cluster at {address}" in server.log()
