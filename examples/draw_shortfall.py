"""Draws the README's figure: python examples/draw_shortfall.py docs/images/shortfall.png"""

import sys
from pathlib import Path

import pandas as pd

import drssd
from drssd import figures

returns = pd.read_csv(Path(__file__).with_name("annual_returns.csv"), index_col="Year")
problem = drssd.Problem(returns, radius=0.5, slack=0.1)

with drssd.local() as client:
    robust = client.solve(problem)
    classic = client.solve(problem.replace(radius=0, slack=0))
    ours = client.check(problem, robust.weights, profile_points=400)
    theirs = client.check(problem, classic.weights, profile_points=400)

figure = figures.shortfall(ours, problem.slack)
axes = figure.axes[0]
axes.plot(theirs.profile["worst_case"], ":", color="dimgrey", label="Classic optimum, worst case")
axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
axes.set(xlabel="Threshold: a year's return, in percent", xlim=(-6, 30))
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "shortfall.png", dpi=130)

for name, result, check in ("robust", robust, ours), ("classic", classic, theirs):
    print(f"{name}: mean {result.expected_return:.2f}, worst violation {check.worst_violation:.2f}")
