"""The requests of load.py, and how their answers are judged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import drssd
from drssd.errors import DeadlineError, InvalidInputError, OverloadedError, WorkerError

# A request that takes longer than this has hung.
PATIENCE_SECONDS = 120.0
VARIANTS = 8

Answer = tuple[str, list[float]]
"""A verdict, and the figures that go with it."""


@cache
def annual(variant: int) -> drssd.Problem:
    """The variants have different optima, so an answer sent to the wrong caller is a wrong one."""
    path = Path(__file__).resolve().parents[1] / "examples" / "annual_returns.csv"
    returns = pd.read_csv(path, index_col="Year")
    return drssd.Problem(returns, radius=0.1, slack=0.01 + 0.002 * variant)


@cache
def daily(variant: int) -> drssd.Problem:
    """A year of 30 assets with one common factor and fat tails."""
    noise = np.random.default_rng(variant).standard_t(4, size=(250, 31))
    return drssd.Problem(0.002 + 0.01 * (noise[:, :1] + noise[:, 1:]), radius=1e-3, slack=1e-4)


def _in_observed_box(variant: int) -> drssd.Problem:
    return annual(variant).replace(support="observed")


def _capped_too_low(variant: int) -> drssd.Problem:
    return annual(variant).replace(max_weights=0.1)


def answer_in(result: drssd.Result) -> Answer:
    weights = [] if result.weights is None else [*result.weights, result.objective or 0.0]
    return result.termination.value, weights


def same(answer: Answer, expected: Answer) -> bool:
    alike = answer[0] == expected[0] and len(answer[1]) == len(expected[1])
    return alike and np.allclose(answer[1], expected[1], rtol=0, atol=1e-9)


def _solve(
    problem: Callable[[int], drssd.Problem], client: drssd.Client, variant: int, **options: object
) -> Answer:
    settings = drssd.Options(**options)  # type: ignore[arg-type]
    return answer_in(client.solve(problem(variant), settings, timeout=PATIENCE_SECONDS))


def _stream(client: drssd.Client, variant: int) -> Answer:
    rounds: list[drssd.Progress] = []
    result = client.solve(daily(variant), on_progress=rounds.append, timeout=PATIENCE_SECONDS)
    verdict, figures = answer_in(result)
    return verdict, [*figures, len(rounds)]


def _check(client: drssd.Client, variant: int) -> Answer:
    weights = np.random.default_rng(variant).dirichlet(np.ones(30))
    result = client.check(daily(variant), weights, timeout=PATIENCE_SECONDS)
    return f"dominates: {result.dominates}", [result.worst_violation, result.threshold]


def _sweep(client: drssd.Client, variant: int) -> Answer:
    grid = drssd.Grid(radii=[0.1], slacks=[annual(variant).slack, 0.05])
    points = client.sweep(annual(variant), grid=grid, timeout=PATIENCE_SECONDS).points
    verdicts, figures = zip(*(answer_in(point.result) for point in points), strict=True)
    return " ".join(set(verdicts)), [figure for each in figures for figure in each]


def _job(client: drssd.Client, variant: int) -> Answer:
    job = client.submit(annual(variant), timeout=PATIENCE_SECONDS)
    return answer_in(client.wait_job(job, timeout=PATIENCE_SECONDS))


def _bad_input(client: drssd.Client, variant: int) -> Answer:
    try:
        return _solve(annual, client, variant, backend="no-such-solver")
    except InvalidInputError as error:
        return error.field, []


def _abandon(client: drssd.Client, variant: int) -> Answer:
    def leave(progress: drssd.Progress) -> None:
        raise InterruptedError

    try:
        return answer_in(client.solve(daily(variant), on_progress=leave, timeout=PATIENCE_SECONDS))
    except InterruptedError:
        return "abandoned", []


def _hurry(client: drssd.Client, variant: int) -> Answer:
    """Where a deadline stops a solve is not repeatable, so the portfolio is checked instead."""
    result = client.solve(daily(variant), timeout=0.25 * (1 + variant))
    if result.weights is None:
        return answer_in(result)
    check = client.check(daily(variant), result.weights, timeout=PATIENCE_SECONDS)
    return "dominates" if check.dominates and not check.broken_constraints else "violates", []


@dataclass(frozen=True)
class Kind:
    """`share` is in percent. `verdict` is what a right answer says, whatever its figures."""

    share: int
    send: Callable[[drssd.Client, int], Answer]
    verdict: str
    excused: tuple[type[Exception], ...] = (WorkerError, OverloadedError)


KINDS = {
    "small solve": Kind(25, partial(_solve, annual), "optimal"),
    "larger solve": Kind(15, partial(_solve, daily), "optimal"),
    "streamed solve": Kind(15, _stream, "optimal"),
    "check": Kind(10, _check, "dominates: False"),
    "job": Kind(10, _job, "optimal"),
    "lower bound": Kind(4, partial(_solve, _in_observed_box, method="lower-cuts"), "bound"),
    "sweep": Kind(3, _sweep, "optimal"),
    "infeasible": Kind(4, partial(_solve, _capped_too_low), "infeasible"),
    "bad input": Kind(5, _bad_input, "options.backend"),
    "abandoned stream": Kind(4, _abandon, "abandoned"),
    "tight deadline": Kind(5, _hurry, "dominates", (WorkerError, OverloadedError, DeadlineError)),
}
