"""Studies for people to read. The terminal and the report show the same cells."""

import dataclasses
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from drssd.cli.output import show_result
from drssd.cli.status import ExitStatus
from drssd.cli.terminal import figure, plain, show, show_json, table, tell_notices
from drssd.problem import Problem
from drssd.results import Result
from drssd.study_results import Axis, BacktestResult, CalibrateResult, SweepResult

# A row of headings, then rows of text.
Cells = list[list[str]]
StudyResult = SweepResult | BacktestResult | CalibrateResult

_MOST_FOLDS_SHOWN = 12
_MEASURES = {
    "mean_return": ("Mean return", "#.3g"),
    "excess_return": ("Excess return", "#.3g"),
    "standard_error": ("  its standard error", "#.3g"),
    "tracking_error": ("Tracking error", "#.3g"),
    "violation": ("Violation per fold", ".3f"),
    "pooled_violation": ("Violation, folds pooled", ".3f"),
    "turnover": ("Turnover per fold", ".1%"),
    "max_drawdown": ("Greatest drawdown", ".1%"),
    "final_wealth": ("Final wealth", "#.4g"),
}
BACKTEST_KEY = (
    "Returns are per period, after costs. Violations count the benchmark's standard deviations. "
    "Classic is radius 0 and slack 0. Blend is classic mixed with the benchmark, to the "
    "portfolio's fitted tracking error."
)


def sweep_cells(sweep: SweepResult) -> Cells:
    headings = ["Radius", "Slack", "Outcome", "Excess return", "Tracking error", "Objective"]
    return [headings] + [
        [
            figure(point.radius, ".4g"),
            figure(point.slack, ".4g"),
            point.result.termination.replace("_", " "),
            figure(_denoised(point.excess_return, sweep.deviation), "#.4g"),
            figure(_denoised(point.tracking_error, sweep.deviation), "#.4g"),
            figure(point.result.objective, "#.6g"),
        ]
        for point in sweep.points
    ]


def _denoised(value: float | None, scale: float) -> float | None:
    """Rounding error would show as 1.234e-17 where the portfolio is the benchmark."""
    return 0.0 if value is not None and abs(value) < 1e-9 * scale else value


def performance_cells(backtest: BacktestResult) -> Cells:
    performance = backtest.performance
    return [["Out of sample", *(name.title() for name in performance.index)]] + [
        [label, *(figure(value, form) for value in performance[name])]
        for name, (label, form) in _MEASURES.items()
    ]


def fold_cells(backtest: BacktestResult) -> Cells:
    headings = ["Held from", "Radius", "Slack", "Outcome", "Turnover", "Excess return", "Violation"]
    return [headings] + [
        [
            fold.period,
            figure(fold.radius, ".4g"),
            figure(fold.slack, ".4g"),
            fold.termination.replace("_", " "),
            figure(fold.turnover, ".1%"),
            figure(_denoised(fold.excess_return, fold.deviation), "#.3g"),
            figure(fold.violation, ".3f"),
        ]
        for fold in backtest.folds
    ]


def candidate_cells(calibration: CalibrateResult) -> Cells:
    headings = [_heading("Radius", calibration.radii), _heading("Slack", calibration.slacks)]
    cells = [[*headings, "Excess return", "Standard error", "Violation", "Turnover", "Verdict"]]
    scale = float(calibration.candidates["tracking_error"].max())
    for label, row in calibration.candidates.to_dict("index").items():
        assert isinstance(label, tuple)
        remarks = {
            "chosen": label == calibration.chosen,
            "over budget": row["violation"] > calibration.violation_budget,
            f"{row['failed_folds']} failed": row["failed_folds"] > 0,
        }
        cells.append(
            [
                *(figure(value, ".4g") for value in label),
                figure(_denoised(row["excess_return"], scale), "#.3g"),
                figure(_denoised(row["standard_error"], scale), "#.3g"),
                figure(row["violation"], ".3f"),
                figure(row["turnover"], ".1%"),
                ", ".join(remark for remark, holds in remarks.items() if holds),
            ]
        )
    return cells


def _heading(name: str, axis: Axis) -> str:
    return f"Scaled {name.lower()}" if axis.scaled else name


