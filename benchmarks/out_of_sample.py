"""The calibrated method out of sample, beside the benchmark, classic dominance and their blend.

    python benchmarks/out_of_sample.py --data DIR

DIR holds bruni_NAME_returns.csv and bruni_NAME_index.csv: the weekly sets of Bruni, Cesarone,
Scozzari and Tardella (2016). Each fold fits 104 weeks and holds 52. It takes the radius and slack
that did best in the folds before it, on the default grid and budget, so no choice sees the weeks
that it is judged on.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import drssd

SETS = "DowJones", "FTSE100", "NASDAQ100", "FF49Industries"
WEEKS = 52
WALK = drssd.Walk(train=2 * WEEKS, test=WEEKS, costs=0.001, unit="decimal")
STRATEGIES = {
    "portfolio": "calibrated",
    "classic": "classic",
    "blend": "blend",
    "benchmark": "benchmark",
}
HEADINGS = "set", "strategy", "excess return", "tracking error", "violation", "turnover", "drawdown"


def rows(name: str, backtest: drssd.BacktestResult) -> list[list[str]]:
    """Returns and tracking errors are made yearly."""
    table = []
    for track, strategy in STRATEGIES.items():
        figures = backtest.performance.loc[track]
        excess, error = WEEKS * figures["excess_return"], WEEKS * figures["standard_error"]
        table.append(
            [
                "" if table else f"{name}, {len(backtest.folds)} folds",
                strategy,
                f"{excess:+z.2%} ± {error:.2%}" if error else "0",
                f"{WEEKS**0.5 * figures['tracking_error']:.1%}",
                f"{figures['violation']:.3f}",
                f"{figures['turnover']:.0%}",
                f"{figures['max_drawdown']:.1%}",
            ]
        )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--index", action="store_true", help="beat the index, not equal weights")
    arguments = parser.parse_args()

    def read(name: str, part: str) -> pd.DataFrame:
        path = arguments.data / f"bruni_{name}_{part}.csv"
        if not path.is_file():
            parser.error(f"there is no file {path}")
        return pd.read_csv(path)

    problems = {
        name: drssd.Problem(
            read(name, "returns"), index=read(name, "index")["Index"] if arguments.index else None
        )
        for name in arguments.sets
    }
    print("|", " | ".join(HEADINGS), "|")
    print("|---|---|" + "--:|" * (len(HEADINGS) - 2))
    with drssd.local() as client:
        for name, problem in problems.items():
            backtest = client.backtest(problem, walk=WALK, calibration=drssd.Calibration())
            for row in rows(name, backtest):
                print("|", " | ".join(row), "|", flush=True)
            for notice in backtest.notices:
                print(f"{name}: {notice}", file=sys.stderr)


if __name__ == "__main__":
    main()
