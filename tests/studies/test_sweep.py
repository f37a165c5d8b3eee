import asyncio

import numpy as np
import pytest
from pytest import approx

import drssd
from drssd import Calibration, Grid, Problem, Walk
from tests.datasets import annual
from tests.studies.markets import index_of, market, without_times

RETURNS = market(rows=60)


def test_each_point_is_the_optimum_of_its_own_solve(client):
    problem = Problem(annual())
    sweep = client.sweep(problem, grid=Grid(radii=[1, 0.1], slacks=[0.2, 0.01, 0.05]))
    pairs = [(point.radius, point.slack) for point in sweep.points]
    assert pairs == [(radius, slack) for radius in (0.1, 1) for slack in (0.01, 0.05, 0.2)]
    for point in sweep.points:
        alone = client.solve(problem.replace(radius=point.radius, slack=point.slack))
        active = annual() @ point.result.weights - annual().mean(axis=1)
        assert point.result.termination == "optimal"
        assert point.result.objective == approx(alone.objective, rel=1e-4)
        assert point.result.worst_violation <= point.slack + point.result.violation_tolerance
        assert (point.excess_return, point.tracking_error) == approx(
            (active.mean(), np.std(active))
        )
    assert sweep.table.loc[(1, 0.2), "objective"] == approx(-10.884411, rel=1e-4)


def test_the_default_grid_is_scaled_and_shows_a_price(client):
    seen = []
    sweep = client.sweep(Problem(RETURNS, radius=1), on_progress=seen.append)
    deviation = np.std(RETURNS.mean(axis=1))
    assert sweep.deviation == approx(deviation)
    assert sweep.table.loc[(0.1, 0.02), ["radius", "slack"]].tolist() == approx(
        [0.1 * deviation, 0.02 * deviation]
    )
    excess = sweep.table["excess_return"].unstack().to_numpy()
    assert excess.shape == (4, 5)
    assert (np.diff(excess, axis=0) < 1e-6).all() and (np.diff(excess, axis=1) > -1e-6).all()
    assert excess[0, -1] > excess[-1, -1] > 0
    assert seen and {each.total for each in seen} == {20}
    assert [each.done for each in seen] == sorted({each.done for each in seen})
    assert any("took the place" in notice for notice in sweep.notices)


def test_scaled_slack_copes_with_an_index_and_plain_slack_reports_it(client):
    problem = Problem(RETURNS, index=index_of(RETURNS))
    scaled = client.sweep(problem, grid=Grid(radii=[0.1, 0.3], slacks=[0, 0.02], scaled=True))
    assert all(point.result.weights is not None for point in scaled.points)
    least = scaled.points[2]
    plain = client.sweep(problem, grid=Grid(radii=[least.radius], slacks=[0.99 * least.slack]))
    assert plain.points[0].result.termination == "infeasible"
    assert plain.points[0].result.least_slack == approx(least.slack, rel=2e-3)
    assert plain.table["excess_return"].isna().all()


def test_results_do_not_depend_on_the_number_of_workers(client):
    async def on_one_worker():
        async with drssd.aio.local(workers=1) as other:
            return await other.sweep(Problem(RETURNS))

    alone = asyncio.run(on_one_worker())
    assert without_times(alone) == without_times(client.sweep(Problem(RETURNS)))


GRID = Grid(radii=[0.1], slacks=[0.01, 0.05], scaled=True)
WALK = Walk(train=40, test=10)


@pytest.mark.parametrize(
    ("kind", "settings", "fits"),
    [
        ("sweep", {"grid": GRID}, 2),
        ("backtest", {"walk": WALK}, 4),
        ("backtest", {"walk": Walk(train=20, test=10), "calibration": Calibration(grid=GRID)}, 8),
        ("calibrate", {"walk": WALK, "calibration": Calibration(grid=GRID)}, 5),
    ],
)
def test_a_job_gives_what_a_call_gives(client, address, kind, settings, fits):
    problem, seen = Problem(RETURNS), []

    async def as_job():
        async with drssd.aio.connect(address) as other:
            job = await getattr(other, f"submit_{kind}")(problem, **settings)
            return job, await other.wait_job(job, on_progress=seen.append)

    job, stored = asyncio.run(as_job())
    direct = getattr(client, kind)(problem, **settings, on_progress=seen.append)
    assert job.kind == kind
    assert without_times(stored) == without_times(direct)
    assert seen and all(0 < each.done <= each.total == fits for each in seen)


def test_a_cancelled_study_leaves_the_workers_free(client):
    def give_up(progress):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        client.calibrate(
            Problem(market(rows=900)), walk=Walk(train=50, test=1), on_progress=give_up
        )
    assert client.solve(Problem(RETURNS), timeout=60).termination == "optimal"


@pytest.mark.parametrize(
    ("grid", "error", "words"),
    [
        (Grid(radii=[0.1, -1]), drssd.InvalidInputError, "grid.radii: must not be negative"),
        (Grid(slacks=[np.nan]), drssd.InvalidInputError, "must be a finite number"),
        (Grid(slacks=[1, 2, 1]), drssd.InvalidInputError, "has 1 twice"),
        (Grid(radii=[]), drssd.InvalidInputError, "is empty"),
        (Grid(radii=np.arange(81)), drssd.errors.TooLargeError, "405 points"),
    ],
)
def test_a_bad_grid_is_refused(client, grid, error, words):
    with pytest.raises(error, match=words):
        client.sweep(Problem(RETURNS), grid=grid)


def test_a_refusal_by_a_worker_ends_the_study(client):
    with pytest.raises(drssd.InvalidInputError, match="nonesuch"):
        client.sweep(Problem(RETURNS), drssd.Options(backend="nonesuch"))
