"""Tasks that behave as a test needs. Workers import them, so the checkout must be on their path."""

import ctypes
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drssd_server.execution.tasks import Task
from drssd_server.model.result import Progress


def _round(number):
    return Progress(number, None, None, None, None, 0, 0.0)


@dataclass(frozen=True, eq=False)
class Echo(Task):
    value: object = None

    def run(self, on_progress):
        return os.getpid(), self.value


@dataclass(frozen=True)
class Raise(Task):
    error: Exception

    def run(self, on_progress):
        raise self.error


@dataclass(frozen=True)
class Rounds(Task):
    """Reports progress until the file exists."""

    until: Path

    def run(self, on_progress):
        while not self.until.exists():
            on_progress(_round(1))
            time.sleep(0.005)
        return os.getpid()


class NativeCall(Task):
    """Reports once, then holds the interpreter inside a C function."""

    def run(self, on_progress):
        on_progress(_round(os.getpid()))
        ctypes.PyDLL(None).sleep(250)


class Hog(Task):
    def run(self, on_progress):
        held = np.ones(600 << 17)  # 600 MiB
        time.sleep(250)
        return held.size


class Crash(Task):
    def run(self, on_progress):
        os._exit(7)


class BlasThreads(Task):
    def run(self, on_progress):
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}


@dataclass(frozen=True)
class TimeLimit(Task):
    seconds: float | None = None

    def run(self, on_progress):
        return self.seconds

    def within(self, seconds):
        return TimeLimit(seconds)
