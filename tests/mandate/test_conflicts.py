import numpy as np
import pytest

import drssd
from tests.mandate.models import HELD, LOADINGS, Market

MARKET = Market.of()
STOCKS = ["Value", "Growth"]
# Limits that can all be met, and must never be blamed.
BYSTANDERS = {
    "max_active_weights": 0.9,
    "factor_exposures": {"Beta": drssd.LinearLimit(LOADINGS, lower=-20, upper=20)},
}
CASES = {
    "floors past the budget": (
        {"min_weights": 0.25},
        {"min_weights", "budget"},
        "minimum weights (min_weights) add up to 1.25, more than the budget, which is 1.",
    ),
    "caps short of the budget": (
        {"max_weights": 0.15, "budget": (0.9, 1.0)},
        {"max_weights", "lower limit of budget"},
        "add up to only 0.75, less than the lower limit of budget, which is 0.9.",
    ),
    "a sector floor past its caps": (
        {"max_weights": 0.25, "groups": {"Stocks": drssd.Group(STOCKS, lower=0.6)}},
        {"max_weights", "lower limit of group 'Stocks'"},
        "only 0.5 over the 2 assets concerned, less than the lower limit of group 'Stocks'",
    ),
    "an active floor above a cap": (
        {"max_weights": {"Gold": 0.1}, "min_active_weights": -0.05},
        {"min_active_weights of Gold", "max_weights of Gold"},
        "puts Gold at 0.15 or more, but max_weights puts it at 0.1 or less",
    ),
    "two sector floors": (
        {
            "groups": {
                "Stocks": drssd.Group(STOCKS, lower=0.7),
                "Metals": drssd.Group(["Gold"], upper=0.5),
                "Debt": drssd.Group(["Bills", "Bonds"], lower=0.4),
            }
        },
        {"budget", "lower limit of group 'Stocks'", "lower limit of group 'Debt'", "min_weights"},
        "together; loosen one of them",
    ),
    "too little turnover": (
        {
            "previous_weights": HELD,
            "max_turnover": 0.1,
            "groups": {"Stocks": drssd.Group(STOCKS, lower=0.5)},
        },
        {"max_turnover", "lower limit of group 'Stocks'"},
        "max_turnover",
    ),
    "a return that tracking forbids": (
        {"max_tracking_error": 0.05, "min_return": 1.0},
        {"max_tracking_error", "min_return"},
        "max_tracking_error and min_return",
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["exact", "lower-cuts", "upper-conic"])
def test_a_conflict_names_its_constraints_and_no_others(client, method, case):
    limits, names, sentence = CASES[case]
    problem = MARKET.problem(radius=0.1, slack=0.1, support="observed", **BYSTANDERS, **limits)
    result = client.solve(problem, drssd.Options(method=method))
    assert (result.termination, result.weights, result.least_slack) == ("infeasible", None, None)
    assert set(result.conflicts) == names
    assert sentence in " ".join(result.notices)


@pytest.mark.parametrize("bounds", [{"min_weights": 0.2}, {"max_weights": 0.2}])
def test_bounds_that_just_meet_the_budget_are_no_conflict(client, bounds):
    result = client.solve(MARKET.problem(benchmark=HELD, slack=5, **bounds))
    assert result.termination == "optimal"
    np.testing.assert_allclose(result.weights, 0.2, atol=1e-9)


@pytest.mark.parametrize("radius", [0, 0.1])
def test_where_dominance_is_the_cause_the_least_slack_is_given(client, radius):
    problem = MARKET.problem(radius=radius, groups={"Metals": drssd.Group(["Gold"], lower=0.5)})
    result = client.solve(problem)
    assert (result.termination, result.conflicts) == ("infeasible", ("slack",))
    assert client.solve(problem.replace(slack=result.least_slack)).weights is not None
    assert client.solve(problem.replace(slack=0.999 * result.least_slack)).conflicts == ("slack",)
