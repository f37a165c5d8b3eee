"""Each objective and constraint twice: as the SDK takes it, and as a formula in cvxpy.

The formulas share no code with the server. Given constant weights, they recompute a result.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

import drssd
from tests import plain

ASSETS = ["Bills", "Bonds", "Value", "Growth", "Gold"]
EQUAL = np.full(5, 0.2)
HELD = np.array([0.3, 0.3, 0.1, 0.1, 0.2])
COSTS = np.array([0.01, 0.05, 0.1, 0.3, 0.1])
FORECASTS = np.array([0.2, 0.9, 0.4, 0.7, 0.1])
LOADINGS = np.array([0.0, 2.0, 9.0, 14.0, -3.0])
CURVATURE = np.outer(LOADINGS, LOADINGS) / 50 + np.diag([0.0, 1, 0, 2, 1])
TRADING = {"previous_weights": HELD, "transaction_costs": COSTS}
LONG_SHORT = {"min_weights": -1.0, "max_weights": 2.0}


@dataclass(frozen=True)
class Market:
    returns: np.ndarray
    chances: np.ndarray

    @staticmethod
    def of(chances=None):
        """Twelve rows in percent, with more reward for more risk."""
        noise = np.random.default_rng(7).standard_normal((12, 5))
        risks = np.array([0.5, 1.5, 3, 4, 3.5])
        returns = (noise - noise.mean(axis=0)) * risks + [0.1, 0.4, 0.9, 1.3, 0.2]
        return Market(returns, np.full(12, 1 / 12) if chances is None else chances / chances.sum())

    def problem(self, **settings):

        frame = pd.DataFrame(self.returns, columns=ASSETS)
        return drssd.Problem(frame, kind="returns", probabilities=self.chances, **settings)

    def mean(self, weights):
        return self.chances @ self.returns @ weights

    def deviations(self, weights):
        centred = self.returns - self.chances @ self.returns
        return (np.sqrt(self.chances)[:, None] * centred) @ weights

    def variance(self, weights):
        return cp.sum_squares(self.deviations(weights))

    def tracking_error(self, weights):
        return cp.norm(self.deviations(weights - EQUAL))

    def cvar(self, weights, confidence):
        level, losses = cp.Variable(), -self.returns @ weights
        return level + self.chances @ cp.pos(losses - level) / (1 - confidence)

    def dominance(self, weights, slack):
        outcomes = self.returns @ EQUAL
        return [
            self.chances @ cp.pos(level - self.returns @ weights)
            <= self.chances @ np.maximum(level - outcomes, 0) + slack
            for level in outcomes
        ]


def costs(weights):
    return COSTS @ cp.abs(weights - HELD)


def usual_rules(weights, settings):
    """The bounds and the budget, which every mandate has."""
    least, most = np.broadcast_to(settings.get("budget", 1.0), 2)
    return [
        weights >= settings.get("min_weights", 0.0),
        weights <= settings.get("max_weights", 1.0),
        cp.sum(weights) >= least,
        cp.sum(weights) <= most,
    ]


def value_at(formula, market, weights):
    expression = formula(market, cp.Constant(np.asarray(weights)))
    return plain.minimum(expression, []) if expression.variables() else expression.value


# By name: the problem's settings, and the objective as a function of the market and the weights.
OBJECTIVES = {
    "max-return": ({}, lambda m, w: -m.mean(w)),
    "costs": (TRADING, lambda m, w: costs(w) - m.mean(w)),
    "forecasts": ({"expected_returns": FORECASTS}, lambda m, w: -FORECASTS @ w),
    "linear": (
        {"objective": drssd.Linear(LOADINGS), **TRADING},
        lambda m, w: costs(w) + LOADINGS @ w,
    ),
    "min-norm": ({"objective": "min-norm", "budget": (0.0, 1.0)}, lambda m, w: cp.norm(w) / 2),
    "min-variance": ({"objective": "min-variance"}, lambda m, w: m.variance(w)),
    "mean-variance": (
        {"objective": drssd.MeanVariance(0.3), "expected_returns": FORECASTS, **TRADING},
        lambda m, w: costs(w) - FORECASTS @ w + 0.3 * m.variance(w),
    ),
    "min-cvar": (
        {"objective": drssd.MinCvar(0.8), **TRADING},
        lambda m, w: costs(w) + m.cvar(w, 0.8),
    ),
    "min-tracking-error": (
        {"objective": "min-tracking-error", "max_weights": np.array([1, 1, 1, 1, 0.17])},
        lambda m, w: m.tracking_error(w),
    ),
    "quadratic": (
        {"objective": drssd.Quadratic(CURVATURE, -FORECASTS), **TRADING},
        lambda m, w: costs(w) + cp.quad_form(w, cp.psd_wrap(CURVATURE)) - FORECASTS @ w,
    ),
}

# By name: the settings, and the excess over the limit. Each binds at radius 0.
CONSTRAINTS = {
    "floors": ({"min_weights": 0.15}, lambda m, w: 0.15 - cp.min(w)),
    "caps": ({"max_weights": 0.25}, lambda m, w: cp.max(w) - 0.25),
    "budget range": ({"budget": (0.9, 1.1)}, lambda m, w: cp.abs(cp.sum(w) - 1) - 0.1),
    "gross": ({"max_gross": 1.02, **LONG_SHORT}, lambda m, w: cp.norm1(w) - 1.02),
    "short": ({"max_short": 0.01, **LONG_SHORT}, lambda m, w: cp.sum(cp.neg(w)) - 0.01),
    "group": (
        {"groups": {"Stocks": drssd.Group(["Value", "Growth"], upper=0.42)}},
        lambda m, w: w[2] + w[3] - 0.42,
    ),
    "active group": (
        {"groups": {"Havens": drssd.Group(["Bills", "Gold"], lower=-0.05, active=True)}},
        lambda m, w: 0.35 - w[0] - w[4],
    ),
    "active weights": (
        {"min_active_weights": -0.04, "max_active_weights": 0.06},
        lambda m, w: cp.max(cp.abs(w - EQUAL - 0.01)) - 0.05,
    ),
    "factor": (
        {"factor_exposures": {"Beta": drssd.LinearLimit(LOADINGS, upper=0.5, active=True)}},
        lambda m, w: (LOADINGS @ (w - EQUAL) - 0.5) / 14,
    ),
    "equation": (
        {"linear_constraints": {"Pair": drssd.LinearLimit([1, -1, 0, 0, 0], lower=0, upper=0)}},
        lambda m, w: cp.abs(w[0] - w[1]),
    ),
    "turnover": (
        {"previous_weights": HELD, "max_turnover": 0.45},
        lambda m, w: cp.norm1(w - HELD) - 0.45,
    ),
    "tracking error": ({"max_tracking_error": 0.2}, lambda m, w: m.tracking_error(w) - 0.2),
    "least return": (
        {"min_return": 0.55, "objective": "min-variance", **TRADING},
        lambda m, w: 0.55 - m.mean(w) + costs(w),
    ),
}
