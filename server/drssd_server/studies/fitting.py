"""Solving a problem at the points of a grid."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

from drssd_server.model.mandate import MinViolation
from drssd_server.model.options import Method, Options
from drssd_server.model.problem import Problem
from drssd_server.model.result import Result, Termination
from drssd_server.studies.plan import Grid
from drssd_server.studies.results import Point, StudyProgress
from drssd_server.studies.windows import deviation, moments, window

T = TypeVar("T")
Solve = Callable[[Problem, Options], Awaitable[Result]]
OnStudyProgress = Callable[[StudyProgress], None]

# A grid is cut into square tiles, each with one cold start. A fixed side keeps results the same for
# any number of workers.
TILE_SIDE = 5

# An open fold holds its row labels and warm starts, so a long walk does not open all at once.
MOST_OPEN_FOLDS = 256

# At the least feasible slack itself the feasible set has no interior.
LEAST_SLACK_MARGIN = 1.001


async def together(steps: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Runs the steps at once. The first error cancels the rest and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(step) for step in steps]
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


class Fitter:
    """Fits portfolios for one study, and reports each. `solve` limits how many run at once."""

    def __init__(
        self, solve: Solve, options: Options, total: int, on_progress: OnStudyProgress
    ) -> None:
        self._solve = solve
        self._options = options
        self._total = total
        self._on_progress = on_progress
        self._open = asyncio.Semaphore(MOST_OPEN_FOLDS)
        self._turn = asyncio.Lock()
        self._done = 0
        self._began = time.monotonic()

    async def fit(self, problem: Problem, grid: Grid, rows: slice | None = None) -> list[Point]:
        """The optimum at each of `grid.pairs`. Nothing outside `rows` is seen, even for scaling."""
        async with self._open:
            return await self._fit(problem if rows is None else window(problem, rows), grid)

    def skip(self) -> None:
        """Counts a fit that turned out to have nothing to solve."""
        self._advance()

    async def _fit(self, problem: Problem, grid: Grid) -> list[Point]:
        # Many folds arrive here at once; in turns, they do not hold up the server's other work.
        async with self._turn:
            unit = await asyncio.to_thread(deviation, problem)
        radii = [radius * unit if grid.radii.scaled else radius for radius in grid.radii.values]
        slacks = [grid.slacks.values] * len(radii)
        if grid.slacks.scaled:
            slacks = [
                tuple(least + slack * unit for slack in grid.slacks.values)
                for least in await self._floors(problem, radii)
            ]
        points: dict[tuple[int, int], Point] = {}

        async def comb(rows: range, columns: range, options: Options) -> None:
            """Solves a corner; its row and the rows after it then start warm, side by side."""
            row, column = rows[0], columns[0]
            there = replace(problem, radius=radii[row], slack=slacks[row][column])
            result = await self._solve(there, options)
            points[row, column] = _point(there, result)
            self._advance()
            warm = replace(options, warm_start=result.warm_start or options.warm_start)
            rest = (rows[1:], columns), (rows[:1], columns[1:])
            await together(comb(*part, warm) for part in rest if all(part))

        # Tightening a problem keeps its cuts useful, so radii go up and slacks go down.
        tiles = product(_runs(range(len(radii))), _runs(range(len(grid.slacks.values))[::-1]))
        await together(comb(rows, columns, self._options) for rows, columns in tiles)
        return [points[place] for place in sorted(points)]

    async def _floors(self, problem: Problem, radii: list[float]) -> list[float]:
        """The least feasible slack at each of the ascending radii."""
        greatest = await self._floor(problem, radii[-1])
        if greatest == 0:
            return [0.0] * len(radii)
        return [*await together(self._floor(problem, radius) for radius in radii[:-1]), greatest]

    async def _floor(self, problem: Problem, radius: float) -> float:
        result = await self._solve(
            replace(problem, radius=radius, slack=0.0, objective=MinViolation()),
            replace(self._options, method=Method.EXACT, paired_method=None),
        )
        least = result.least_slack or result.worst_violation or 0.0
        return least * LEAST_SLACK_MARGIN if least > result.violation_tolerance else 0.0

    def _advance(self) -> None:
        self._done += 1
        self._on_progress(StudyProgress(self._done, self._total, time.monotonic() - self._began))


def _runs(places: range) -> list[range]:
    return [places[start : start + TILE_SIDE] for start in range(0, len(places), TILE_SIDE)]


def _point(problem: Problem, result: Result) -> Point:
    if result.termination is Termination.NUMERICAL_ERROR:
        result = replace(result, weights=None)  # Their proof failed, so no fold may trade to them.
    point = Point(problem.radius, problem.slack, replace(result, warm_start=None))
    if result.weights is None:
        return point
    excess, spread = moments(problem, problem.returns @ result.weights - problem.benchmark_returns)
    return replace(point, excess_return=excess, tracking_error=spread)
