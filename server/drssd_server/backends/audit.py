"""Recomputes what a solver's answer is worth, from its numbers alone."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from drssd_server.backends.adapter import Status
from drssd_server.backends.program import Program
from drssd_server.model.arrays import Floats

# An answer further than this from feasible, or from its own dual bound, is a numerical failure.
_USABLE = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """A checked answer. `bound` is at most the optimum, whatever the solver's accuracy."""

    status: Status
    variables: Floats = field(default_factory=lambda: np.empty(0))
    objective: float = inf
    bound: float = -inf
    duals: dict[int, Floats] = field(default_factory=dict)


def audit(program: Program, variables: Floats, duals: Floats) -> Solution:
    """Measures the primal residual, and turns the duals into a bound by weak duality.

    Duals are first moved into their cones. What then remains of the dual residual is charged at
    each variable's bound or, on a side with none, at twice the variable's size plus one.
    """
    if not (np.isfinite(variables).all() and np.isfinite(duals).all()):
        return Solution(Status.FAILED)
    rows = program.rows()
    shortfall, duals = -rows.at(variables), duals.copy()
    free = np.zeros(len(rows), dtype=bool)
    by_block, start = {}, 0
    for key, block in program.blocks.items():
        span = slice(start, start + len(block.rows.constant))
        start = span.stop
        by_block[key] = duals[span]
        if block.cone:
            cones, multipliers = (v[span].reshape(-1, block.cone) for v in (shortfall, duals))
            cones[:] = (cones[:, 0] + np.linalg.norm(cones[:, 1:], axis=1))[:, None]
            tails = np.linalg.norm(multipliers[:, 1:], axis=1)
            multipliers[:, 0] = np.maximum(multipliers[:, 0], tails)
            free[span] = True
        elif block.equality:
            shortfall[span] = np.abs(shortfall[span])
            free[span] = True
    duals[~free & (duals < 0)] = 0.0

    reduced = program.reduced_costs(duals)
    extreme = np.where(reduced > 0, program.lower, program.upper)
    extreme = np.where(np.isinf(extreme), np.sign(extreme) * (2 * np.abs(variables) + 1), extreme)
    bound = float(program.objective.constant[0] - duals @ rows.constant + reduced @ extreme)
    objective = float(program.objective.at(variables)[0])

    outside = np.maximum(program.lower - variables, variables - program.upper)
    residual = max(shortfall.max(initial=0.0), outside.max(initial=0.0))
    if residual > _USABLE or objective - bound > _USABLE * max(1.0, abs(objective)):
        return Solution(Status.FAILED)
    return Solution(Status.SOLVED, variables, objective, bound, by_block)
