"""Figures of very different sizes must neither stop a solve nor hide its gap."""

from dataclasses import replace

import numpy as np
import pytest

import drssd
from tests.mandate.models import CURVATURE, FORECASTS, Market

MARKET = Market.of()
BALL = {"radius": 0.05, "slack": 0.02}


def optimum(client, market=MARKET, **settings):
    result = client.solve(market.problem(**BALL | settings))
    assert result.termination == "optimal"
    return result.objective


def near(value):
    return pytest.approx(value, rel=2e-4, abs=0)


def test_cvar_next_to_certainty_is_the_worst_loss(client):
    result = client.solve(MARKET.problem(objective=drssd.MinCvar(1 - 1e-15), **BALL))
    assert result.termination == "optimal"
    assert result.objective == pytest.approx(-(MARKET.returns @ result.weights).min())
    assert result.objective == near(optimum(client, objective=drssd.MinCvar(11 / 12)))


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_forecasts_may_be_of_any_size(client, factor):
    def optima(size):
        forecasts = {"expected_returns": FORECASTS * size}
        return [
            optimum(client, **forecasts) / size,
            optimum(client, **forecasts, objective=drssd.MeanVariance(0.3 * size)) / size,
            optimum(client, **forecasts, objective="min-variance", min_return=0.52 * size),
        ]

    assert optima(factor) == near(optima(1.0))


@pytest.mark.parametrize("objective", ["min-variance", drssd.MeanVariance(1.0)])
@pytest.mark.parametrize("rows", [3, slice(None)], ids=["cell", "column"])
def test_a_huge_asset_that_the_benchmark_forces_on_the_portfolio(client, objective, rows):
    returns = MARKET.returns.copy()
    returns[rows, 2] = 1e8 * np.abs(returns[rows, 2])
    value = optimum(client, replace(MARKET, returns=returns), objective=objective)
    # Keeping up with the benchmark's mean takes its weight of that asset, and nothing else counts.
    assert value == near(np.var(0.2 * returns[:, 2]))


def test_a_huge_loss_is_avoided(client):
    returns = MARKET.returns.copy()
    returns[3, 2] = -1e5
    market = replace(MARKET, returns=returns)
    without = optimum(client, market, objective="min-variance", max_weights={"Value": 0})
    assert optimum(client, market, objective="min-variance") <= without * (1 + 2e-4) < 10


@pytest.mark.parametrize("penalty", [1e4, 1e8])
def test_a_huge_penalty_on_one_asset_does_not_hide_the_others(client, penalty):
    gold = np.eye(5)[4] * penalty
    for plain, penalised in [
        (drssd.Linear(-FORECASTS), drssd.Linear(gold - FORECASTS)),
        (drssd.Quadratic(CURVATURE), drssd.Quadratic(CURVATURE + np.diag(gold))),
    ]:
        banned = optimum(client, objective=plain, max_weights={"Gold": 0}, slack=0.1)
        assert optimum(client, objective=penalised, slack=0.1) == near(banned)


def test_past_the_solvers_range_no_poor_portfolio_is_called_optimal(client):
    best = optimum(client, objective=drssd.Linear(-FORECASTS), max_weights={"Gold": 0}, slack=0.1)
    penalised = drssd.Linear(np.eye(5)[4] * 1e15 - FORECASTS)
    result = client.solve(MARKET.problem(objective=penalised, radius=0.05, slack=0.1))
    assert result.limit == "precision" or result.objective == near(best)


def test_a_small_variance_beside_large_means_is_still_minimised(client):
    gross = replace(MARKET, returns=1 + MARKET.returns / 1e3)
    value = optimum(client, gross, objective="min-variance", radius=5e-5, slack=2e-5)
    assert value == near(optimum(client, objective="min-variance") / 1e6)
