"""Trading and holding: what weights earn, with costs and drift."""

import numpy as np

from drssd_server.model.arrays import Floats
from drssd_server.model.problem import Problem
from drssd_server.studies.plan import Split, Walk
from drssd_server.studies.results import Holding


class Ledger:
    """One way of investing, followed from fold to fold.

    An index is one more holding, after the assets, and trades for free. Capital that is not
    invested earns nothing.
    """

    def __init__(self, problem: Problem, walk: Walk) -> None:
        self._problem = problem
        self._walk = walk
        self._assets = len(problem.assets)
        previous = problem.constraints.previous_weights
        self._held = None if previous is None else self._with_index(previous)
        self.holdings: list[Holding] = []

    @property
    def asset_weights(self) -> Floats | None:
        """The weights that the last fold drifted to; None before anything is held."""
        return None if self._held is None else self._held[: self._assets]

    def hold(self, split: Split, target: Floats | None) -> None:
        """Trades to `target` and holds it. None keeps what is held, or else buys the benchmark."""
        if target is None:
            target = benchmark_target(self._problem) if self._held is None else self._held
        weights = self._with_index(target)
        turnover, cost = None, 0.0
        if self._held is not None:
            trades = np.abs(weights - self._held)[: self._assets]
            turnover, cost = float(trades.sum()), float(trades @ self._walk.costs)

        whole = self._walk.unit.value
        returns = self._problem.returns[split.hold]
        if self._problem.index_returns is not None:
            returns = np.column_stack([returns, self._problem.index_returns[split.hold]])
        growth = np.cumprod(1 + returns / whole, axis=0)
        value = 1 + (growth - 1) @ weights
        wealth = np.concatenate([[1.0], value * max(0.0, 1 - cost / whole)])

        # Once a leveraged portfolio has lost everything, it earns nothing until the next fold.
        wealth[np.logical_or.accumulate(wealth <= 0)] = 0.0
        ratios = np.divide(wealth[1:], wealth[:-1], out=np.ones(len(value)), where=wealth[:-1] > 0)
        self._held = weights * growth[-1] / value[-1] if wealth[-1] > 0 else np.zeros_like(weights)
        self.holdings.append(Holding(split, weights, turnover, (ratios - 1) * whole))

    def _with_index(self, weights: Floats) -> Floats:
        if self._problem.index_returns is not None and len(weights) == self._assets:
            return np.append(weights, 0.0)
        return weights


def benchmark_target(problem: Problem) -> Floats:
    """The benchmark as weights, which end with the index's where it is one."""
    if problem.benchmark_weights is not None:
        return problem.benchmark_weights
    return np.append(np.zeros(len(problem.assets)), 1.0)


def replay(
    problem: Problem, walk: Walk, splits: list[Split], targets: list[Floats | None]
) -> list[Holding]:
    ledger = Ledger(problem, walk)
    for split, target in zip(splits, targets, strict=True):
        ledger.hold(split, target)
    return ledger.holdings
