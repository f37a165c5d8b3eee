import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drssd
from drssd import Calibration, Grid, Problem, Walk
from tests.datasets import annual
from tests.studies.markets import account, index_of, market, violation, worst_drawdown

RETURNS = market()
EQUAL = np.full(5, 0.2)
WALK = Walk(train=40, test=15)
SPANS = [(40, 55), (55, 70), (70, 85), (85, 90)]
ROBUST = {"radius": 0.002, "slack": 0.0005}
SMALL = Calibration(grid=Grid(radii=[0, 0.2], slacks=[0.01, 0.05], scaled=True))


def weights_of(backtest):
    return [fold.weights.to_numpy() for fold in backtest.folds]


@pytest.mark.parametrize(
    ("mandate", "expanding"),
    [({}, False), ({"budget": 0.9, "min_weights": -0.1, "slack": 0.002}, True)],
    ids=["rolling", "expanding with cash and shorts"],
)
def test_figures_match_a_separate_calculation(client, mandate, expanding):
    costs, start = np.linspace(0.001, 0.003, 5), np.array([0.6, 0.4, 0, 0, 0])
    problem = Problem(RETURNS, previous_weights=start, **ROBUST | mandate)
    walk = Walk(train=40, test=15, expanding=expanding, costs=costs)
    options = drssd.Options(gap=1e-7)
    backtest = client.backtest(problem, options, walk=walk)

    fitted = [RETURNS.iloc[0 if expanding else first - 40 : first] for first, _ in SPANS]
    ours = [client.solve(problem.replace(returns=rows), options).weights.values for rows in fitted]
    plain = Grid(radii=[0], slacks=[0], scaled=True)
    classic = [
        client.sweep(problem.replace(returns=rows), options, grid=plain).points[0].result.weights
        for rows in fitted
    ]
    classic = [weights.to_numpy() for weights in classic]
    blend = [
        EQUAL + min(1, np.std(rows @ (one - EQUAL)) / np.std(rows @ (two - EQUAL))) * (two - EQUAL)
        for rows, one, two in zip(fitted, ours, classic, strict=True)
    ]
    assert [(fold.hold_start, fold.hold_stop) for fold in backtest.folds] == SPANS
    assert np.array(weights_of(backtest)) == approx(np.array(ours), abs=1e-9)
    assert list(backtest.returns.index) == list(RETURNS.index[40:])

    theirs, _ = account(RETURNS.values, SPANS, [EQUAL] * 4, costs)
    deviations = [np.std(rows @ EQUAL) for rows in fitted]
    lengths = [15, 15, 15, 5]
    tracks = {"portfolio": ours, "benchmark": [EQUAL] * 4, "classic": classic, "blend": blend}
    for name, targets in tracks.items():
        held = None if name == "benchmark" else start
        earned, turnovers = account(RETURNS.values, SPANS, targets, costs, held)
        violations = [
            violation(earned[first - 40 : stop - 40], theirs[first - 40 : stop - 40]) / deviation
            for (first, stop), deviation in zip(SPANS, deviations, strict=True)
        ]
        expected = {
            "mean_return": earned.mean(),
            "excess_return": (earned - theirs).mean(),
            "standard_error": (earned - theirs).std(ddof=1) / np.sqrt(50),
            "tracking_error": (earned - theirs).std(),
            "violation": np.average(violations, weights=lengths),
            "pooled_violation": violation(earned, theirs) / np.average(deviations, weights=lengths),
            "turnover": np.mean(turnovers),
            "max_drawdown": worst_drawdown(earned),
            "final_wealth": np.prod(1 + earned),
        }
        assert backtest.returns[name].to_numpy() == approx(earned, abs=1e-9)
        assert backtest.performance.loc[name].to_dict() == approx(expected, abs=1e-8)
        assert backtest.wealth[name].iloc[-1] == approx(expected["final_wealth"])
        assert backtest.drawdown[name].max() == approx(expected["max_drawdown"])
        if name == "portfolio":
            assert [fold.violation for fold in backtest.folds] == approx(violations, abs=1e-8)
            assert [fold.turnover for fold in backtest.folds] == approx(turnovers)
    assert backtest.performance["tracking_error"].round(6).nunique() >= 3


