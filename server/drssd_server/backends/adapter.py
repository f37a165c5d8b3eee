"""What every solver's adapter provides."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from drssd_server.model.arrays import Floats


class Status(Enum):
    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    TIME_LIMIT = auto()
    FAILED = auto()


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's own word, not yet checked. The arrays come with SOLVED only.

    `duals` has an entry for each of `Program.rows()`, signed so that the Lagrangian is the
    objective less `duals @ rows`.
    """

    status: Status
    variables: Floats | None = None
    duals: Floats | None = None


class Session(Protocol):
    """One solver attached to one program. Each solve sees the program as it then stands."""

    def solve(self, seconds: float) -> Answer:
        """`seconds` is positive and may be infinite."""
        ...
