"""Seeded returns, and a backtest's sums done the slow way."""

import json

import numpy as np
import pandas as pd


def market(rows=90, assets=5, seed=0):
    """Weekly decimal returns with one common factor. Later columns earn more and risk more."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(rows, assets)) * np.linspace(0.01, 0.03, assets)
    returns = random.normal(0, 0.015, (rows, 1)) + own + np.linspace(0, 0.006, assets)
    dates = pd.date_range("2015-01-02", periods=rows, freq="7D")
    return pd.DataFrame(returns, dates, [f"A{number}" for number in range(assets)])


def index_of(returns, seed=1):
    """An index that its members track, but cannot copy."""
    noise = np.random.default_rng(seed).normal(0, 0.004, len(returns))
    return (returns.mean(axis=1) + noise).rename("Index")


def without_times(result):
    def drop(entries):
        return {name: value for name, value in entries.items() if name != "solve_seconds"}

    return json.loads(json.dumps(result.to_dict(), allow_nan=False), object_hook=drop)


def account(returns, spans, targets, cost, start=None):
    """Each row's return and each trade's turnover, from money held in each asset and in cash.

    A target of None does not trade. `cost` is a fraction of the money traded.
    """
    money = None if start is None else np.array(start, float)
    cash = 0.0 if start is None else 1 - money.sum()
    wealth, earned, turnovers = 1.0, [], []
    for (first, stop), target in zip(spans, targets, strict=True):
        if target is None:
            turnovers.append(0.0)
        else:
            left = wealth
            if money is not None:
                traded = np.abs(wealth * target - money)
                turnovers.append(traded.sum() / wealth)
                left -= (cost * traded).sum()
            money, cash = left * target, left * (1 - target.sum())
        for row in returns[first:stop]:
            money = money * (1 + row)
            earned.append((money.sum() + cash) / wealth - 1)
            wealth = money.sum() + cash
    return np.array(earned), turnovers


def violation(ours, theirs):
    """Looks at every kink of both shortfalls, and beyond them."""
    kinks = np.concatenate([ours, theirs, [-1.0, 1.0]])
    return max(np.maximum(t - ours, 0).mean() - np.maximum(t - theirs, 0).mean() for t in kinks)


def worst_drawdown(earned):
    wealth = peak = 1.0
    worst = 0.0
    for each in earned:
        wealth *= 1 + each
        peak = max(peak, wealth)
        worst = max(worst, 1 - wealth / peak)
    return worst
