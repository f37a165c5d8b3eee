"""Requests for studies to validated plans."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from drssd.v1 import study_pb2, study_service_pb2
from drssd_server.model.arrays import Floats
from drssd_server.model.errors import InputError, TooLargeError
from drssd_server.model.problem import Problem
from drssd_server.service import decode_fields as fields
from drssd_server.service.decode import SizeLimits, decode_options, decode_problem
from drssd_server.studies.plan import (
    WARM_UP_FOLDS,
    Axis,
    Backtest,
    Calibrate,
    Calibration,
    Grid,
    Sweep,
    Unit,
    Walk,
)
from drssd_server.studies.units import settle_units

MOST_GRID_POINTS = 400
MOST_FITS = 20_000
# The server holds every fit's weights until the study ends.
MOST_WEIGHTS = 10_000_000

_DEFAULT_FOLDS = 5
_UNITS: dict[int, Unit | None] = {
    study_pb2.UNIT_UNSPECIFIED: None,
    study_pb2.UNIT_DECIMAL: Unit.DECIMAL,
    study_pb2.UNIT_PERCENT: Unit.PERCENT,
}


def decode_sweep(request: study_service_pb2.SweepRequest, limits: SizeLimits) -> Sweep:
    grid = _grid(request.grid, "grid")
    problem = decode_problem(request.problem, limits)
    return Sweep(problem, decode_options(request.options, problem, limits), grid)


def decode_backtest(request: study_service_pb2.BacktestRequest, limits: SizeLimits) -> Backtest:
    calibration = _calibration(request.calibration) if request.HasField("calibration") else None
    problem = decode_problem(request.problem, limits)
    if problem.expected_returns is not None:
        raise InputError(
            "problem.expected_returns",
            "one forecast for all folds would let the early ones look ahead; leave it out, and "
            "each fold uses the mean of its own rows",
        )
    walk = _walk(request.walk, problem)
    rows = len(problem.returns)
    if calibration is not None and rows <= (needed := walk.train + WARM_UP_FOLDS * walk.test):
        raise InputError(
            "walk",
            f"calibration first watches {WARM_UP_FOLDS} folds, which takes {needed:,} rows and "
            f"leaves none of the {rows:,} to hold; shorten train or test",
        )
    options = decode_options(request.options, problem, limits)
    study = Backtest(problem, options, walk, request.scaled, calibration)
    _check_fits(study)
    return study


def decode_calibrate(request: study_service_pb2.CalibrateRequest, limits: SizeLimits) -> Calibrate:
    calibration = _calibration(request.calibration)
    problem = decode_problem(request.problem, limits)
    walk = _walk(_with_default_folds(request.walk, len(problem.returns)), problem)
    _check_probabilities(problem, [walk.rows_before(len(problem.returns))])
    study = Calibrate(problem, decode_options(request.options, problem, limits), walk, calibration)
    _check_fits(study)
    return study


def _grid(message: study_pb2.Grid, field: str) -> Grid:
    fields.refuse_unknown_fields(message, field)
    default = Grid()
    points = len(message.radii or default.radii.values)
    points *= len(message.slacks or default.slacks.values)
    if points > MOST_GRID_POINTS:
        raise TooLargeError(
            field, f"has {points:,} points; give at most {MOST_GRID_POINTS}, in several calls"
        )
    return Grid(
        _axis(message.radii, message.scaled, f"{field}.radii") or default.radii,
        _axis(message.slacks, message.scaled, f"{field}.slacks") or default.slacks,
    )


def _axis(values: Sequence[float], scaled: bool, field: str) -> Axis | None:
    for place, value in enumerate(values):
        fields.number(value, field, least=0)
        if value in values[:place]:
            raise InputError(field, f"has {value:g} twice; give each value once")
    return Axis(tuple(sorted(values)), scaled) if values else None


def _calibration(message: study_pb2.Calibration) -> Calibration:
    fields.refuse_unknown_fields(message, "calibration")
    grid = _grid(message.grid, "calibration.grid")
    if not message.HasField("violation_budget"):
        return Calibration(grid)
    budget = fields.positive(message.violation_budget, "calibration.violation_budget")
    return Calibration(grid, budget)


def _with_default_folds(message: study_pb2.Walk, rows: int) -> study_pb2.Walk:
    filled = study_pb2.Walk()
    filled.CopyFrom(message)
    if not filled.train:
        filled.train, filled.expanding = max(2, rows // 2), True
    filled.test = filled.test or max(1, ceil((rows - filled.train) / _DEFAULT_FOLDS))
    return filled


def _walk(message: study_pb2.Walk, problem: Problem) -> Walk:
    fields.refuse_unknown_fields(message, "walk")
    rows = len(problem.returns)
    fields.number(message.train, "walk.train", least=2)
    fields.number(message.test, "walk.test", least=1)
    if message.train >= rows:
        raise InputError(
            "walk.train",
            f"fitting {message.train:,} rows leaves none of the {rows:,} to hold; fit fewer",
        )
    stated = fields.choice(message.unit, _UNITS, "walk.unit")
    unit = settle_units(problem, stated, message.train)
    costs = _costs(message.costs, problem, unit)
    walk = Walk(message.train, message.test, message.expanding, costs, unit)
    _check_probabilities(problem, [split.fit for split in walk.splits(rows)])
    return walk


def _costs(values: Sequence[float], problem: Problem, unit: Unit) -> Floats:
    assets = fields.Axis("asset", len(problem.assets), problem.assets)
    if values:
        costs = fields.sized(values, "walk.costs", assets, shared=True)
        return fields.check_entries(costs, "walk.costs", assets, least=0, most=unit.value)
    mandated = problem.constraints.transaction_costs
    return np.zeros(assets.size) if mandated is None else mandated


def _check_probabilities(problem: Problem, windows: list[slice]) -> None:
    if problem.probabilities is None:
        return
    likely = np.concatenate([[0], np.cumsum(problem.probabilities > 0)])
    for rows in windows:
        if likely[rows.stop] == likely[rows.start]:
            raise InputError(
                "problem.probabilities",
                f"are all 0 in rows {rows.start + 1:,} to {rows.stop:,}, which one fold has to "
                "fit; drop those rows, or use half_life",
            )


def _check_fits(study: Backtest | Calibrate) -> None:
    most = min(MOST_FITS, MOST_WEIGHTS // len(study.problem.assets))
    if study.fits > most:
        raise TooLargeError(
            "walk",
            f"needs {study.fits:,} solves, and a study of this many assets may have {most:,}; "
            "lengthen test, or use fewer rows or grid points",
        )
