"""The page of each command. A page with a shortfall figure asks the client for its profile."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from drssd import figures
from drssd._client import Client
from drssd.cli import study_output
from drssd.cli.output import check_verdict, verdict
from drssd.cli.report.page import Page, Section, Tone
from drssd.cli.terminal import figure
from drssd.errors import DrssdError
from drssd.options import Options
from drssd.problem import Problem
from drssd.results import CheckResult, Progress, Result, Termination
from drssd.studies import Walk
from drssd.study_results import BacktestResult, CalibrateResult, SweepResult

_PROFILE_POINTS = 200
_MOST_ROWS_UNFOLDED = 30


def solve_page(client: Client, problem: Problem, result: Result) -> Page:
    headline, *remarks = verdict(result, problem).plain.splitlines()
    tone: Tone = "bad" if result.weights is None else "neutral"
    return Page(
        title="Portfolio",
        summary=_summary(problem),
        verdict=headline,
        tone="good" if result.termination is Termination.OPTIMAL else tone,
        facts=_result_facts(problem, result),
        notices=[*remarks, *result.notices],
        sections=_portfolio(client, problem, result) + _bounds(result.history),
    )


def check_page(
    client: Client, problem: Problem, weights: "pd.Series[float]", check: CheckResult
) -> Page:
    headline, *remarks = check_verdict(check, problem).plain.splitlines()
    return Page(
        title="Dominance check",
        summary=_summary(problem),
        verdict=headline,
        tone="good" if check.dominates and not check.broken_constraints else "bad",
        facts=_ball(problem)
        | _known({"Worst violation": check.worst_violation, "At threshold": check.threshold}),
        notices=[*remarks, *check.notices],
        sections=[_weights("Weights", weights, problem), _shortfall(client, weights, problem)],
    )


def study_page(
    client: Client,
    problem: Problem,
    options: Options,
    result: study_output.StudyResult,
    walk: Walk | None = None,
) -> Page:
    """A backtest needs its `walk`."""
    if isinstance(result, SweepResult):
        return _sweep_page(problem, result)
    if isinstance(result, BacktestResult):
        assert walk is not None
        return _backtest_page(problem, result, walk)
    return _calibration_page(client, problem, options, result)


def _sweep_page(problem: Problem, sweep: SweepResult) -> Page:
    excess = sweep.table["excess_return"].dropna()
    headline = "No point of the grid has a portfolio."
    if len(excess):
        least, greatest = study_output.aligned([excess.min(), excess.max()])
        headline = (
            f"Over the grid, the fitted excess return runs from {least} to {greatest} a period."
        )
    prices = Section(
        "The price of robustness",
        "On the rows fitted. A wider radius or a tighter slack leaves less room to differ from the "
        "benchmark. Only a backtest shows how much of the excess return lasts.",
        figures.sweep_map(sweep),
    )
    points = _listing("Points", study_output.sweep_key(sweep), study_output.sweep_cells(sweep))
    return Page(
        title="Sweep of radius and slack",
        summary=_summary(problem),
        verdict=headline,
        tone="neutral" if len(excess) else "bad",
        facts={"Points with a portfolio": f"{len(excess)} of {len(sweep.points)}"}
        | _known({"One deviation of the benchmark": sweep.deviation}),
        notices=list(sweep.notices),
        sections=[prices, points],
    )


def _backtest_page(problem: Problem, backtest: BacktestResult, walk: Walk) -> Page:
    ours, folds = backtest.performance.to_dict("index")["portfolio"], backtest.folds
    excess, error = study_output.aligned([ours["excess_return"], ours["standard_error"]])
    headline = (
        f"Out of sample, the excess return was {excess} a period, with a standard error of {error}."
    )
    if abs(ours["excess_return"]) < 2 * ours["standard_error"]:
        headline += " Luck could explain that."
    fitted = "all earlier rows" if walk.expanding else f"{walk.train:,} rows"
    costs = problem.constraints.transaction_costs if walk.costs is None else walk.costs
    return Page(
        title="Backtest",
        summary=[*_summary(problem), f"Each fold fits {fitted} and holds {walk.test:,}."],
        verdict=headline,
        tone="neutral" if any(fold.failure is None for fold in folds) else "bad",
        facts={
            "Radius": _span(fold.radius for fold in folds),
            "Slack": _span(fold.slack for fold in folds),
            "Trading costs": f"{costs or 0:g}" if isinstance(costs, float | None) else "by asset",
            "Folds": f"{len(folds):,}",
            "Violation per fold": f"{ours['violation']:.3f} deviations",
        },
        notices=[*backtest.notices, *study_output.failures(backtest)[:_MOST_ROWS_UNFOLDED]],
        sections=[
            Section(
                "Wealth and drawdown",
                study_output.backtest_key(backtest),
                figures.wealth(backtest),
                cells=study_output.performance_cells(backtest),
            ),
            _listing(
                "Folds", "Each was fitted on earlier rows alone.", study_output.fold_cells(backtest)
            ),
            _weights(f"Weights held from {folds[-1].period}", folds[-1].weights, problem),
        ],
    )


def _calibration_page(
    client: Client, problem: Problem, options: Options, calibration: CalibrateResult
) -> Page:
    result = calibration.result
    sections = [
        Section(
            "Radius and slack, out of sample",
            study_output.calibration_key(calibration),
            figures.calibration_map(calibration),
            details=study_output.candidate_cells(calibration),
        )
    ]
    facts, notices = {}, list(calibration.notices)
    if result is not None:
        problem = study_output.calibrated_problem(problem, calibration)
        facts = _result_facts(problem, result)
        notices += [*verdict(result, problem).plain.splitlines(), *result.notices]
        sections += _portfolio(client, problem, result)
        sections += _bounds(_history(client, problem, options))
    return Page(
        title="Calibration",
        summary=_summary(problem),
        verdict=study_output.choice_in_words(calibration),
        tone="neutral" if calibration.beats_benchmark else "bad",
        facts=facts,
        notices=notices,
        sections=sections,
    )


def _summary(problem: Problem) -> list[str]:
    """What was read and what was asked, for a reader who has only the page."""
    benchmark = "an index"
    if problem.benchmark is not None:
        benchmark = "equal weights" if np.ptp(problem.benchmark) == 0 else "given weights"
    support = problem.support if isinstance(problem.support, str) else "given"
    objective = problem.objective
    named = objective if isinstance(objective, str) else type(objective).__name__
    asked = (
        f"Benchmark: {benchmark}. Objective: {named}. Support: {support}. Norm: {problem.norm:g}."
    )
    return [problem.table.summary, asked]


def _listing(title: str, text: str, cells: study_output.Cells) -> Section:
    if len(cells) - 1 > _MOST_ROWS_UNFOLDED:
        return Section(title, text, details=cells)
    return Section(title, text, cells=cells)


def _span(values: Iterable[float | None]) -> str:
    known = [value for value in values if value is not None]
    ends = min(known, default=None), max(known, default=None)
    return " to ".join(dict.fromkeys(figure(end, ".3g") for end in ends))


def _known(values: dict[str, float | None]) -> dict[str, str]:
    return {name: figure(value, ".4g") for name, value in values.items() if value is not None}


def _ball(problem: Problem) -> dict[str, str]:
    return _known({"Radius": problem.radius, "Slack": problem.slack})


def _result_facts(problem: Problem, result: Result) -> dict[str, str]:
    facts = {"Worst violation": result.worst_violation, "Mean return": result.expected_return}
    facts["Benchmark's mean"] = float(problem.probabilities @ problem.benchmark_returns)
    gap = {} if result.gap is None else {"Gap": figure(result.gap, ".2g")}
    return _ball(problem) | _known(facts) | gap


def _portfolio(client: Client, problem: Problem, result: Result) -> list[Section]:
    weights = result.weights
    if weights is None:
        return []
    return [_weights("Weights", weights, problem), _shortfall(client, weights, problem)]


def _history(client: Client, problem: Problem, options: Options) -> Sequence[Progress]:
    """A study keeps no solve's rounds, so this repeats the solve. The page can do without them."""
    try:
        return client.solve(problem, options, on_progress=lambda progress: None).history
    except DrssdError:
        return ()


