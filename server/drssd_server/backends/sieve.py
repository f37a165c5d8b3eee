"""Solves a wide program through the few variables and rows that matter to its optimum.

The other variables rest at their lower bounds and the other rows are left out, until an answer
shows that they are needed. The answer is audited against the whole program.
"""

from typing import Protocol

import numpy as np

from drssd_server.backends.adapter import Status
from drssd_server.backends.audit import Solution, audit
from drssd_server.backends.part import Part
from drssd_server.backends.program import Program
from drssd_server.model.arrays import Bools, Floats, Ints

# Programs with fewer variables, and blocks with fewer rows, are solved as they are.
_MIN_VARIABLES = 120
_MIN_ROWS = 16
# A variable or row may rest once it has been of no use for this many solves.
_MEMORY = 4
# How many more than are needed to call in at a time, since each call restarts the solver.
_BATCH = 30
_NOISE = 1e-9


class Solve(Protocol):
    def __call__(self, program: Program, *, feasible: bool = ...) -> Solution: ...


class Sieve:
    def __init__(self, program: Program, solve: Solve) -> None:
        self._program, self._solve = program, solve
        self._part: Part | None = None
        self._point: Floats = np.empty(0)
        # For each variable, and each row of a long block, the solves since it was last of use.
        self._idle: Ints = np.empty(0, np.intp)
        self._idle_rows: dict[int, Ints] = {}
        # The variables that have come near their upper bounds.
        self._capped: Bools = np.empty(0, bool)

    def solve(self, *, feasible: bool) -> Solution:
        program = self._program
        if len(program.lower) < _MIN_VARIABLES:
            return self._solve(program, feasible=feasible)
        is_first = not len(self._idle)
        self._meet_newcomers()
        if is_first:
            # The first solve is of the whole program, and shows which variables to keep.
            self._idle[:] = _MEMORY
        while not is_first and (part := self._part or self._choose_part()):
            self._part = part
            part.catch_up()
            found = self._solve(part.program)
            if found.status is Status.TIME_LIMIT:
                return found
            if found.status is not Status.SOLVED:
                break
            variables, duals = part.widened(found)
            if not self._call_in(part, program.reduced_costs(duals), variables):
                if (solution := audit(program, variables, duals)).status is Status.SOLVED:
                    return self._remember(solution)
                break
            self._part = None
        self._part = None
        return self._remember(self._solve(program, feasible=feasible))

    def _meet_newcomers(self) -> None:
        """New variables take part at once; a new long block, where the last answer breaks it."""
        program = self._program
        if added := len(program.lower) - len(self._idle):
            self._idle = np.append(self._idle, np.zeros(added, np.intp))
            self._capped = np.append(self._capped, np.zeros(added, bool))
            start = np.clip(0.0, program.lower[-added:], program.upper[-added:])
            self._point, self._part = np.append(self._point, start), None
        self._idle_rows = {k: idle for k, idle in self._idle_rows.items() if k in program.blocks}
        for key, block in program.blocks.items():
            is_long = len(block.rows) >= _MIN_ROWS and not (block.cone or block.equality)
            if is_long and key not in self._idle_rows:
                broken = block.rows.at(self._point) < 0
                self._idle_rows[key], self._part = np.where(broken, 0, _MEMORY + 1), None

    def _choose_part(self) -> Part | None:
        """None unless the part is small enough to make up for losing a warm start."""
        program, columns = self._program, self._wanted()
        whole = program.rows()
        rows = {key: self._wanted_rows(key) for key in self._idle_rows}
        flags = [rows.get(key, np.ones(len(b.rows), bool)) for key, b in program.blocks.items()]
        kept = columns[whole.columns] & np.concatenate([np.empty(0, bool), *flags])[whole.rows]
        is_small = kept.sum() < (0.8 if program.conic else 0.35) * len(kept)
        # To an interior-point solver a bound is one more row.
        capped = self._capped | (not program.conic)
        return Part(program, columns, rows, capped) if is_small else None

    def _wanted(self) -> Bools:
        return (self._idle <= _MEMORY) | np.isinf(self._program.lower)

    def _wanted_rows(self, key: int) -> Bools:
        """A variable that is in use brings the rows that limit it, unless most rows do."""
        rows, wanted = self._program.blocks[key].rows, self._idle_rows[key] <= _MEMORY
        is_own = np.bincount(rows.columns, minlength=len(self._idle)) <= 2
        wanted[rows.rows[(is_own & (self._idle <= 1))[rows.columns]]] = True
        return wanted

    def _call_in(self, part: Part, reduced_costs: Floats, variables: Floats) -> bool:
        """Marks the rows that the answer breaks and the variables that would improve it."""
        wanting = _most_wanting(reduced_costs, ~part.columns)
        self._idle[wanting] = 0
        over = ~part.capped & (variables > self._program.upper)
        self._capped |= over
        called = len(wanting) + int(over.sum())
        for key, idle in self._idle_rows.items():
            rows = self._program.blocks[key].rows
            broken = _most_wanting(rows.at(variables), ~part.rows[key])
            idle[broken] = 0
            called += len(broken)
        return called > 0

    def _remember(self, solution: Solution) -> Solution:
        if solution.status is not Status.SOLVED:
            return solution
        self._point = solution.variables
        self._idle += 1
        if self._part is None:
            # The whole program was solved: keep those that came nearest to being used.
            reduced = self._program.reduced_costs(np.hstack([[], *solution.duals.values()]))
            self._idle[np.argsort(reduced, kind="stable")[: 2 * _BATCH]] = 0
        self._idle[self._point > self._program.lower + 1e-7] = 0
        self._capped |= self._point > 0.5 * self._program.upper
        for key, idle in self._idle_rows.items():
            idle[:] = np.where(solution.duals[key] > 1e-7, 0, idle + 1)
        # A conic solver has no warm start to lose.
        excess = 1.0 if self._program.conic else 1.5
        if self._part and self._part.columns.sum() > excess * self._wanted().sum() + _BATCH:
            self._part = None
        return solution


def _most_wanting(figures: Floats, resting: Bools) -> Ints:
    """The lowest of the resting figures, if any is negative: more where more are at work."""
    candidates = np.flatnonzero(resting)
    negative = int((figures[candidates] < -_NOISE).sum())
    count = min(negative + _BATCH // 2, max(_BATCH, len(resting) - len(candidates)))
    return candidates[np.argsort(figures[candidates], kind="stable")[: count if negative else 0]]