def choice_in_words(calibration: CalibrateResult) -> str:
    if calibration.result is None:
        return "Calibration found no usable radius and slack."
    choice = f"radius {calibration.radius:.6g} and slack {calibration.slack:.6g}"
    if calibration.beats_benchmark:
        return f"Calibration chose {choice}."
    if calibration.within_budget:
        return f"Nothing beat the benchmark within the violation budget. The best was {choice}."
    return f"Nothing kept to the violation budget. The nearest was {choice}."


def calibrated_problem(problem: Problem, calibration: CalibrateResult) -> Problem:
    """The problem that `calibration.result` solves."""
    changes: dict[str, Any] = {"radius": calibration.radius, "slack": calibration.slack}
    if start := calibration.fit_start:
        chances = problem.probabilities.to_numpy()[start:]
        rows = dataclasses.replace(
            problem.table,
            returns=problem.returns.iloc[start:],
            index=None if problem.index is None else problem.index.iloc[start:],
            positions=np.arange(len(chances)),
        )
        changes |= {"returns": rows, "probabilities": chances / chances.sum(), "half_life": None}
    return problem.replace(**changes)


def show_study(result: StudyResult, problem: Problem | None = None, *, as_json: bool) -> ExitStatus:
    """A study counts as solved if it found any portfolio at all."""
    if as_json:
        show_json(result.to_dict())
    elif isinstance(result, SweepResult):
        _show_sweep(result)
    elif isinstance(result, BacktestResult):
        _show_backtest(result)
    else:
        show(_table(candidate_cells(result)))
        _show_choice(result, problem)
    tell_notices(result.notices)
    return ExitStatus.SOLVED if _solved(result) else ExitStatus.NO_PORTFOLIO


def show_calibrated_solve(
    result: Result, calibration: CalibrateResult, problem: Problem, *, as_json: bool
) -> None:
    """As a plain solve, with the choice beside it."""
    if as_json:
        record = {name: each for name, each in calibration.to_dict().items() if name != "result"}
        choice = {"radius": calibration.radius, "slack": calibration.slack, "calibration": record}
        notices = [*result.notices, *calibration.notices]
        show_json(result.to_dict() | choice | {"notices": notices})
        tell_notices(result.notices)
    else:
        _show_choice(calibration, problem)
    tell_notices(calibration.notices)


def _solved(result: StudyResult) -> bool:
    if isinstance(result, SweepResult):
        return any(point.result.weights is not None for point in result.points)
    if isinstance(result, BacktestResult):
        return any(fold.failure is None for fold in result.folds)
    return result.result is not None and result.result.weights is not None


def _show_sweep(sweep: SweepResult) -> None:
    key = (
        "Figures are per period, on the rows fitted. The benchmark's standard deviation is "
        f"{sweep.deviation:.4g}."
    )
    show(_table(sweep_cells(sweep)), Text(key, "dim"))


def _show_backtest(backtest: BacktestResult) -> None:
    headings, *folds = fold_cells(backtest)
    shown = _table([headings, *folds[-_MOST_FOLDS_SHOWN:]])
    if len(folds) > _MOST_FOLDS_SHOWN:
        shown.caption = f"The last {_MOST_FOLDS_SHOWN} of {len(folds)} folds; --json has all."
        shown.caption_justify = "left"
    show(shown, _table(performance_cells(backtest)), Text(BACKTEST_KEY, "dim"))
    tell_notices(failures(backtest)[:_MOST_FOLDS_SHOWN])


def failures(backtest: BacktestResult) -> list[str]:
    failed = [fold for fold in backtest.folds if fold.failure]
    return [f"The fold held from {fold.period} did not trade ({fold.failure})." for fold in failed]


def _show_choice(calibration: CalibrateResult, problem: Problem | None) -> None:
    colour = "green" if calibration.beats_benchmark else "yellow"
    show(Text(choice_in_words(calibration), f"bold {colour}"))
    if calibration.result is not None:
        show_result(calibration.result, problem and calibrated_problem(problem, calibration))


def _table(cells: Cells) -> Table:
    made = table(*cells[0])
    for row in cells[1:]:
        made.add_row(*map(plain, row))
    return made
