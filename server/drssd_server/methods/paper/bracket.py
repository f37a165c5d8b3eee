"""The bounds found so far, and how the methods ended."""

from dataclasses import dataclass
from math import inf

import numpy as np

from drssd_server.backends.adapter import Status
from drssd_server.dominance.adversary import Goal
from drssd_server.methods.instance import VIOLATION_TOLERANCE
from drssd_server.methods.run import Run
from drssd_server.model.arrays import Floats
from drssd_server.model.result import Limit

PROOF_PRECISION = 0.25 * VIOLATION_TOLERANCE


@dataclass(frozen=True, eq=False)
class Incumbent:
    """Weights that obey the constraints, with a proven violation that is within the slack."""

    weights: Floats
    violation: float
    objective: float


class Bracket:
    """`relaxed` is the lower bound's portfolio, which need not dominate."""

    def __init__(self, run: Run) -> None:
        self._run = run
        benchmark = run.instance.problem.benchmark_weights
        self.is_benchmark_allowed = benchmark is not None and run.feasible_set.holds(benchmark)
        self.lower = -inf
        self.relaxed: Floats | None = None
        self.incumbent: Incumbent | None = None
        self.limit: Limit | None = None
        self.seems_infeasible = self.split_is_infeasible = self.solver_failed = False

    @property
    def upper(self) -> float:
        return inf if self.incumbent is None else self.incumbent.objective

    def raise_lower(self, bound: float, weights: Floats) -> None:
        self.lower, self.relaxed = max(self.lower, bound), weights

    def offer(self, weights: Floats) -> float:
        """Keeps the weights if they are proven feasible and better; returns their violation.

        A solver's portfolio can miss the slack by its tolerance. The violation is convex and zero
        at the benchmark, so a step towards that mends it.
        """
        run, term = self._run, self._run.objective.term
        benchmark, slack = run.instance.problem.benchmark_weights, run.instance.slack
        found = violation = 0.0
        if benchmark is None or not np.array_equal(weights, benchmark):
            found = violation = run.judge(weights, Goal(PROOF_PRECISION)).bound
        if term is not None and violation > slack + VIOLATION_TOLERANCE:
            if benchmark is None or not self.is_benchmark_allowed:
                return found
            share = slack / violation
            weights = np.clip(
                benchmark + share * (weights - benchmark),
                run.feasible_set.lower,
                run.feasible_set.upper,
            )
            violation = slack + run.instance.ball.rounding(weights)
        objective = violation if term is None else term.value(weights)
        if objective < self.upper and run.feasible_set.holds(weights):
            self.incumbent = Incumbent(weights, violation, objective)
        return found

    def end_round(self, violation: float = inf, cuts: int = 0) -> None:
        self._run.end_round(self.lower, self.upper, violation, cuts)

    def is_out_of_rounds(self) -> bool:
        """Asked when there is more to do; notes the limit that forbids it, if any."""
        reached = self._run.limit_reached()
        self.limit = reached or self.limit
        return reached is not None

    def relaxation_failed(self, status: Status) -> None:
        if status is Status.INFEASIBLE:
            self.seems_infeasible = True
        else:
            self.failed(status)

    def failed(self, status: Status) -> None:
        if status is Status.TIME_LIMIT:
            self.limit = Limit.TIME
        else:
            self.limit, self.solver_failed = self.limit or Limit.PRECISION, True
