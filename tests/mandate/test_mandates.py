import cvxpy as cp
import numpy as np
import pytest

import drssd
from tests import plain
from tests.mandate import models
from tests.mandate.models import CONSTRAINTS, OBJECTIVES, Market

TIGHT = drssd.Options(gap=1e-6)
EVEN, UNEVEN = Market.of(), Market.of(10.0 ** -np.array([0, 9, 1, 0, 14, 2, 1, 0, 30, 5, 1, 0]))
MANDATES = {name: settings for name, (settings, _) in (OBJECTIVES | CONSTRAINTS).items()}


def formula_of(name):
    settings = MANDATES[name]
    return OBJECTIVES.get(name, OBJECTIVES.get(settings.get("objective", "max-return")))[1]


def classic_optimum(market, name, slack):
    weights = cp.Variable(5)
    rules = [*models.usual_rules(weights, MANDATES[name]), *market.dominance(weights, slack)]
    if name in CONSTRAINTS:
        rules.append(CONSTRAINTS[name][1](market, weights) <= 0)
    return plain.minimum(formula_of(name)(market, weights), rules)


def assert_obeys(market, name, result):
    """Recomputes the objective and the constraints from the weights alone."""
    weights = result.weights.to_numpy()
    floors, caps, *budget = models.usual_rules(cp.Constant(weights), MANDATES[name])
    assert floors.violation().max() == caps.violation().max() == 0
    assert all(side.violation() <= 1e-9 for side in budget)
    if name in CONSTRAINTS:
        assert models.value_at(CONSTRAINTS[name][1], market, weights) <= 1e-7
    value = models.value_at(formula_of(name), market, weights)
    assert result.objective == pytest.approx(value, abs=1e-7)
    assert result.expected_return == pytest.approx(market.mean(weights))


@pytest.mark.parametrize("name", MANDATES)
@pytest.mark.parametrize("market", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_at_radius_0_the_optimum_is_an_independent_models(client, market, name):
    result = client.solve(market.problem(slack=0.02, **MANDATES[name]), TIGHT)
    assert result.termination == "optimal"
    assert result.objective == pytest.approx(classic_optimum(market, name, 0.02), abs=1e-6)
    assert_obeys(market, name, result)
    for rule in market.dominance(cp.Constant(result.weights.to_numpy()), result.worst_violation):
        assert rule.violation() == 0
    if name in CONSTRAINTS and market is EVEN:
        assert models.value_at(CONSTRAINTS[name][1], market, result.weights) > -1e-5


def robust(name, market=EVEN, **changes):
    settings = {"radius": 0.05, "slack": 0.02, "support": "observed"}
    return market.problem(**settings | MANDATES[name] | changes)


def assert_bracketed(client, market, name, lower, upper, **settings):
    problem = robust(name, market)
    exact = client.solve(problem)
    below = client.solve(problem, drssd.Options(method=lower, points=16, thresholds=14))
    above = client.solve(problem, drssd.Options(method=upper, intervals=8, **settings))
    assert (exact.termination, below.termination, above.termination) == ("optimal", *["bound"] * 2)
    assert classic_optimum(market, name, 0.02) - 1e-6 <= below.lower_bound
    assert below.lower_bound <= exact.upper_bound + 1e-7
    assert exact.lower_bound <= above.upper_bound + 1e-7
    for result in exact, below, above:
        assert_obeys(market, name, result)


@pytest.mark.parametrize("name", MANDATES)
def test_in_a_ball_the_papers_bounds_bracket_the_exact_optimum(client, name):
    assert_bracketed(client, EVEN, name, "lower-cuts", "upper-conic")


@pytest.mark.slow
@pytest.mark.parametrize("name", MANDATES)
def test_so_do_its_other_two_with_very_uneven_probabilities(client, name):
    start = client.solve(robust(name, UNEVEN), drssd.Options(method="upper-conic", intervals=8))
    settings = {"max_iterations": 1, "start_weights": start.weights}
    assert_bracketed(client, UNEVEN, name, "lower-lp", "upper-sca", **settings)


@pytest.mark.parametrize("market", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_the_least_violation_at_radius_0(client, market):
    floors = np.array([0, 0, 0, 0.1, 0.5])
    result = client.solve(market.problem(objective="min-violation", min_weights=floors), TIGHT)
    (weights, rules), level = plain.long_only(5), cp.Variable()
    least = plain.minimum(level, [*rules, weights >= floors, *market.dominance(weights, level)])
    assert result.termination == "optimal"
    assert result.objective == result.worst_violation == pytest.approx(least, abs=1e-6)
    assert least > 0.01


@pytest.mark.parametrize("pair", [("lower-cuts", "upper-conic"), ("lower-lp", "upper-sca")])
def test_the_least_violation_in_a_ball_is_bracketed(client, pair):
    problem = robust("max-return", objective="min-violation", min_weights=[0, 0, 0, 0.1, 0.5])
    exact = client.solve(problem)
    asked = {"points": 16, "thresholds": 14, "intervals": 4, "max_iterations": 12}
    bounds = client.solve(problem, drssd.Options(method=pair[0], paired_method=pair[1], **asked))
    assert exact.termination == "optimal"
    assert 0.5 * exact.objective < bounds.lower_bound <= exact.objective + 1e-7
    assert exact.lower_bound <= bounds.upper_bound == bounds.worst_violation


def test_probabilities_act_as_repeated_rows_and_a_half_life_as_probabilities(client):
    returns, settings = EVEN.returns[:5], {"kind": "returns", "radius": 0.1, "slack": 0.02}
    counts = np.array([1, 2, 4, 8, 16])
    repeated, weighted, decaying = (
        client.solve(problem, drssd.Options(gap=1e-6)).objective
        for problem in (
            drssd.Problem(returns.repeat(counts, axis=0), **settings),
            drssd.Problem(returns, probabilities=counts / 31, **settings),
            drssd.Problem(returns, half_life=1, **settings),
        )
    )
    assert [weighted, decaying] == pytest.approx([repeated] * 2, rel=2e-6)


def test_tracking_error_is_measured_against_an_index_too(client):
    index = EVEN.returns @ models.HELD - 0.3 + 0.2 * np.sin(np.arange(12))
    result = client.solve(EVEN.problem(index=index, slack=1, objective="min-tracking-error"), TIGHT)
    weights, rules = plain.long_only(5)
    least = plain.minimum(cp.std(EVEN.returns @ weights - index), rules)
    assert result.objective == pytest.approx(least, abs=1e-6)
    assert result.objective == pytest.approx(np.std(EVEN.returns @ result.weights - index))
