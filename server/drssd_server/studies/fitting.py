"""Solving a problem at the points of a grid."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from drssd_server.model.mandate import MinViolation
from drssd_server.model.options import Method, Options
from drssd_server.model.problem import Problem
from drssd_server.model.result import Result
from drssd_server.studies.plan import Grid
from drssd_server.studies.results import Point, StudyProgress
from drssd_server.studies.windows import deviation, moments

T = TypeVar("T")
Solve = Callable[[Problem, Options], Awaitable[Result]]
OnStudyProgress = Callable[[StudyProgress], None]

# Neighbouring points pass warm starts along a chain, and chains run side by side. A fixed length
# keeps results the same for any number of workers.
CHAIN_LENGTH = 5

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
        self._turn = asyncio.Lock()
        self._done = 0
        self._began = time.monotonic()

    async def fit(self, problem: Problem, grid: Grid) -> list[Point]:
        """The optimum at each of `grid.pairs`, with scaled values read from `problem` alone."""
        # Every fold arrives here at once; in turns, they do not hold up the server's other work.
        async with self._turn:
            unit = await asyncio.to_thread(deviation, problem)
        radii = [radius * unit if grid.radii.scaled else radius for radius in grid.radii.values]
        if grid.slacks.scaled:
            pairs = [
                (radius, least + slack * unit)
                for radius, least in zip(radii, await self._floors(problem, radii), strict=True)
                for slack in grid.slacks.values
            ]
        else:
            pairs = [(radius, slack) for radius in radii for slack in grid.slacks.values]
        chains = await together(
            self._chain(problem, pairs[start : start + CHAIN_LENGTH])
            for start in range(0, len(pairs), CHAIN_LENGTH)
        )
        return [point for chain in chains for point in chain]

    def skip(self) -> None:
        """Counts a fit that turned out to have nothing to solve."""
        self._advance()

    async def _chain(self, problem: Problem, pairs: list[tuple[float, float]]) -> list[Point]:
        options = self._options
        points = []
        for radius, slack in pairs:
            result = await self._solve(replace(problem, radius=radius, slack=slack), options)
            options = replace(options, warm_start=result.warm_start or options.warm_start)
            point = Point(radius, slack, replace(result, warm_start=None))
            if result.weights is not None:
                active = problem.returns @ result.weights - problem.benchmark_returns
                excess, spread = moments(problem, active)
                point = replace(point, excess_return=excess, tracking_error=spread)
            points.append(point)
            self._advance()
        return points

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
        if result.worst_violation is None or result.worst_violation <= result.violation_tolerance:
            return 0.0
        return result.worst_violation * LEAST_SLACK_MARGIN

    def _advance(self) -> None:
        self._done += 1
        self._on_progress(StudyProgress(self._done, self._total, time.monotonic() - self._began))
