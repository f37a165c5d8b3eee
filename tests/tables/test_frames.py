"""The same mistakes and oddities, made through the SDK."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drssd import InvalidInputError, Problem
from drssd.tables import ReadOptions, prepare_returns, read_returns
from tests.datasets import ANNUAL_CSV, TWO_ASSETS
from tests.tables.samples import DAYS, RETURNS, assert_clean, assert_returns

INDEX = pd.Series([0.004, -0.003, 0.002, 0.001], RETURNS.index)
PRICES = 100 * (1 + RETURNS).cumprod()


@pytest.mark.parametrize(
    "frame",
    [
        RETURNS.astype(object),
        RETURNS.astype(str),
        RETURNS.map(lambda value: Decimal(str(value))),
        RETURNS.map(lambda value: f"{100 * value:.1f}%"),
        RETURNS.assign(Oil=[-0.007, "0.015", np.float64(-0.025), Decimal("0.04")]),
        RETURNS.convert_dtypes(dtype_backend="pyarrow"),
        RETURNS.rename_axis("Date").reset_index(),
        RETURNS.set_axis(RETURNS.index.date).iloc[::-1],
        RETURNS.set_axis(RETURNS.index.strftime("%d/%m/%Y")).iloc[::-1],
        RETURNS.stack(),
        RETURNS.stack().reset_index(),
        RETURNS.T,
    ],
)
def test_forms_of_frame(frame):
    assert_clean(Problem(frame).table)


@pytest.mark.parametrize(
    ("frame", "arguments", "reason"),
    [
        (PRICES, {}, "look like prices; say what they are with kind='prices' or kind='returns'"),
        (1 + RETURNS, {}, "subtract 1"),
        (RETURNS, {"kind": "prices"}, "give kind='returns'"),
        (PRICES.mask(RETURNS == 0.035, 0), {"kind": "prices"}, "price 0 at 2024-01-15"),
        (RETURNS, {"index": PRICES["Oil"]}, "the index's figures look like prices"),
        (RETURNS, {"index": INDEX * 1000}, "as if in percent and in decimals"),
        (RETURNS.mask(RETURNS == 0.035), {}, "'Nestlé' in 1 row (2024-01-15)"),
        (RETURNS.astype(object).mask(RETURNS == 0.035, None), {}, "missing='drop-rows'"),
        (
            RETURNS.mask(RETURNS == 0.035, np.inf),
            {},
            "row 3, column 'Nestlé': the value is infinite",
        ),
        (RETURNS.assign(Oil=[0.1, "x", 0.2, 0.3]), {}, "row 2, column 'Oil': 'x' is not a number"),
        (RETURNS.iloc[[0, 1, 1]], {}, "2024-01-03 occurs more than once"),
        (RETURNS.set_axis([1, "1"], axis=1), {}, "has '1' more than once"),
        (RETURNS.set_axis([*RETURNS.index[:3], pd.NaT]), {}, "row 4 has no date"),
        (RETURNS, {"index": INDEX[:3]}, "the index 'index' in 1 row (2024-02-01)"),
        (RETURNS, {"index": INDEX.reset_index(drop=True)}, "no date in common"),
        (RETURNS, {"index": [0.1, -0.1]}, "has 2 rows and returns has 4"),
        (RETURNS, {"missing": "drop_rows"}, "did you mean 'drop-rows'?"),
        (RETURNS.iloc[:0], {}, "has 0 rows"),
        (np.ma.masked_equal(RETURNS.to_numpy(), 0), {}, "no value for '0'"),
        ([[0.1, 0.2], [0.1]], {}, "rows of equal length"),
        ("returns.csv", {}, "read_returns"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_mistakes(frame, arguments, reason):
    with pytest.raises(InvalidInputError) as caught:
        Problem(frame, **arguments)
    assert reason in caught.value.reason


def test_outcomes_that_are_never_negative_need_no_kind():
    assert_array_equal(Problem(TWO_ASSETS).returns, TWO_ASSETS)


def test_first_row_of_pct_change_is_dropped_aloud():
    problem = Problem(PRICES.pct_change())
    assert_returns(problem.table, RETURNS[1:])
    assert "dropped 1 row with no values (2024-01-02)" in problem.notices[0]


def test_index_with_other_holidays():
    index = pd.Series([200, 210, 189.0], RETURNS.index[[0, 2, 3]])
    problem = Problem(PRICES, index=index, kind="prices", missing="drop-rows")
    assert_allclose(problem.index, [0.05, -0.1])
    assert_allclose(problem.returns["Oil"], [1.015 * 0.975 - 1, 0.04])
    assert_array_equal(problem.table.positions, [2, 3])


@pytest.mark.parametrize(
    ("returns", "index"),
    [
        (RETURNS.iloc[::-1], INDEX.to_numpy()[::-1]),
        (RETURNS.to_numpy(), INDEX),
        (RETURNS, INDEX.set_axis(DAYS).iloc[::-1].to_dict()),
        (RETURNS.tz_localize("Asia/Tokyo"), INDEX.tz_localize("America/New_York")),
        (RETURNS.to_period("D"), INDEX),
        (RETURNS.reset_index(drop=True), INDEX.reset_index(drop=True).iloc[::-1]),
        (RETURNS.set_axis([7, 7, 3, 3]), INDEX.set_axis([7, 7, 3, 3])),
    ],
)
def test_index_follows_its_rows(returns, index):
    problem = Problem(returns, index=index)
    assert_array_equal(problem.returns, RETURNS)
    assert_array_equal(problem.index, INDEX)


@pytest.mark.parametrize("reshaped", [pd.DataFrame.reset_index, pd.DataFrame.stack])
def test_index_by_name(reshaped):
    table = prepare_returns(reshaped(RETURNS.assign(Market=INDEX)), index="market")
    assert_clean(table)
    assert_array_equal(table.index, INDEX)


def test_options_for_a_frame():
    frame = RETURNS[:2].set_axis(["01/02/2024", "01/03/2024"])
    with pytest.raises(InvalidInputError, match="day_first=False in the ReadOptions"):
        Problem(frame)
    assert_returns(read_returns(frame, ReadOptions(day_first=False)), RETURNS[:2])


def test_frame_is_left_as_it_was():
    frame = RETURNS.mask(RETURNS == 0.035, -99.99)
    assert len(Problem(frame, missing="drop-rows").returns) == 3
    assert frame.iloc[2, 0] == -99.99


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"dayfirst": True}, "did you mean 'day_first'?"),
        ({"kind": "price"}, "did you mean 'prices'?"),
        ({"encoding": "utf-9"}, "is not an encoding"),
        ({"table": 0}, "from 1"),
        ({"max_file_mb": 0}, "must be positive"),
    ],
)
def test_misspelt_options(options, reason):
    with pytest.raises(InvalidInputError) as caught:
        ReadOptions(**options)
    assert reason in caught.value.reason


def test_absurd_value_is_solved_on_and_named(client):
    returns = RETURNS.mask(RETURNS == 0.035, 946).assign(Tin=INDEX)
    result = client.solve(Problem(returns.iloc[::-1]))
    assert result.termination == "optimal"
    assert any("946 for Nestlé at 2024-01-15" in notice for notice in result.notices)


def test_plain_csv_loads_no_other_reader():
    script = (
        f"import sys, drssd.tables; drssd.tables.read_returns({str(ANNUAL_CSV)!r});"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    others = {b"charset_normalizer", b"python_calamine", b"pyarrow.parquet", b"xlsxwriter"}
    assert not others & set(loaded.stdout.split())
