"""`drssd solve`."""

from pathlib import Path

import click

from drssd.cli.connection_options import OpenClient, connection_options
from drssd.cli.flags import json_flag
from drssd.cli.output import exit_status, show_result
from drssd.cli.problem_options import BuildProblem, problem_options
from drssd.cli.progress import live_progress, progress_flag
from drssd.cli.solve_options import solve_options
from drssd.cli.status import ExitStatus
from drssd.cli.terminal import tell
from drssd.options import Options
from drssd.tables import check_output_path, write_weights


@click.command()
@problem_options
@solve_options
@connection_options
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the weights, and the trades from previous weights, as .csv, .json or .xlsx.",
)
@json_flag
@progress_flag
def solve(
    build_problem: BuildProblem,
    options: Options,
    open_client: OpenClient,
    output: Path | None,
    as_json: bool,
    progress: bool | None,
) -> ExitStatus:
    """Find the best portfolio that dominates the benchmark.

    FILE holds returns or prices as CSV, TSV, xlsx or Parquet; several are joined on their dates.
    Weights and their limits are fractions: 0.05 is five percent.
    """
    if output is not None:
        check_output_path(output)
    with open_client(workers=1) as client:
        problem = build_problem()
        with live_progress(progress) as on_progress:
            result = client.solve(problem, options, on_progress=on_progress)
    status = exit_status(result)
    try:
        if output is not None and result.weights is not None and status is ExitStatus.SOLVED:
            write_weights(output, result.weights, problem.previous_weights)
        elif output is not None:
            tell(f"There is no portfolio, so {output} was not written.")
    finally:  # A full disk must not lose the answer.
        show_result(result, problem, as_json=as_json)
    return status
