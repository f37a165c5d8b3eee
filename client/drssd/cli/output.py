"""Results for people to read."""

from decimal import ROUND_CEILING, Context

import numpy as np
import pandas as pd
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from drssd.cli.status import ExitStatus
from drssd.cli.terminal import figure, plain, show, show_json, table, tell_notices
from drssd.problem import Problem
from drssd.results import CheckResult, Limit, Result, Termination

_MOST_ASSETS_SHOWN = 30
_VISIBLE_WEIGHT = 5e-5
_SIGNED = ("Active", "Trade")

_HEADLINES = {
    Termination.OPTIMAL: "Optimal: proven to dominate the benchmark within the slack.",
    Termination.FEASIBLE: "Feasible: proven to dominate within the slack, but not to be the best.",
    Termination.BOUND: "Bound: an approximation of the optimum.",
    Termination.INFEASIBLE: "Infeasible: no portfolio obeys the constraints and the slack.",
    Termination.NO_SOLUTION: "No solution: no portfolio was found, and none was ruled out.",
    Termination.NUMERICAL_ERROR: "Numerical error: the solvers failed; try another --backend.",
}
# For a solve whose slack constrains nothing, or whose problem is not at hand.
_HEADLINES_WITHOUT_SLACK = {
    Termination.OPTIMAL: "Optimal: proven feasible, and the gap is closed.",
    Termination.FEASIBLE: "Feasible: proven feasible, but not to be the best.",
}
_STOPS = {
    Limit.TIME: "The time limit stopped the solve.",
    Limit.ITERATIONS: "The iteration limit stopped the solve.",
    Limit.PRECISION: "The solver's precision stopped the solve.",
}
_WITH_PORTFOLIO = (Termination.OPTIMAL, Termination.FEASIBLE, Termination.BOUND)


def exit_status(result: Result) -> ExitStatus:
    solved = result.termination in _WITH_PORTFOLIO and result.weights is not None
    return ExitStatus.SOLVED if solved else ExitStatus.NO_PORTFOLIO


def show_result(result: Result, problem: Problem | None = None, *, as_json: bool = False) -> None:
    """Without the problem, there is no benchmark to show beside the portfolio."""
    if as_json:
        show_json(result.to_dict())
    else:
        blocks: list[RenderableType] = []
        if result.weights is not None:
            blocks.append(weights_table(result.weights, problem))
            if problem is not None:
                blocks.append(_comparison(result.weights, problem))
        show(*blocks, verdict(result, problem), _proof(result, problem))
    tell_notices(result.notices)


def show_check(check: CheckResult, weights: "pd.Series[float]", problem: Problem) -> None:
    facts = {
        "Worst violation": _violation(check, problem.slack),
        "Attained": f"{figure(check.attained_violation)} at threshold {figure(check.threshold)}",
    }
    show(
        weights_table(weights, problem),
        _comparison(weights, problem),
        check_verdict(check, problem),
        _facts(facts),
    )


def check_verdict(check: CheckResult, problem: Problem) -> Text:
    if check.dominates:
        lines = [Text("The weights dominate the benchmark within the slack.", "bold green")]
    elif check.attained_violation > problem.slack + check.violation_tolerance:
        lines = [Text("The weights do not dominate the benchmark within the slack.", "bold red")]
    else:
        lines = [Text("Dominance within the slack is neither proven nor ruled out.", "bold red")]
    lines += [plain(f"Broken: {name}", "red") for name in check.broken_constraints]
    return Text("\n").join(lines)


