"""The way in to the methods: a problem in the user's units, and its answer in the same."""

from dataclasses import replace
from math import inf

import numpy as np

from drssd_server.methods import notices
from drssd_server.methods.check import check
from drssd_server.methods.exact.method import solve_exact
from drssd_server.methods.instance import VIOLATION_TOLERANCE
from drssd_server.methods.mandate.objectives import relative_gap
from drssd_server.methods.outcome import Outcome
from drssd_server.methods.run import Run, known
from drssd_server.model.mandate import Constraints
from drssd_server.model.options import Method, Options
from drssd_server.model.problem import Problem
from drssd_server.model.result import Limit, OnProgress, Result, Termination

__all__ = ["check", "solve", "warm_up"]

_ASTRAY = 1e-5


def solve(problem: Problem, options: Options, on_progress: OnProgress | None = None) -> Result:
    run = Run(problem, options, on_progress)
    if options.method is Method.EXACT:
        outcome = solve_exact(run)
    else:
        from drssd_server.methods.paper.bounds import solve_bound

        outcome = solve_bound(run)
    result = _recomputed(run, outcome)
    said = (
        *notices.about_result(run, result),
        *run.notices,
        *notices.about_solvers(run.router),
        *notices.about_problem(run.instance),
    )
    return replace(result, notices=said, solve_seconds=run.elapsed)


def warm_up() -> None:
    """Loads the two usual solvers, so that a worker's first request is as quick as the rest."""
    returns = np.array([[1.0, -2.0], [-1.0, 3.0], [0.5, 1.0]])
    bounds = Constraints(np.zeros(2), np.ones(2))
    problem = Problem(("a", "b"), returns, bounds, np.full(2, 0.5), slack=0.01)
    for radius in 0.0, 0.1:
        solve(replace(problem, radius=radius), Options())


def _recomputed(run: Run, outcome: Outcome) -> Result:
    """Takes from the method its weights and proofs, and nothing that follows from them."""
    instance, unit, weights = run.instance, run.objective.unit, outcome.weights
    termination, limit = outcome.termination, outcome.limit
    value = mean = upper = inf
    if weights is not None:
        term = run.objective.term
        value = outcome.violation if term is None else term.value(weights)
        mean = float(instance.means @ weights)
        dominates = term is None or outcome.violation <= instance.slack + VIOLATION_TOLERANCE
        upper = value if dominates and run.feasible_set.holds(weights) else inf
    lower = min(outcome.lower, upper)
    # Only a portfolio that leans on the tolerance can be much better than a true lower bound.
    if outcome.violation <= instance.slack and outcome.lower - upper > _ASTRAY * (1 + abs(upper)):
        lower = -inf
    gap = relative_gap(lower, upper) if lower > -inf and upper < inf else inf
    if termination in (Termination.OPTIMAL, Termination.FEASIBLE) and upper == inf:
        return _recomputed(run, Outcome(Termination.NUMERICAL_ERROR, lower=outcome.lower))
    if termination is Termination.OPTIMAL and gap > run.options.gap:
        termination, limit = Termination.FEASIBLE, Limit.PRECISION
    return Result(
        termination=termination,
        assets=instance.problem.assets,
        limit=limit,
        weights=weights,
        objective=known(value * unit),
        expected_return=known(mean * instance.scale),
        lower_bound=known(lower * unit),
        upper_bound=known(upper * unit),
        gap=known(gap),
        worst_violation=known(outcome.violation * instance.scale),
        violation_tolerance=VIOLATION_TOLERANCE * instance.scale,
        least_slack=known(outcome.least_slack * instance.scale),
        conflicts=outcome.conflicts,
        backend="+".join(run.router.used),
        iterations=run.iterations,
        warm_start=outcome.warm_start,
        fallbacks=tuple(failed for failed, _ in run.router.fallbacks),
    )
