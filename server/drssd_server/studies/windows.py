"""A problem as it looks from some of its rows."""

from dataclasses import replace

import numpy as np

from drssd_server.model.arrays import Floats
from drssd_server.model.problem import Problem


def window(problem: Problem, rows: slice) -> Problem:
    """The problem on `rows` alone. An observed support and a half-life follow by themselves."""
    probabilities = problem.probabilities
    if probabilities is not None:
        probabilities = probabilities[rows] / probabilities[rows].sum()
    return replace(
        problem,
        returns=problem.returns[rows],
        index_returns=None if problem.index_returns is None else problem.index_returns[rows],
        periods=problem.periods[rows],
        probabilities=probabilities,
    )


def moments(problem: Problem, series: Floats) -> tuple[float, float]:
    """The mean and standard deviation of one value for each row, under the rows' probabilities."""
    weights = problem.probabilities
    if problem.half_life is not None:
        weights = 0.5 ** (np.arange(len(series))[::-1] / problem.half_life)
    mean = np.average(series, weights=weights)
    return float(mean), float(np.sqrt(np.average((series - mean) ** 2, weights=weights)))


def deviation(problem: Problem) -> float:
    """The benchmark's standard deviation or, if it is riskless, the size of an asset's return."""
    size = float(np.abs(problem.returns).mean())
    spread = moments(problem, problem.benchmark_returns)[1]
    return spread if spread > 1e-9 * size else size or 1.0