def weights_table(weights: "pd.Series[float]", problem: Problem | None = None) -> Table:
    """Every asset of a short list; of a long one, the largest positions and a sum of the rest."""
    columns = {"Weight": weights}
    if problem is not None and problem.benchmark is not None:
        columns |= {"Benchmark": problem.benchmark, "Active": weights - problem.benchmark}
    if problem is not None and (previous := problem.previous_weights) is not None:
        columns |= {"Previous": previous, "Trade": weights - previous}
    frame = pd.DataFrame(columns)
    made = table("Asset", *columns)

    def add(label: object, row: "pd.Series[float]", style: str = "") -> None:
        cells = (format(row[name], "+z.2%" if name in _SIGNED else "z.2%") for name in columns)
        made.add_row(plain(label), *cells, style=style)

    sizes = weights.abs()
    shown = weights.index
    if len(weights) > _MOST_ASSETS_SHOWN:
        shown = sizes[sizes >= _VISIBLE_WEIGHT].nlargest(_MOST_ASSETS_SHOWN).index
    for asset, row in frame.loc[shown].iterrows():
        add(asset, row)
    rest = frame.drop(index=shown)
    held = rest["Weight"].abs() >= _VISIBLE_WEIGHT
    for label, part in ("smaller positions", rest[held]), ("others, near zero", rest[~held]):
        if len(part):
            add(f"{len(part):,} {label}", part.sum(), style="dim")
    add("Total", frame.sum(), style="bold")
    if "Trade" in frame or (weights < -_VISIBLE_WEIGHT).any():
        made.add_row("Total, absolute", *(f"{total:.2%}" for total in frame.abs().sum()))
    return made


def _comparison(weights: "pd.Series[float]", problem: Problem) -> Table:
    chances = problem.probabilities.to_numpy()
    ours = problem.returns.to_numpy() @ weights.to_numpy()
    theirs = problem.benchmark_returns.to_numpy()
    series = np.column_stack([ours, theirs, ours - theirs])
    means = chances @ series
    made = table("Per period", "Portfolio", "Benchmark", "Excess")
    for name, values in [
        ("Mean return", means),
        ("Standard deviation", np.sqrt(chances @ (series - means) ** 2)),
        ("Worst return", series[chances > 0].min(axis=0)),
    ]:
        made.add_row(name, *(figure(value, "#.5g") for value in values))
    return made


def verdict(result: Result, problem: Problem | None = None) -> Text:
    colour = {Termination.OPTIMAL: "green"}.get(
        result.termination, "yellow" if result.termination in _WITH_PORTFOLIO else "red"
    )
    headlines = _HEADLINES | (_HEADLINES_WITHOUT_SLACK if _slack(problem) is None else {})
    lines = [Text(headlines[result.termination], f"bold {colour}")]
    if result.limit is not None:
        lines.append(Text(_STOPS[result.limit]))
    if (
        result.termination is Termination.BOUND
        and result.upper_bound is None
        and result.weights is not None
    ):
        lines.append(Text("This portfolio is not proven feasible: see its worst violation."))
    if result.least_slack is not None:
        enough = _rounded_up(result.least_slack, digits=4)
        lines.append(Text(f"Dominance is the cause. It is feasible with --slack {enough}."))
    elif result.conflicts:
        lines.append(Text("In conflict:"))
        lines += [plain(f"  - {conflict}") for conflict in result.conflicts]
    return Text("\n").join(lines)


def _slack(problem: Problem | None) -> float | None:
    """The slack that a result was held to, if any."""
    return None if problem is None or problem.objective == "min-violation" else problem.slack


def _rounded_up(value: float, digits: int) -> str:
    """Never below `value`, so that a proven bound stays one."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(value))):.{digits}g}"


def _violation(result: Result | CheckResult, slack: float | None) -> str:
    assert result.worst_violation is not None
    bound = _rounded_up(result.worst_violation, digits=6)
    if slack is None:
        return f"at most {bound}"
    if slack < result.worst_violation <= slack + result.violation_tolerance:
        return f"at most {bound} (slack {slack:g}, tolerance {result.violation_tolerance:.1e})"
    return f"at most {bound} (slack {slack:g})"


def _proof(result: Result, problem: Problem | None) -> Table:
    facts = {}
    if result.worst_violation is not None:
        facts["Worst violation"] = _violation(result, _slack(problem))
    for name, value in [
        ("Objective", result.objective),
        ("Lower bound", result.lower_bound),
        ("Upper bound", result.upper_bound),
    ]:
        if value is not None:
            facts[name] = figure(value, ".8g")
    if result.gap is not None:
        facts["Gap"] = figure(result.gap, ".2g")
    if result.iterations:
        rounds = f"{result.iterations} round{'' if result.iterations == 1 else 's'}"
        backend = f" on {result.backend}" if result.backend else ""
        facts["Work"] = f"{rounds}{backend} in {result.solve_seconds:.2f} s"
    return _facts(facts)


def _facts(facts: dict[str, str]) -> Table:
    made = Table.grid(padding=(0, 2))
    for name, value in facts.items():
        made.add_row(name, plain(value))
    return made
