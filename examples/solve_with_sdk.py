"""Solves the annual example under a mandate, then checks the classic portfolio for robustness.

python examples/solve_with_sdk.py [HOST:PORT]
"""

import sys
from pathlib import Path

import pandas as pd

import drssd

# The returns are in percent, so the radius and the slack are too.
returns = pd.read_csv(Path(__file__).with_name("annual_returns.csv"), index_col="Year")
equities = ["SP500", "Wilshire5000", "NASDAQ", "EAFE"]
problem = drssd.Problem(
    returns,
    benchmark="equal",
    radius=0.1,
    slack=0.02,
    max_weights=0.35,
    groups={"Equities": drssd.Group(equities, upper=0.5)},
)

with drssd.connect(sys.argv[1]) if len(sys.argv) > 1 else drssd.local() as client:
    robust = client.solve(problem, on_progress=print)
    classic = client.solve(problem.replace(radius=0, slack=0))
    for name, result in ("Robust", robust), ("Classic", classic):
        if result.weights is None:
            sys.exit(f"{name}: {result.termination}. {' '.join(result.conflicts)}")
        check = client.check(problem, result.weights)
        print(
            f"{name}: {result.termination}, mean return {result.expected_return:.2f}%, "
            f"worst violation in the ball {check.worst_violation:.3f}"
        )

print(pd.DataFrame({"Robust": robust.weights, "Classic": classic.weights}).round(3))
