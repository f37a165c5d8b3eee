import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drssd
from drssd import Calibration, Grid, Problem, Walk
from tests.studies.markets import market

RETURNS = market(rows=100, seed=2)
WALK = Walk(train=40, test=20, costs=0.001)
GRID = Grid(radii=[0.1, 0.3], slacks=[0.01, 0.2], scaled=True)


def calibrate(client, problem, budget=0.05, grid=GRID, walk=WALK):
    calibration = Calibration(grid=grid, violation_budget=budget)
    return client.calibrate(problem, walk=walk, calibration=calibration)


@pytest.mark.parametrize(
    "mandate", [{}, {"previous_weights": np.full(5, 0.2), "max_turnover": 0.4}], ids=str
)
def test_a_candidates_record_is_its_backtest(client, mandate):
    problem = Problem(RETURNS, **mandate)
    record = calibrate(client, problem).candidates.loc[(0.3, 0.01)].drop("failed_folds")
    backtest = client.backtest(problem.replace(radius=0.3, slack=0.01), walk=WALK, scaled=True)
    assert record.to_dict() == approx(backtest.performance.loc["portfolio"].to_dict(), rel=0.02)


def test_the_choice_is_the_best_within_the_budget(client):
    problem = Problem(RETURNS)
    free = calibrate(client, problem, budget=10)
    table = free.candidates
    assert free.chosen == table["excess_return"].idxmax()

    budget = 0.99 * table.loc[free.chosen, "violation"]
    bound = calibrate(client, problem, budget)
    assert bound.chosen == table["excess_return"][table["violation"] <= budget].idxmax()
    assert bound.chosen != free.chosen
    assert bound.beats_benchmark and bound.within_budget

    deviation = np.std(RETURNS.iloc[60:].mean(axis=1))
    assert bound.fit_start == 60
    assert (bound.radius, bound.slack) == approx([each * deviation for each in bound.chosen])
    alone = client.solve(Problem(RETURNS.iloc[60:], radius=bound.radius, slack=bound.slack))
    assert bound.result.weights.equals(alone.weights)

    strict = calibrate(client, problem, budget=0.5 * table["violation"].min())
    assert strict.chosen == table["violation"].idxmin()
    assert not strict.within_budget and not strict.beats_benchmark
    assert "No radius and slack kept" in strict.notices[0]


def test_it_says_when_nothing_beats_the_benchmark(client):
    # Whichever asset led in one block trails in the next.
    lead = np.repeat([0.01, -0.01] * 2, 20)
    returns = market(rows=80, assets=2) * 0.2 + pd.DataFrame({"A0": lead, "A1": -lead}).values
    outcome = client.calibrate(Problem(returns), walk=Walk(train=20, test=20))
    assert outcome.within_budget and not outcome.beats_benchmark
    assert "Nothing beat the benchmark" in outcome.notices[0]
    assert outcome.result.weights.values == approx([0.5, 0.5], abs=1e-3)


def test_the_default_walk_expands_and_the_last_fit_sees_every_row(client):
    outcome = client.calibrate(Problem(RETURNS), calibration=Calibration(grid=GRID))
    spelt_out = calibrate(client, Problem(RETURNS), walk=Walk(train=50, test=10, expanding=True))
    assert (outcome.folds, outcome.fit_start) == (5, 0)
    assert outcome.candidates.equals(spelt_out.candidates)


def test_a_forecast_enters_only_the_final_solve(client):
    plain = calibrate(client, Problem(RETURNS))
    told = calibrate(client, Problem(RETURNS, expected_returns=[0.01, 0, 0, 0, 0]))
    assert told.candidates.equals(plain.candidates)
    assert told.result.weights["A0"] > 0.2 > plain.result.weights["A0"]


def test_a_candidate_that_fails_is_never_chosen(client):
    tilted = Problem(RETURNS, min_weights={"A4": 0.6})
    outcome = calibrate(client, tilted, grid=Grid(radii=[0.01], slacks=[0, 0.05]))
    assert outcome.candidates["failed_folds"].tolist() == [3, 0]
    assert outcome.chosen == (0.01, 0.05)

    hopeless = calibrate(client, tilted, grid=Grid(radii=[0.01], slacks=[0]))
    assert (hopeless.chosen, hopeless.result, hopeless.beats_benchmark) == (None, None, False)


def test_a_bad_budget_is_refused(client):
    with pytest.raises(drssd.InvalidInputError, match="violation_budget: must be above 0"):
        calibrate(client, Problem(RETURNS), budget=0)
