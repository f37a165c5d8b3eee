"""Small tables, and the values that they hold."""

import pandas as pd
from numpy.testing import assert_allclose

DAYS = ["2024-01-02", "2024-01-03", "2024-01-15", "2024-02-01"]
RETURNS = pd.DataFrame(
    {"Nestlé": [0.011, -0.02, 0.035, 0.0], "Oil": [-0.007, 0.015, -0.025, 0.04]},
    pd.to_datetime(DAYS),
)
HEADER = "Date,Nestlé,Oil\n"
ROWS = [f"{day},{a},{b}\n" for day, (a, b) in zip(DAYS, RETURNS.to_numpy(), strict=True)]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY

PRICES = (
    "Date,A,B\n2024-01-02,100,50\n2024-01-03,110,51\n2024-01-04,121,45.9\n2024-01-05,108.9,45.9\n"
)
FROM_PRICES = {"A": [0.1, 0.1, -0.1], "B": [0.02, -0.1, 0.0]}


def labels(table):
    return list(table.returns.index.astype(str))


def assert_clean(table):
    """The very same doubles, names and dates as the clean table's."""
    assert table.returns.to_dict("list") == RETURNS.to_dict("list")
    assert list(table.returns) == list(RETURNS)
    assert labels(table) == DAYS


def assert_returns(table, expected):
    assert list(table.returns) == list(expected)
    assert_allclose(table.returns, pd.DataFrame(expected), atol=1e-13)
