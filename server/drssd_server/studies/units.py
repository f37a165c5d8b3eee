"""Telling percent from decimals, which compounding needs."""

import numpy as np

from drssd_server.model.errors import InputError
from drssd_server.model.problem import Problem
from drssd_server.studies.plan import Unit

# The typical size of a return, other than 0, beyond which its units are not in doubt.
SURELY_DECIMAL = 0.05
SURELY_PERCENT = 0.2


def settle_units(problem: Problem, stated: Unit | None, first_rows: int) -> Unit:
    """The stated units, or those that the first rows show: later rows must decide nothing."""
    unit = stated or _judge(problem, first_rows)
    row, column = np.unravel_index(problem.returns.argmin(), problem.returns.shape)
    worst, name = problem.returns[row, column], repr(problem.assets[column])
    if problem.index_returns is not None and problem.index_returns.min() < worst:
        row = problem.index_returns.argmin()
        worst, name = problem.index_returns[row], "the index"
    if worst < -unit.value:
        period = repr(problem.periods[row]) if problem.periods else f"row {row + 1}"
        raise InputError(
            "walk.unit",
            f"the return of {name} in {period} is {worst:g}, a loss of more than everything in "
            f"{unit.name.lower()} units; check that value and the units",
        )
    return unit


def _judge(problem: Problem, rows: int) -> Unit:
    seen = problem.returns[:rows]
    moves = np.abs(seen[seen != 0])
    typical = float(np.median(moves)) if moves.size else 0.0
    if typical < SURELY_DECIMAL and moves.max(initial=0.0) < 1:
        return Unit.DECIMAL
    if typical > SURELY_PERCENT and seen.min() < -1:
        return Unit.PERCENT
    raise InputError(
        "walk.unit",
        f"a typical return is {typical:.2g}, which could be {typical:.2g}% or "
        f"{100 * typical:.3g}%; say whether the returns are in decimal or percent units",
    )