def _bounds(history: Sequence[Progress]) -> list[Section]:
    text = "The optimum lies between them. It is a minimum, so a return appears negated."
    return [Section("Closing bounds", text, figures.bounds(history))] if history else []


def _weights(title: str, weights: "pd.Series[float]", problem: Problem) -> Section:
    columns = {"Weight": weights}
    text = "The benchmark is an index, whose weights are not known."
    if problem.benchmark is not None:
        columns |= {"Benchmark": problem.benchmark, "Active": weights - problem.benchmark}
        text = "The portfolio beside the benchmark, largest first."
    rows = pd.DataFrame(columns).itertuples()
    cells = [[str(name), *(figure(value, ".2%") for value in values)] for name, *values in rows]
    drawn = figures.weights(weights, problem.benchmark)
    return Section(title, text, drawn, details=[["Asset", *columns], *cells])


def _shortfall(client: Client, weights: "pd.Series[float]", problem: Problem) -> Section:
    try:
        check = client.check(problem, weights, profile_points=_PROFILE_POINTS)
    except DrssdError as error:
        return Section("Shortfall", f"It could not be worked out: {error}")
    return Section(
        "Shortfall",
        "At each threshold, by how much more than the benchmark the portfolio is expected to fall "
        "short of it. The portfolio dominates if the worst case never rises above the slack.",
        figures.shortfall(check, problem.slack),
    )
