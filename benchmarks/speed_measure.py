"""Times one piece of work in a process of its own, with its peak memory."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from threadpoolctl import threadpool_limits

from drssd_server.methods.entry import warm_up

# Work is repeated until it has taken this long, or this many times.
_SECONDS, _REPEATS = 3.0, 41


@dataclass(frozen=True)
class Measurement:
    """`added_mib` is the part of the peak that the work itself caused."""

    seconds: float
    optimum: float | None = None
    peak_mib: float | None = None
    added_mib: float | None = None


def measure(work: Callable[[], float]) -> Measurement:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work).result()


def _measure(work: Callable[[], float]) -> Measurement:
    warm_up()
    # On Linux this resets the peak to the present size.
    Path("/proc/self/clear_refs").write_text("5")
    before, times = _peak_mib(), []
    with threadpool_limits(1):
        while sum(times) < _SECONDS and len(times) < _REPEATS:
            began = time.perf_counter()
            optimum = work()
            times.append(time.perf_counter() - began)
    return Measurement(median(times), optimum, _peak_mib(), _peak_mib() - before)


def _peak_mib() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
