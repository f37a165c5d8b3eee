"""How the methods' values must relate, on seeded problems."""

from itertools import pairwise

import numpy as np
import pytest

import drssd
from tests.paper import cases

NOISE = 1e-7


def varied_problem(seed):
    """Seeds step through the norms, and then through the kinds of problem."""
    returns, index, _ = cases.with_index(seed)
    kinds = [
        {},
        {"support": drssd.Polyhedron(*cases.slanted_faces(returns, seed))},
        {"benchmark": [0.7, 0.5, -0.2], "min_weights": -0.5, "max_weights": 1.5, "half_life": 1.5},
        {"index": index, "slack": 0.45},
    ]
    return cases.small_problem(seed, norm=cases.NORMS[seed % 3], **kinds[seed // 3 % 4])


def seeds(quick, count):
    return [pytest.param(s, marks=() if s in quick else pytest.mark.slow) for s in range(count)]


@pytest.mark.parametrize("seed", seeds({4, 8, 9}, 12))
def test_the_bounds_are_in_order(client, seed):
    problem, sample = varied_problem(seed), {"points": 25, "thresholds": 15, "seed": seed}
    whole, cuts, exact, conic, turns = (
        client.solve(problem, drssd.Options(**asked))
        for asked in (
            {"method": "lower-lp", **sample},
            {"method": "lower-cuts", **sample},
            {"gap": 1e-6},
            {"method": "upper-conic"},
            {"method": "upper-sca", "max_iterations": 3},
        )
    )
    assert exact.termination == "optimal"
    assert whole.lower_bound == pytest.approx(cuts.lower_bound, abs=NOISE)
    assert cuts.lower_bound <= exact.upper_bound + NOISE
    assert exact.lower_bound <= conic.upper_bound + NOISE
    assert conic.upper_bound <= turns.upper_bound + NOISE
    for result in conic, turns:
        assert result.worst_violation <= problem.slack + result.violation_tolerance
        assert client.check(problem, result.weights).attained_violation <= result.worst_violation


def assert_never_improves(client, problems):
    results = [client.solve(problem, drssd.Options(gap=1e-5)) for problem in problems]
    assert {result.termination for result in results} == {"optimal"}
    assert all(a.lower_bound <= b.upper_bound + NOISE for a, b in pairwise(results))
    assert results[0].upper_bound < results[-1].lower_bound


@pytest.mark.parametrize("seed", seeds({0, 1, 2}, 9))
def test_the_optimum_never_improves_as_the_radius_grows(client, seed):
    problem = varied_problem(seed)
    assert_never_improves(client, [problem.replace(radius=r) for r in (0, 0.01, 0.1, 0.3, 3)])


@pytest.mark.parametrize("seed", seeds({0}, 6))
def test_the_optimum_never_improves_as_the_support_grows(client, seed):
    table = cases.market(seed)
    least, greatest = table.min(axis=0), table.max(axis=0)
    normals, bounds = cases.slanted_faces(table, seed)
    bounds[:6] -= 0.5
    supports = [
        drssd.Points(table),
        drssd.Points(np.vstack([table, (table + np.roll(table, 1, axis=0)) / 2])),
        drssd.Polyhedron(normals, bounds),
        "observed",
        drssd.Box(least - 1, greatest + 1),
        drssd.Box(lower=least - 1),
        "unbounded",
    ]
    problem = cases.small_problem(seed, norm=cases.NORMS[seed % 3], radius=0.5)
    assert_never_improves(client, [problem.replace(support=support) for support in supports])


def test_halving_the_intervals_never_worsens_the_upper_bound(client):
    bounds = [
        client.solve(
            cases.small_problem(0), drssd.Options(method="upper-conic", intervals=count)
        ).upper_bound
        for count in (1, 3, 6, 12, 24)
    ]
    assert all(coarse >= fine - NOISE for coarse, fine in pairwise(bounds))
    assert bounds[0] > bounds[-1] + 1e-3


@pytest.mark.parametrize("factor", [1e-4, 1e3])
def test_the_bounds_do_not_depend_on_the_unit(client, factor):
    asked = drssd.Options(method="lower-cuts", paired_method="upper-conic", intervals=6)
    usual = client.solve(cases.small_problem(2), asked)
    settings = {"radius": 0.2 * factor, "slack": 0.04 * factor, "support": "observed"}
    scaled = client.solve(
        drssd.Problem(cases.market(2) * factor, kind="returns", **settings), asked
    )
    assert scaled.lower_bound == pytest.approx(usual.lower_bound * factor, rel=1e-7)
    assert scaled.upper_bound == pytest.approx(usual.upper_bound * factor, rel=1e-7)
