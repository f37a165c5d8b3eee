from itertools import pairwise

import numpy as np
import pytest

import drssd
from tests.paper import cases

both_methods = pytest.mark.parametrize("method", ["upper-conic", "upper-sca"])


@pytest.mark.parametrize(
    ("intervals", "value"),
    [(1, -10.65376), (2, -10.74882), (4, -10.85076), (8, -10.87129), (12, -10.96623)],
)
def test_reference_values_on_the_annual_table(client, intervals, value):
    asked = drssd.Options(method="upper-conic", intervals=intervals)
    result = client.solve(cases.annual_problem(), asked)
    assert (result.termination, result.lower_bound) == ("bound", None)
    # The references have five decimals, and were solved to about 1e-7 relative.
    assert result.upper_bound == result.objective == pytest.approx(value, abs=6e-6)
    assert result.worst_violation <= 1e-4


@pytest.mark.parametrize(("intervals", "value"), [(10, 0.30214), (11, 0.30114), (12, 0.30031)])
def test_reference_values_on_the_two_asset_example(client, intervals, value):
    asked = drssd.Options(method="upper-conic", intervals=intervals)
    result = client.solve(cases.two_assets(1e-5, 1e-5), asked)
    assert result.upper_bound == pytest.approx(value, abs=6e-6)


@pytest.mark.slow
def test_algorithm_2_gets_past_its_small_first_step(client):
    events, asked = [], drssd.Options(method="upper-sca")
    result = client.solve(cases.annual_problem(), asked, on_progress=events.append)
    assert events[0].upper_bound == pytest.approx(-10.653409, abs=1e-3)
    assert (result.limit, result.upper_bound) == (None, pytest.approx(-10.96623, abs=6e-6))


def test_each_round_is_an_event_and_a_start_is_used(client):
    problem, events = cases.small_problem(0), []
    asked = {"method": "upper-sca", "intervals": 6}
    result = client.solve(problem, drssd.Options(**asked), on_progress=events.append)
    assert [event.iteration for event in events] == list(range(1, result.iterations + 1))
    assert all(a.upper_bound >= b.upper_bound for a, b in pairwise(events))
    assert events[0].upper_bound - 1e-4 > events[-1].upper_bound == result.upper_bound

    cold = client.solve(problem, drssd.Options(**asked, max_iterations=1))
    assert (cold.limit, cold.upper_bound) == ("iterations", events[0].upper_bound)
    warm = drssd.Options(**asked, max_iterations=1, start_weights=result.weights)
    assert client.solve(problem, warm).upper_bound == pytest.approx(result.upper_bound, abs=1e-6)


def test_solver_tolerance_does_not_pass_for_dominance_in_a_tiny_ball(client):
    result = client.solve(cases.two_assets(1e-5, 0), drssd.Options(method="upper-conic"))
    assert result.upper_bound == pytest.approx(0.5, abs=1e-4)


@both_methods
def test_a_split_too_coarse_for_any_portfolio_is_not_called_infeasible(client, method):
    returns, index, _ = cases.with_index(4)
    problem = drssd.Problem(returns, index=index, kind="returns", support="observed", radius=0.5)
    problem = problem.replace(slack=client.solve(problem).least_slack)
    result = client.solve(problem, drssd.Options(method=method, intervals=1))
    assert (result.termination, result.weights) == ("no_solution", None)
    assert "more intervals" in " ".join(result.notices)


@both_methods
def test_with_no_time_the_benchmark_stands(client, method):
    result = client.solve(cases.annual_problem(), drssd.Options(method=method, time_limit=1e-6))
    assert (result.termination, result.limit, result.worst_violation) == ("bound", "time", 0)
    np.testing.assert_array_equal(result.weights, 1 / 8)
