"""The page of each command. A page with a shortfall figure asks the client for its profile."""

import pandas as pd

from drssd import figures
from drssd._client import Client
from drssd.cli import study_output
from drssd.cli.output import check_verdict, verdict
from drssd.cli.report.page import Page, Section, Tone
from drssd.cli.terminal import figure
from drssd.errors import DrssdError
from drssd.problem import Problem
from drssd.results import CheckResult, Result, Termination
from drssd.study_results import BacktestResult, CalibrateResult, SweepResult

_PROFILE_POINTS = 200


def solve_page(client: Client, problem: Problem, result: Result) -> Page:
    headline, *remarks = verdict(result).plain.splitlines()
    tone: Tone = "bad" if result.weights is None else "neutral"
    return Page(
        title="Portfolio",
        summary=problem.table.summary,
        verdict=headline,
        tone="good" if result.termination is Termination.OPTIMAL else tone,
        facts=_result_facts(problem, result),
        notices=[*remarks, *result.notices],
        sections=_result_sections(client, problem, result),
    )


def check_page(
    client: Client, problem: Problem, weights: "pd.Series[float]", check: CheckResult
) -> Page:
    headline, *remarks = check_verdict(check, problem).plain.splitlines()
    return Page(
        title="Dominance check",
        summary=problem.table.summary,
        verdict=headline,
        tone="good" if check.dominates and not check.broken_constraints else "bad",
        facts=_ball(problem)
        | _known({"Worst violation": check.worst_violation, "At threshold": check.threshold}),
        notices=[*remarks, *check.notices],
        sections=[_weights("Weights", weights, problem), _shortfall(client, weights, problem)],
    )


def study_page(client: Client, problem: Problem, result: study_output.StudyResult) -> Page:
    if isinstance(result, SweepResult):
        return _sweep_page(problem, result)
    if isinstance(result, BacktestResult):
        return _backtest_page(problem, result)
    return _calibration_page(client, problem, result)


def _sweep_page(problem: Problem, sweep: SweepResult) -> Page:
    solved = sum(point.result.weights is not None for point in sweep.points)
    prices = Section(
        "The price of robustness",
        "On the rows fitted. A wider radius or a tighter slack leaves less room to differ from the "
        "benchmark. Only a backtest shows how much of the excess return lasts.",
        figures.sweep_map(sweep),
        details=study_output.sweep_cells(sweep),
    )
    return Page(
        title="Sweep of radius and slack",
        summary=problem.table.summary,
        verdict=f"{solved} of {len(sweep.points)} points have a portfolio.",
        tone="neutral" if solved else "bad",
        facts=_known({"One deviation of the benchmark": sweep.deviation}),
        notices=list(sweep.notices),
        sections=[prices],
    )


def _backtest_page(problem: Problem, backtest: BacktestResult) -> Page:
    ours = backtest.performance.to_dict("index")["portfolio"]
    excess, error, last = ours["excess_return"], ours["standard_error"], backtest.folds[-1]
    return Page(
        title="Backtest",
        summary=problem.table.summary,
        verdict=f"Out of sample, the excess return over the benchmark was {excess:z.3g} a period, "
        f"with a standard error of {error:.3g}.",
        tone="neutral",
        facts={
            "Folds": f"{len(backtest.folds):,}",
            "Periods held": f"{len(backtest.returns):,}",
            "Violation per fold": f"{ours['violation']:.3f} deviations",
            "Turnover per fold": f"{ours['turnover']:.1%}",
        },
        notices=[*backtest.notices, *study_output.failures(backtest)],
        sections=[
            Section(
                "Wealth and drawdown",
                study_output.BACKTEST_KEY,
                figures.wealth(backtest),
                cells=study_output.performance_cells(backtest),
            ),
            _weights(f"Weights held from {last.period}", last.weights, problem),
            Section(
                "Folds",
                "Each was fitted on earlier rows alone.",
                details=study_output.fold_cells(backtest),
            ),
        ],
    )


def _calibration_page(client: Client, problem: Problem, calibration: CalibrateResult) -> Page:
    result = calibration.result
    sections = [
        Section(
            "Radius and slack, out of sample",
            f"Each pair walked through {calibration.folds} folds, and was measured on the rows "
            "after each fit. A deviation is the benchmark's standard deviation on the fitted rows.",
            figures.calibration_map(calibration),
            details=study_output.candidate_cells(calibration),
        )
    ]
    facts, notices = {}, list(calibration.notices)
    if result is not None:
        problem = study_output.calibrated_problem(problem, calibration)
        facts = _result_facts(problem, result) | {"Rows fitted": f"{len(problem.returns):,}"}
        notices += [*verdict(result).plain.splitlines(), *result.notices]
        sections += _result_sections(client, problem, result)
    return Page(
        title="Calibration",
        summary=problem.table.summary,
        verdict=study_output.choice_in_words(calibration),
        tone="neutral" if calibration.beats_benchmark else "bad",
        facts=facts,
        notices=notices,
        sections=sections,
    )


def _known(values: dict[str, float | None]) -> dict[str, str]:
    return {name: figure(value, ".4g") for name, value in values.items() if value is not None}


def _ball(problem: Problem) -> dict[str, str]:
    return _known({"Radius": problem.radius, "Slack": problem.slack})


def _result_facts(problem: Problem, result: Result) -> dict[str, str]:
    facts = {"Worst violation": result.worst_violation, "Mean return": result.expected_return}
    facts["Benchmark's mean"] = float(problem.probabilities @ problem.benchmark_returns)
    gap = {} if result.gap is None else {"Gap": figure(result.gap, ".2g")}
    return _ball(problem) | _known(facts) | gap


def _result_sections(client: Client, problem: Problem, result: Result) -> list[Section]:
    sections = []
    if result.weights is not None:
        sections.append(_weights("Weights", result.weights, problem))
        sections.append(_shortfall(client, result.weights, problem))
    if result.history:
        text = "The optimum lies between them. It is a minimum, so a return appears negated."
        sections.append(Section("Closing bounds", text, figures.bounds(result.history)))
    return sections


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
