"""The relaxation: the mandate, and the cuts found so far in place of dominance."""

from dataclasses import dataclass

import numpy as np

from drssd_server.backends.adapter import Status
from drssd_server.backends.affine import Affine
from drssd_server.backends.program import Program
from drssd_server.dominance.adversary import Cut
from drssd_server.methods.exact.unit_loss import UnitLosses, unit_losses
from drssd_server.methods.run import Run
from drssd_server.model.arrays import Floats

# A cut is dropped after this many solves without weight in the dual.
_MAX_IDLE_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class FoundCut:
    """A cut, with the weights and threshold that it was found at and its value there."""

    cut: Cut
    weights: Floats
    threshold: float
    violation: float


@dataclass(frozen=True, eq=False)
class Trial:
    """The master's portfolio, its value in the master, and an audited bound on the optimum."""

    weights: Floats
    value: float
    bound: float


@dataclass(eq=False)
class _Row:
    found: FoundCut
    margin: float
    idle_rounds: int = 0


class Master:
    """Minimises the objective with every cut at most `slack`; with None, the greatest cut."""

    def __init__(self, run: Run, slack: float | None) -> None:
        self._run = run
        program = self._program = Program()
        self._weights = run.feasible_set.model(program)
        self._losses: UnitLosses | None = None
        self._rows: dict[int, _Row] = {}
        self._level: Affine | float
        if slack is None or run.objective.term is None:
            # Room below 0 draws the trial points into the interior, where they are soon feasible.
            self._level = program.variables(1, lower=-1.0)
            program.minimise(self._level)
        else:
            self._level = slack
            program.minimise(run.objective.term.model(program, self._weights))

    def __len__(self) -> int:
        return len(self._rows)

    def cuts(self, max_idle_rounds: int = _MAX_IDLE_ROUNDS) -> list[FoundCut]:
        return [row.found for row in self._rows.values() if row.idle_rounds <= max_idle_rounds]

    def add(self, found: FoundCut, allowance: float, margin: float = 0.0) -> None:
        """The row may fall short of the cut by `allowance` where it was found.

        It is held `margin` inside the slack, so that trials become feasible and do not merely
        approach feasibility. The bound gives the margin back.
        """
        cut, instance = found.cut, self._run.instance
        room = self._level - margin - cut.constant - cut.gradient[: instance.size] @ self._weights
        if cut.spends.any():
            if self._losses is None:
                weights = instance.padded_variables(self._weights)
                self._losses = unit_losses(instance.ball, self._program, weights)
            room = room - self._losses.total(cut, instance.padded(found.weights), allowance)
        # A cut from the far tail is tiny; unscaled, a solver would take it for noise.
        size = min(max(float(np.abs(room.values).max(initial=0.0)), 1e-9), 1.0)
        self._rows[self._program.nonnegative(room * (1 / size))] = _Row(found, margin / size)

    def solve(self, *, feasible: bool = True) -> Trial | Status:
        solution = self._run.solve(self._program, feasible=feasible)
        if solution.status is not Status.SOLVED:
            return solution.status
        bound = solution.bound
        for key, row in list(self._rows.items()):
            dual = float(solution.duals[key][0])
            bound -= dual * row.margin
            row.idle_rounds = 0 if dual > 1e-7 else row.idle_rounds + 1
            if row.idle_rounds > _MAX_IDLE_ROUNDS:
                self._program.drop(key)
                del self._rows[key]
        weights = self._run.feasible_set.tidy(self._weights.at(solution.variables))
        return Trial(weights, solution.objective, bound)
