"""OR-Tools GLOP, kept warm while a program gains and loses rows."""

from math import ceil, inf, isfinite
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from drssd_server.backends.adapter import Answer, Status
from drssd_server.backends.affine import Affine
from drssd_server.backends.program import Block, Program

# GLOP restarts from its last basis only with presolve off, and new rows leave that basis dual
# feasible.
_PARAMETERS = """
    use_preprocessing: false
    use_dual_simplex: true
    primal_feasibility_tolerance: 1e-10
    dual_feasibility_tolerance: 1e-10
"""
_STATUSES = {
    pywraplp.Solver.OPTIMAL: Status.SOLVED,
    pywraplp.Solver.INFEASIBLE: Status.INFEASIBLE,
    pywraplp.Solver.UNBOUNDED: Status.UNBOUNDED,
}
# Rows cannot be deleted, only emptied; past this many the model is rebuilt.
_MAX_EMPTY_ROWS = 1000
_NO_LIMIT_MS = 2**40


class GlopSession:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._reset()

    def solve(self, seconds: float) -> Answer:
        self._catch_up()
        limit_ms = min(ceil(seconds * 1000), _NO_LIMIT_MS) if isfinite(seconds) else _NO_LIMIT_MS
        self._solver.SetTimeLimit(limit_ms)
        started_ms = self._solver.WallTime()
        status = _STATUSES.get(self._solver.Solve())
        if status is None:
            timed_out = self._solver.WallTime() - started_ms >= 0.5 * limit_ms
            self._reset()
            return Answer(Status.TIME_LIMIT if timed_out else Status.FAILED)
        if status is not Status.SOLVED:
            return Answer(status)
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        duals = np.array(response.dual_value[:])[np.array(self._live, dtype=bool)]
        return Answer(status, np.array(response.variable_value[:]), duals)

    def _reset(self) -> None:
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.SetSolverSpecificParametersAsString(_PARAMETERS)
        self._variables: list[Any] = []
        self._rows: dict[int, list[Any]] = {}
        self._live: list[bool] = []
        self._objective: Affine | None = None

    def _catch_up(self) -> None:
        program = self._program
        if self._live.count(False) > _MAX_EMPTY_ROWS:
            self._reset()
        known = len(self._variables)
        bounds = zip(program.lower[known:].tolist(), program.upper[known:].tolist(), strict=True)
        self._variables += [self._solver.NumVar(lower, upper, "") for lower, upper in bounds]
        for key in self._rows.keys() - program.blocks.keys():
            for row in self._rows.pop(key):
                row.Clear()
                row.SetBounds(-inf, inf)
                self._live[row.index()] = False
        for key, block in program.blocks.items():
            if key not in self._rows:
                self._rows[key] = self._add(block)
        if self._objective is not program.objective:
            self._objective = program.objective
            self._solver.Objective().Clear()
            self._fill([self._solver.Objective()], program.objective)

    def _add(self, block: Block) -> list[Any]:
        rows = [
            self._solver.Constraint(floor, floor if block.equality else inf)
            for floor in (-block.rows.constant).tolist()
        ]
        self._fill(rows, block.rows)
        self._live += [True] * len(rows)
        return rows

    def _fill(self, targets: list[Any], rows: Affine) -> None:
        variables = self._variables
        terms = zip(rows.rows.tolist(), rows.columns.tolist(), rows.values.tolist(), strict=True)
        for row, column, value in terms:
            targets[row].SetCoefficient(variables[column], value)
