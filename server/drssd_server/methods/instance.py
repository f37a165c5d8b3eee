"""A problem scaled to unit spread, so that tolerances mean the same in any unit of return."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drssd_server.backends.affine import Affine
from drssd_server.dominance.ball import Ball, mean_sizes
from drssd_server.model.arrays import Floats, Ints
from drssd_server.model.problem import Problem
from drssd_server.model.support import Box, Observed, Points, Polyhedron, Support, Unbounded

# By how much a proven violation may exceed the slack, in scaled units.
VIOLATION_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Instance:
    """Returns, radius, slack and support are the problem's, divided by `scale`.

    An index is the ball's last coordinate. `rows` gives the problem's row for each observation in
    the ball, which leaves out those of probability zero.
    """

    problem: Problem
    scale: float
    ball: Ball
    rows: Ints

    @staticmethod
    def of(problem: Problem) -> "Instance":
        table, benchmark = problem.returns, problem.benchmark_weights
        if benchmark is None:
            table = np.column_stack([table, problem.benchmark_returns])
            benchmark = np.append(np.zeros(len(problem.assets)), 1.0)
        probabilities = _probabilities(problem)
        rows = np.flatnonzero(probabilities)
        scale = usual_size(mean_sizes(table, probabilities)) or 1.0
        table = np.divide(table, scale, order="C")
        ball = Ball(
            observations=table if len(rows) == len(table) else table[rows],
            probabilities=probabilities[rows],
            benchmark=benchmark,
            radius=problem.radius / scale,
            norm=problem.norm,
            support=_scaled_support(problem.support, table, scale),
        )
        return Instance(problem, scale, ball, rows)

    @property
    def size(self) -> int:
        """The number of assets."""
        return len(self.problem.assets)

    @property
    def slack(self) -> float:
        return self.problem.slack / self.scale

    @property
    def returns(self) -> Floats:
        """The assets' columns of the observations."""
        return self.ball.observations[:, : self.size]

    @cached_property
    def means(self) -> Floats:
        return self.ball.probabilities @ self.returns

    @property
    def forecasts(self) -> Floats:
        """The user's expected returns if given, or else the means."""
        given = self.problem.expected_returns
        return self.means if given is None else given / self.scale

    def padded(self, weights: Floats) -> Floats:
        """The weights with an entry for each coordinate of the ball: none is held in an index."""
        return weights if self.problem.index_returns is None else np.append(weights, 0.0)

    def padded_variables(self, weights: Affine) -> Affine:
        return weights if self.problem.index_returns is None else Affine.stack([weights, 0.0])


def _probabilities(problem: Problem) -> Floats:
    count = len(problem.returns)
    if problem.probabilities is not None:
        shares = problem.probabilities
    elif problem.half_life is not None:
        shares = np.exp2(-np.arange(count - 1.0, -1.0, -1.0) / problem.half_life)
    else:
        shares = np.ones(count)
    return shares / float(shares.sum())


def usual_size(figures: Floats) -> float:
    """The median size of those that are not 0, which no one bad figure can sway; 0 if all are."""
    sizes = np.sort(np.abs(figures[figures != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def _scaled_support(
    support: Support, table: Floats, scale: float
) -> Unbounded | Box | Polyhedron | Points:
    match support:
        case Observed():
            return Box(table.min(axis=0), table.max(axis=0))
        case Box(lower, upper):
            return Box(lower / scale, upper / scale)
        case Polyhedron(coefficients, bounds):
            return Polyhedron(coefficients, bounds / scale)
        case Points(points):
            return Points(points / scale)
        case Unbounded():
            return support
