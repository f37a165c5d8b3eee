"""The exact method beside the textbook programs, on seeded random problems."""

import numpy as np
import pytest

import drssd
from tests import plain
from tests.exact.cases import NORMS, SUPPORTS, market, problem, setting

TIGHT = drssd.Options(gap=1e-6)


def plain_optimum(client, case, slack, objective, weights, mandate):
    """A lower bound at any thresholds. A check only suggests which ones make it tight."""
    thresholds = list(case.thresholds())
    for _ in range(8):
        value = plain.minimum(objective, mandate + case.dominance_at(weights, thresholds, slack))
        found = client.check(problem(case), weights.value)
        if found.attained_violation <= slack + 1e-6:
            break
        thresholds.append(found.threshold)
    return value


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("norm", NORMS)
def test_robust_optimum(client, norm, support):
    case = setting(NORMS.index(norm) + 3 * SUPPORTS.index(support), norm, support, rows=6)
    result = client.solve(problem(case, slack=0.08), TIGHT)
    weights, mandate = plain.long_only(4)
    loss = -case.returns.mean(axis=0) @ weights
    expected = plain_optimum(client, case, 0.08, loss, weights, mandate)
    assert result.termination == "optimal"
    assert expected - 1e-7 <= result.objective <= expected + 2e-5
    assert result.objective > plain.minimum(loss, mandate) + 0.01, "dominance must bind"


@pytest.mark.parametrize("seed", range(12))
def test_classic_optimum_with_shorts_and_a_linear_cost(client, seed):
    case, slack = setting(seed, radius=0, rows=20, assets=6), 0.05 * (seed % 3)
    costs = np.random.default_rng(seed).normal(size=6)
    stated = problem(case, slack=slack, objective=drssd.Linear(costs), min_weights=-0.3)
    result = client.solve(stated, TIGHT)
    weights = plain.cp.Variable(6, bounds=[-0.3, 1])
    rows = plain.classic_dominance(case.returns, weights, case.outcomes, slack)
    expected = plain.minimum(costs @ weights, [*rows, plain.cp.sum(weights) == 1])
    assert result.termination == "optimal"
    assert result.lower_bound - 1e-7 <= expected <= result.objective + 1e-7


@pytest.mark.parametrize("norm", NORMS)
def test_benchmark_outside_the_constraints(client, norm):
    case = setting(20, norm, rows=6)
    cap = case.benchmark.max() - 0.03
    result = client.solve(problem(case, slack=0.08, max_weights=cap), TIGHT)
    weights, mandate = plain.long_only(4, cap)
    loss = -case.returns.mean(axis=0) @ weights
    expected = plain_optimum(client, case, 0.08, loss, weights, mandate)
    assert result.termination == "optimal"
    assert result.weights.max() <= cap
    assert expected - 1e-7 <= result.objective <= expected + 2e-5


@pytest.mark.parametrize("norm", NORMS)
def test_an_index_is_an_asset_that_cannot_be_held(client, norm):
    returns = market(21, rows=6, assets=3)
    index = returns.mean(axis=1) + np.linspace(-0.4, 0, 6)
    stated = drssd.Problem(returns, index=index, radius=0.1, slack=0.25, norm=norm, kind="returns")
    result = client.solve(stated, TIGHT)
    case = plain.Setting(np.column_stack([returns, index]), np.eye(4)[3], 0.1, norm)
    weights, mandate = plain.long_only(4)
    loss = -case.returns.mean(axis=0) @ weights
    expected = plain_optimum(client, case, 0.25, loss, weights, [*mandate, weights[3] == 0])
    assert result.termination == "optimal"
    assert expected - 1e-7 <= result.objective <= expected + 2e-5
    assert any("conservative" in notice for notice in result.notices)


@pytest.mark.parametrize("radius", [0, 0.3])
def test_a_probability_is_a_repeated_row(client, radius):
    returns, repeats = market(22), np.array([1, 5, 1, 0, 2, 9, 1, 3])
    shared = {"radius": radius, "slack": 0.05, "kind": "returns"}
    uneven = drssd.Problem(returns, probabilities=repeats / repeats.sum(), **shared)
    repeated = drssd.Problem(returns.repeat(repeats, axis=0), **shared)
    first, second = (client.solve(stated, TIGHT) for stated in (uneven, repeated))
    assert first.objective == pytest.approx(second.objective, rel=2e-6)


@pytest.mark.parametrize(("radius", "norm"), [(0, 2), (0.05, 2), (0.05, 1)])
def test_many_assets(client, radius, norm):
    """Enough assets that most of them are left out of the master."""
    case = setting(23, norm, radius=radius, rows=5, assets=150)
    result = client.solve(problem(case, slack=0.01, max_weights=0.3), TIGHT)
    weights, mandate = plain.long_only(150, 0.3)
    loss = -case.returns.mean(axis=0) @ weights
    expected = plain_optimum(client, case, 0.01, loss, weights, mandate)
    assert result.termination == "optimal"
    assert expected - 1e-7 <= result.objective <= expected + 2e-5