@pytest.mark.parametrize(
    ("mandate", "settings"),
    [
        ({"radius": 0.1, "slack": 0.02, "support": "observed"}, {"scaled": True}),
        ({"radius": 0.1, "slack": 0.02, "index": "Index", "half_life": 20}, {"scaled": True}),
        ({**ROBUST, "previous_weights": EQUAL, "transaction_costs": 0.001}, {}),
        ({}, {"calibration": SMALL}),
    ],
    ids=["scaled on the observed box", "index", "costs", "calibrated"],
)
def test_later_data_never_change_an_earlier_fold(client, mandate, settings):
    table = RETURNS.assign(Index=index_of(RETURNS)) if "index" in mandate else RETURNS
    if "support" in mandate:
        table = table.iloc[:, 2:]  # Solves on the box are slow.
    changed = table.copy()
    changed.iloc[70:] = -3 * table.iloc[70:].to_numpy()[:, ::-1]
    walk = Walk(train=30, test=10, expanding="calibration" in settings)
    before, after = (
        client.backtest(Problem(each, **mandate), walk=walk, **settings)
        for each in (table, changed)
    )
    earlier = before.weights.index <= table.index[70]
    assert earlier.sum() >= 2
    pd.testing.assert_frame_equal(before.weights[earlier], after.weights[earlier], check_exact=True)
    assert before.returns[: table.index[69]].equals(after.returns[: table.index[69]])
    assert not np.allclose(before.weights[~earlier], after.weights[~earlier], atol=1e-3)


def test_a_calibrated_fold_is_a_calibration_on_the_rows_before_it(client):
    walk = Walk(train=30, test=12, costs=0.001)
    backtest = client.backtest(Problem(RETURNS), walk=walk, calibration=SMALL)
    assert [fold.hold_start for fold in backtest.folds] == [66, 78]
    for fold in backtest.folds:
        past = Problem(RETURNS.iloc[: fold.hold_start])
        alone = client.calibrate(past, walk=walk, calibration=SMALL)
        assert (fold.radius, fold.slack) == (alone.radius, alone.slack)
        assert fold.weights.equals(alone.result.weights)


def test_probabilities_are_cut_to_each_window(client):
    chances = np.random.default_rng(3).dirichlet(np.ones(90))
    last = client.backtest(Problem(RETURNS, probabilities=chances, **ROBUST), walk=WALK).folds[-1]
    part = chances[45:85] / chances[45:85].sum()
    alone = client.solve(Problem(RETURNS.iloc[45:85], probabilities=part, **ROBUST))
    assert last.weights.values == approx(alone.weights.values, abs=1e-6)


def test_turnover_is_limited_from_the_drifted_weights(client):
    problem = Problem(RETURNS, previous_weights=EQUAL, max_turnover=0.1, slack=0.01)
    backtest = client.backtest(problem, walk=WALK)
    _, turnovers = account(RETURNS.values, SPANS, weights_of(backtest), 0, EQUAL)
    assert turnovers == approx([0.1] * 4, abs=1e-6)


def test_a_failed_fold_is_recorded_and_does_not_trade(client):
    returns = RETURNS + 0.01
    returns.iloc[20:40] -= 0.05
    problem = Problem(returns, min_return=0, **ROBUST)
    backtest = client.backtest(problem, walk=Walk(train=20, test=20, costs=0.01))
    first, failed, *later = backtest.folds
    assert (failed.termination, failed.turnover) == ("infeasible", 0)
    assert "infeasible" in failed.failure
    assert [fold.failure for fold in (first, *later)] == [None] * 3
    grown = first.weights * (1 + returns.iloc[20:40]).prod()
    assert failed.weights.values == approx(grown.values / grown.sum())
    assert any("portfolio had no solution in 1 of 4 folds" in each for each in backtest.notices)


