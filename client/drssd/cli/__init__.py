"""The `drssd` command."""

import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from drssd.cli.head_start import head_start
from drssd.cli.status import ExitStatus

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs a command and exits with its status. No failure shows as a traceback."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with head_start(words) as started:
            # Imported here, so that Ctrl-C is as clean during the imports as after them.
            from drssd.cli.commands import run

            status = run(words, started)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = ExitStatus.INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = ExitStatus.READER_GONE
    except Exception as error:
        if os.environ.get("DRSSD_DEBUG"):
            raise
        print(f"Error: {error!r}. Set DRSSD_DEBUG=1 to see where it arose.", file=sys.stderr)
        status = ExitStatus.SERVICE_FAULT
    sys.exit(int(status))
