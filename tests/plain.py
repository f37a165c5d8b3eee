"""The problem as textbooks state it, in cvxpy. It shares no code with the product.

These programs are the independent reference in tests and the baselines in benchmarks.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

DUAL_NORMS = {1: np.inf, 2: 2, np.inf: 1}


@dataclass(frozen=True)
class Setting:
    """Equally likely returns, benchmark weights and a ball. `box` is (lower, upper) or None."""

    returns: np.ndarray
    benchmark: np.ndarray
    radius: float
    norm: float = 2
    box: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def outcomes(self):
        return self.returns @ self.benchmark

    def thresholds(self, between=0):
        """The benchmark's outcomes, some evenly spaced points among them, and the right tail."""
        knots = np.unique(self.outcomes)
        tail = knots[-1] + (np.ptp(knots) + self.radius) * np.array([0.1, 0.5, 2.0, 20.0])
        return np.unique([*knots, *np.linspace(knots[0], knots[-1], between), *tail])

    def violation(self, weights, threshold, tilts=None):
        """An expression that its constraints let down to the worst violation at one threshold."""
        count = len(self.returns)
        tilts = tilts or self.tilts()
        price, values, constraints = cp.Variable(nonneg=True), cp.Variable(count), []
        for holding, shortfall, tilt in [
            (weights, threshold - self.returns @ weights, tilts[0]),
            (np.zeros(len(self.benchmark)), 0.0, tilts[1]),
        ]:
            pulls = cp.outer(np.ones(count), holding) - cp.outer(tilt, self.benchmark)
            floor = shortfall - cp.multiply(tilt, threshold - self.outcomes)
            for sign, wall in zip((-1, 1), self.box or (), strict=False):
                closed = np.isfinite(wall)
                push = cp.multiply(cp.Variable(self.returns.shape, nonneg=True), closed[None] * 1.0)
                room = sign * (np.where(closed, wall, 0.0) - self.returns)
                pulls, floor = pulls + sign * push, floor + cp.sum(cp.multiply(push, room), axis=1)
            constraints += [values >= floor, cp.norm(pulls, DUAL_NORMS[self.norm], axis=1) <= price]
        return price * self.radius + cp.mean(values), constraints

    def tilts(self):
        return [cp.Variable(len(self.returns), bounds=[0, 1]) for _ in range(2)]

    def dominance_at(self, weights, thresholds, slack):
        """Necessary for dominance: a program with these constraints gives a lower bound."""
        constraints = []
        for threshold in thresholds:
            violation, needs = self.violation(weights, threshold)
            constraints += [*needs, violation <= slack]
        return constraints

    def violation_at(self, weights, threshold):
        violation, needs = self.violation(weights, threshold)
        return minimum(violation, needs)


def classic_dominance(returns, weights, outcomes, slack=0.0):
    """Dentcheva and Ruszczyński's rows: a shortfall variable for each outcome and observation."""
    count = len(outcomes)
    shortfalls, own = cp.Variable((count, count), nonneg=True), cp.Variable(count)
    allowed = np.maximum(outcomes[:, None] - outcomes, 0.0).mean(axis=1) + slack
    return [
        own == returns @ weights,
        shortfalls >= outcomes[:, None] - own[None, :],
        cp.mean(shortfalls, axis=1) <= allowed,
    ]


def long_only(size, cap=1.0):
    weights = cp.Variable(size)
    return weights, [weights >= 0, weights <= cap, cp.sum(weights) == 1]


def minimum(objective, constraints, solver="CLARABEL"):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=solver, canon_backend="SCIPY")
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.INFEASIBLE):
        raise RuntimeError(f"{solver} ended with {problem.status}")
    return problem.value
