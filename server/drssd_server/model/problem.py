"""A validated problem, in the user's units."""

from dataclasses import dataclass, field
from enum import Enum
from math import inf

from drssd_server.model.arrays import Floats
from drssd_server.model.mandate import Constraints, MaxReturn, Objective
from drssd_server.model.support import Support, Unbounded


class Norm(Enum):
    """A vector norm; the value is its order, as NumPy takes it."""

    L1 = 1.0
    L2 = 2.0
    LINF = inf

    @property
    def dual(self) -> "Norm":
        return self if self is Norm.L2 else Norm.LINF if self is Norm.L1 else Norm.L1


@dataclass(frozen=True, eq=False)
class Problem:
    """Shapes agree, numbers are finite, and the support holds the observations.

    Exactly one of `benchmark_weights` and `index_returns` is set. At most one of `probabilities`
    and `half_life` is; with neither, rows are equally likely.
    """

    assets: tuple[str, ...]
    returns: Floats
    constraints: Constraints
    benchmark_weights: Floats | None = None
    index_returns: Floats | None = None
    periods: tuple[str, ...] = ()
    probabilities: Floats | None = None
    half_life: float | None = None
    radius: float = 0.0
    slack: float = 0.0
    norm: Norm = Norm.L2
    support: Support = field(default_factory=Unbounded)
    objective: Objective = field(default_factory=MaxReturn)
    expected_returns: Floats | None = None

    @property
    def benchmark_returns(self) -> Floats:
        if self.index_returns is not None:
            return self.index_returns
        assert self.benchmark_weights is not None
        return self.returns @ self.benchmark_weights
