"""The flags that say how to solve. A command gets them as `options`."""

from typing import get_args

import click

from drssd.cli.flags import Choice, flag_set
from drssd.options import Method, Options, Sampler

_METHODS = get_args(Method)

_FLAGS = (
    click.option("--method", type=Choice(_METHODS), help="The algorithm.  [default: exact]"),
    click.option(
        "--paired-method",
        type=Choice(_METHODS[1:]),
        help="An upper bound to run with a lower bound, or the other way round.",
    ),
    click.option("--points", type=int, metavar="N", help="Lower bounds: support points in all."),
    click.option("--thresholds", type=int, metavar="M", help="Lower bounds: thresholds in all."),
    click.option(
        "--sampler",
        type=Choice(get_args(Sampler)),
        help="Lower bounds: where they come from.  [default: uniform]",
    ),
    click.option("--seed", type=int, help="Lower bounds: the seed of the draws.  [default: 0]"),
    click.option(
        "--intervals",
        type=int,
        metavar="K",
        help="Upper bounds: parts of the benchmark's range.  [default: 12]",
    ),
    click.option(
        "--backend", metavar="auto|NAME", help="A solver from `drssd backends`.  [default: auto]"
    ),
    click.option("--gap", type=float, help="Stop at this relative gap.  [default: 1e-4]"),
    click.option(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="Then return the best proven portfolio.",
    ),
    click.option("--max-iterations", type=int, metavar="N", help="The same, after N rounds."),
)

solve_options = flag_set("options", _FLAGS, lambda given: Options(**given))
