"""The proven worst violation, between an explicit adversary and the textbook's dual program."""

import numpy as np
import pytest

import drssd
from tests.datasets import annual
from tests.exact.cases import NORMS, SUPPORTS, problem, setting

everywhere = pytest.mark.parametrize(
    ("norm", "support"), [(norm, support) for norm in NORMS for support in SUPPORTS]
)


def portfolio(case, seed):
    """Near the benchmark or far from it, with shorts, and not always fully invested."""
    random = np.random.default_rng(seed)
    return case.benchmark + random.normal(size=len(case.benchmark)) * [0.02, 0.2, 1][seed % 3]


def violations(case, weights, points, probabilities, thresholds):
    gaps = np.maximum(thresholds[:, None] - points @ weights, 0)
    return (gaps - np.maximum(thresholds[:, None] - points @ case.benchmark, 0)) @ probabilities


def moved(case, weights, random):
    """Spends the radius on a random part of the probability, in directions that hurt."""
    count, size = case.returns.shape
    parts = random.choice([0, 1e-3, 0.3, 1], count) / count
    aims = random.random((count, 1)) * case.benchmark - weights + random.normal(0, 0.02, size)
    if case.norm == 1:
        aims *= np.abs(aims) == np.abs(aims).max(axis=1, keepdims=True)
    elif case.norm != 2:
        aims = np.sign(aims)
    aims *= case.radius / max(parts @ np.linalg.norm(aims, case.norm, axis=1), 1e-9)
    ends = np.clip(case.returns + aims, *(case.box or (-np.inf, np.inf)))
    return np.vstack([case.returns, ends]), np.append(1 / count - parts, parts)


@everywhere
@pytest.mark.parametrize("seed", range(6))
def test_the_distribution_is_in_the_ball_and_attains_the_bound(client, norm, support, seed):
    case = setting(seed, norm, support, radius=[0.01, 0.3, 5][seed // 2], rows=15)
    weights = portfolio(case, seed)
    result = client.check(problem(case), weights)
    found = result.distribution
    points, shares = found.points.to_numpy(), found.probabilities
    assert (shares > 0).all()
    np.testing.assert_allclose(np.bincount(found.origins, shares), 1 / 15, 1e-12)
    distances = np.linalg.norm(points - case.returns[found.origins], norm, axis=1)
    assert shares @ distances <= case.radius * (1 + 1e-9)
    if case.box:
        np.testing.assert_allclose(points, np.clip(points, *case.box), 0, 1e-12)
    (attained,) = violations(case, weights, points, shares, np.array([result.threshold]))
    assert attained == pytest.approx(result.attained_violation, abs=1e-9)
    assert attained <= result.worst_violation <= attained * (1 + 1e-5) + 1e-7


@everywhere
@pytest.mark.parametrize("seed", range(3))
def test_no_explicit_adversary_beats_the_bound(client, norm, support, seed):
    case, random = setting(10 + seed, norm, support), np.random.default_rng(seed)
    weights = portfolio(case, seed)
    bound, best = client.check(problem(case), weights).worst_violation, 0.0
    for _ in range(300):
        points, shares = moved(case, weights, random)
        # For one distribution the violation peaks at one of the benchmark's outcomes.
        best = max(best, violations(case, weights, points, shares, points @ case.benchmark).max())
    assert 0.5 * bound < best <= bound


@everywhere
def test_the_bound_is_the_dual_programs_greatest_value(client, norm, support):
    case = setting(20, norm, support, rows=6)
    weights = portfolio(case, NORMS.index(norm) + SUPPORTS.index(support))
    result = client.check(problem(case), weights, profile_points=5)
    assert case.violation_at(weights, result.threshold) == pytest.approx(
        result.worst_violation, abs=1e-6
    )
    for threshold, profiled in result.profile["worst_case"].items():
        expected = case.violation_at(weights, threshold)
        assert expected <= result.worst_violation + 1e-7
        assert profiled == pytest.approx(expected, abs=2e-3 * result.worst_violation)


@pytest.mark.parametrize("seed", range(6))
def test_radius_zero_is_the_classic_test(client, seed):
    case = setting(seed, radius=0, rows=40)
    weights = portfolio(case, seed)
    gaps = violations(case, weights, case.returns, np.full(40, 1 / 40), case.outcomes)
    result = client.check(problem(case), weights)
    assert result.worst_violation == pytest.approx(max(gaps.max(), 0), abs=1e-12)


@pytest.mark.parametrize("radius", [0, 1, 1e9])
def test_the_benchmark_dominates_itself(client, radius):
    result = client.check(drssd.Problem(annual(), radius=radius), np.full(8, 1 / 8))
    assert result.dominates
    assert result.worst_violation == 0