@pytest.mark.parametrize("index", [None, index_of(RETURNS)], ids=["weights", "index"])
def test_failing_from_the_start_holds_the_benchmark(client, index):
    problem = Problem(RETURNS, index=index, min_return=0.5)
    backtest = client.backtest(problem, walk=Walk(train=60, test=30))
    assert backtest.folds[0].failure
    assert backtest.returns["portfolio"].equals(backtest.returns["benchmark"])


def test_an_index_is_held_as_it_is_and_scaled_slack_starts_where_it_is_feasible(client):
    index = index_of(RETURNS)
    problem = Problem(RETURNS, index=index, radius=0.3, slack=0)
    backtest = client.backtest(problem, walk=Walk(train=40, test=25, costs=0.01), scaled=True)
    assert backtest.returns["benchmark"].values == approx(index.values[40:])
    assert all(fold.failure is None and fold.slack > 0 for fold in backtest.folds)


def test_percent_and_decimals_give_the_same_wealth(client):
    decimal, percent = (
        client.backtest(
            Problem(RETURNS * whole, radius=0.1, slack=0.02),
            walk=Walk(train=40, test=25, costs=0.002 * whole),
            scaled=True,
        )
        for whole in (1, 100)
    )
    assert (decimal.unit, percent.unit) == ("decimal", "percent")
    assert percent.wealth.values == approx(decimal.wealth.values, abs=1e-4)
    assert percent.returns.values == approx(100 * decimal.returns.values, abs=1e-3)


def test_doubtful_units_are_asked_for(client):
    problem = Problem(annual() / 100)
    with pytest.raises(drssd.InvalidInputError, match="decimal or percent"):
        client.backtest(problem, walk=Walk(train=15, test=7))
    assert client.backtest(problem, walk=Walk(train=15, test=7, unit="decimal")).unit == "decimal"


def test_ruin_ends_at_no_wealth(client):
    returns = RETURNS.copy()
    returns.iloc[:40, 4] += 0.05
    returns.iloc[45, 4] = -0.9
    problem = Problem(returns, min_weights=-1, max_weights=3, slack=1)
    backtest = client.backtest(problem, walk=WALK)
    assert (backtest.wealth["portfolio"].iloc[5:] == 0).all()
    assert backtest.performance.loc["portfolio", "max_drawdown"] == 1
    assert np.isfinite(backtest.performance.values).all()
    assert "The portfolio lost all of its capital." in backtest.notices


@pytest.mark.parametrize(
    ("mandate", "settings", "field", "words"),
    [
        ({}, {"walk": Walk(train=90, test=5)}, "walk.train", "leaves none of the 90"),
        ({}, {"walk": Walk(train=40)}, "walk", "needs train and test"),
        ({}, {"walk": Walk(train=40, test=0)}, "test", "must be from 1"),
        ({}, {"walk": (40, 10)}, "walk", "give a drssd.Walk"),
        ({}, {"walk": Walk(train=40, test=5, costs=-1)}, "walk.costs", "must not be negative"),
        ({}, {"walk": Walk(train=60, test=10), "calibration": SMALL}, "walk", "watches 3 folds"),
        ({"expected_returns": 0.01}, {}, "problem.expected_returns", "look ahead"),
        ({"probabilities": [0] * 40 + [0.02] * 50}, {}, "problem.probabilities", "rows 1 to 40"),
        (
            {"returns": RETURNS * 100},
            {"walk": Walk(train=40, test=5, unit="decimal")},
            "unit",
            "were read as 'percent'",
        ),
        (
            {"returns": RETURNS.replace(RETURNS.iloc[80, 0], -1.5)},
            {},
            "walk.unit",
            "more than everything",
        ),
        (
            {"returns": market(rows=10_100, assets=2)},
            {"walk": Walk(train=2, test=1)},
            "walk",
            "needs 20,196 solves",
        ),
    ],
)
def test_bad_input_names_the_cause(client, mandate, settings, field, words):
    with pytest.raises(drssd.InvalidInputError, match=words) as refusal:
        client.backtest(Problem(**{"returns": RETURNS} | mandate), **{"walk": WALK} | settings)
    assert refusal.value.field == field
