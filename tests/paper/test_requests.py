"""A lower and an upper bound together, and what the paper's methods refuse."""

import numpy as np
import pytest

import drssd
from drssd.errors import TooLargeError
from tests.paper import cases

METHODS = ["lower-lp", "lower-cuts", "upper-sca", "upper-conic"]
LOWER = {"points": 20, "thresholds": 15}
UPPER = {"intervals": 4}


def alone(method):
    return drssd.Options(method=method, **LOWER if method.startswith("lower") else UPPER)


@pytest.mark.parametrize(
    "pair",
    [
        ("lower-cuts", "upper-conic"),
        pytest.param(("upper-sca", "lower-lp"), marks=pytest.mark.slow),
    ],
)
def test_a_pair_gives_both_bounds_the_papers_gap_and_the_upper_portfolio(client, pair):
    problem, events = cases.small_problem(3), []
    lower, upper = (client.solve(problem, alone(method)) for method in sorted(pair))
    asked = drssd.Options(method=pair[0], paired_method=pair[1], **LOWER, **UPPER)
    result = client.solve(problem, asked, on_progress=events.append)
    assert (result.lower_bound, result.upper_bound) == (lower.lower_bound, upper.upper_bound)
    assert result.gap == pytest.approx(abs(upper.upper_bound / lower.lower_bound - 1))
    np.testing.assert_array_equal(result.weights, upper.weights)
    assert len(events) == lower.iterations + upper.iterations
    assert (events[0].upper_bound, events[-1].gap) == (None, result.gap)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("support", "complaint"),
    [
        ("unbounded", "no lower or upper limit; choose the observed support"),
        (drssd.Box(lower=-100), "no upper limit; give the box both sides"),
        (drssd.Polyhedron([[1.0, 1, 1]], [50.0]), "no lower limit; add inequalities"),
    ],
)
def test_the_benchmarks_range_must_be_bounded(client, method, support, complaint):
    with pytest.raises(drssd.InvalidInputError, match=f"{method} needs.*{complaint}"):
        client.solve(cases.small_problem(0, support=support), drssd.Options(method=method))


@pytest.mark.parametrize(
    "changes",
    [
        {"support": drssd.Box(-20, [20, 20, np.inf]), "benchmark": [0.5, 0.5, 0]},
        {"support": drssd.Polyhedron([[1.0, 1, 1], [-1, -1, -1]], [15.0, 15.0])},
    ],
)
def test_a_support_may_be_open_where_the_benchmark_does_not_reach(client, changes):
    problem = cases.small_problem(0, **changes)
    asked = drssd.Options(method="lower-cuts", paired_method="upper-conic")
    result, exact = client.solve(problem, asked), client.solve(problem)
    assert result.lower_bound <= exact.upper_bound + 1e-8
    assert exact.lower_bound <= result.upper_bound + 1e-8


def test_a_finite_support_has_no_split(client):
    problem = cases.small_problem(0, support=drssd.Points(cases.market(0)))
    with pytest.raises(drssd.InvalidInputError, match=r"needs a box or a polyhedron.*lower-lp"):
        client.solve(problem, drssd.Options(method="upper-conic"))


@pytest.mark.parametrize(
    ("asked", "advice"),
    [
        ({"method": "lower-lp", "points": 5000, "thresholds": 5000}, "use lower-cuts"),
        ({"method": "lower-cuts", "points": 10**6, "thresholds": 10**6}, "the exact method"),
        ({"method": "upper-sca", "intervals": 10**5}, "fewer intervals, or the exact method"),
        ({"method": "lower-cuts", "paired_method": "upper-conic", "intervals": 10**5}, "fewer"),
    ],
)
def test_too_large_a_program_is_refused_before_any_round(client, asked, advice):
    events = []
    with pytest.raises(TooLargeError, match=rf"about [\d,]+ coefficients.*{advice}"):
        client.solve(cases.annual_problem(), drssd.Options(**asked), on_progress=events.append)
    assert not events


@pytest.mark.parametrize("method", ["lower-lp", "lower-cuts"])
def test_an_infeasible_relaxation_gives_the_least_slack(client, method):
    problem = cases.small_problem(0, min_weights=[0, 0, 0.9])
    result = client.solve(problem, alone(method))
    assert (result.termination, result.conflicts) == ("infeasible", ("slack",))
    assert result.least_slack == pytest.approx(client.solve(problem).least_slack)
