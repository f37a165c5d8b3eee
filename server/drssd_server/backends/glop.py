"""OR-Tools GLOP, kept warm while a program gains and loses rows."""

from itertools import islice, pairwise
from math import ceil, inf
from time import perf_counter
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from drssd_server.backends.adapter import Answer, Status
from drssd_server.backends.affine import Affine
from drssd_server.backends.program import Block, Program

_TOLERANCES = "primal_feasibility_tolerance: 1e-10 dual_feasibility_tolerance: 1e-10"
# GLOP restarts from its last basis only with presolve off, and new rows leave that basis dual
# feasible. Programs arrive scaled, and perturbing the costs breaks the ties that make it cycle.
_WARM = """
    use_preprocessing: false use_dual_simplex: true
    use_scaling: false perturb_costs_in_dual_simplex: true
"""
_STATUSES = {
    pywraplp.Solver.OPTIMAL: Status.SOLVED,
    pywraplp.Solver.INFEASIBLE: Status.INFEASIBLE,
    pywraplp.Solver.UNBOUNDED: Status.UNBOUNDED,
}
# Rows cannot be deleted, only emptied; past this many the model is rebuilt.
_MAX_EMPTY_ROWS = 200
# A program that arrives whole at this size is several times faster with GLOP's own settings.
_MAX_ROWS_WITHOUT_PRESOLVE = 40_000
_NO_LIMIT = 1e9


class GlopSession:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._reset()

    def solve(self, seconds: float) -> Answer:
        """The dual simplex can cycle on a degenerate basis, so its pivots are rationed."""
        deadline = perf_counter() + seconds
        rows = sum(len(block.rows) for block in self._program.blocks.values())
        is_bulk = not self._variables and rows > _MAX_ROWS_WITHOUT_PRESOLVE
        answer = self._attempt("" if is_bulk else _WARM, 2 if self._variables else 10, deadline)
        if answer.status is Status.FAILED:
            answer = self._attempt("", 30, deadline)
            self._reset()
        return answer

    def _attempt(self, parameters: str, pivots_a_line: int, deadline: float) -> Answer:
        self._catch_up()
        pivots = 500 + pivots_a_line * (len(self._live) + len(self._variables))
        self._solver.SetSolverSpecificParametersAsString(
            f"{parameters} {_TOLERANCES} max_number_of_iterations: {pivots}"
        )
        seconds = min(max(deadline - perf_counter(), 1e-3), _NO_LIMIT)
        self._solver.SetTimeLimit(ceil(seconds * 1000))
        status = _STATUSES.get(self._solver.Solve())
        if status is None:
            self._reset()
            timed_out = deadline - perf_counter() < 0.5 * seconds
            return Answer(Status.TIME_LIMIT if timed_out else Status.FAILED)
        if status is not Status.SOLVED:
            return Answer(status)
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        duals = np.array(response.dual_value[:])[np.array(self._live, dtype=bool)]
        return Answer(status, np.array(response.variable_value[:]), duals)

    def _reset(self) -> None:
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._variables: list[Any] = []
        self._rows: dict[int, list[Any]] = {}
        self._live: list[bool] = []
        self._objective: Affine | None = None

    def _catch_up(self) -> None:
        program = self._program
        if self._live.count(False) > _MAX_EMPTY_ROWS + len(self._live) // 3:
            self._reset()
        if not self._variables:
            self._load()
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

    def _load(self) -> None:
        """Hands over the rows in one message, which is far quicker than a call for each term."""
        program, model = self._program, linear_solver_pb2.MPModelProto()
        for lower, upper in zip(program.lower.tolist(), program.upper.tolist(), strict=True):
            model.variable.add(lower_bound=lower, upper_bound=upper)
        rows, blocks = program.rows(), program.blocks
        columns, values = rows.columns.tolist(), rows.values.tolist()
        spans = pairwise(rows.rows.searchsorted(np.arange(len(rows) + 1)).tolist())
        for block in blocks.values():
            for floor, (start, stop) in zip((-block.rows.constant).tolist(), spans, strict=False):
                model.constraint.add(
                    lower_bound=floor,
                    upper_bound=floor if block.equality else inf,
                    var_index=columns[start:stop],
                    coefficient=values[start:stop],
                )
        # A model that is refused loads nothing, and the calls that follow fill it in.
        if not self._solver.LoadModelFromProto(model):
            self._variables, loaded = self._solver.variables(), iter(self._solver.constraints())
            self._rows = {key: list(islice(loaded, len(b.rows))) for key, b in blocks.items()}
            self._live = [True] * len(rows)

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
