"""What the command's exit status means."""

from enum import IntEnum


class ExitStatus(IntEnum):
    SOLVED = 0
    NO_PORTFOLIO = 1
    BAD_INPUT = 2
    SERVICE_FAULT = 3
    # 128 plus the signal's number, as shells report it.
    INTERRUPTED = 130
    READER_GONE = 141
