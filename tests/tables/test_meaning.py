"""Prices or returns, percent or decimals, gaps, and inputs on different calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.tables.samples import (
    CLEAN,
    FROM_PRICES,
    PRICES,
    RETURNS,
    assert_clean,
    assert_returns,
    labels,
)

DAILY = "Date,A\n2024-01-02,0.01\n2024-01-03,-0.02\n2024-01-04,0.03\n2024-01-05,0.04\n"
# It has a longer history, and is shut on the 3rd.
INDEX = (
    "Date,X\n2024-01-01,800\n2024-01-02,1000\n2024-01-04,1100\n2024-01-05,1045\n2024-01-08,999\n"
)


def test_prices(read):
    table = read(PRICES)
    assert_returns(table, FROM_PRICES)
    assert labels(table) == ["2024-01-03", "2024-01-04", "2024-01-05"]
    assert "returns in decimals from prices" in table.summary
    assert table.unit == "decimal"


def test_prices_newest_first(read):
    header, *rows = PRICES.splitlines(keepends=True)
    assert_returns(read(header + "".join(reversed(rows))), FROM_PRICES)


@pytest.mark.parametrize("start", [1, 20, 5000])
def test_prices_at_any_level(read, start):
    returns = np.random.default_rng(1).normal(0, 0.01, (80, 3))
    prices = pd.DataFrame(start * np.cumprod(1 + returns, axis=0), columns=list("ABC"))
    assert_allclose(read(prices.to_csv(index=False)).returns, returns[1:], atol=1e-14)


def test_prices_called_returns(read):
    table = read(PRICES, kind="returns")
    assert table.returns["A"].tolist() == [100, 110, 121, 108.9]
    assert "look like prices" in table.notices[0]


def test_returns_called_prices(refusal):
    assert "if the figures are returns, give --returns" in refusal(CLEAN, kind="prices")


@pytest.mark.parametrize("price", ["0", "-121"])
@pytest.mark.parametrize("kind", [None, "prices"])
def test_price_that_is_not_positive(refusal, price, kind):
    message = refusal(PRICES.replace("121", price), kind=kind)
    assert f"'A' has the price {price} at 2024-01-04" in message


def test_prices_or_returns(read, refusal):
    text = "Year,A\n2001,4\n2002,12\n2003,6\n"
    assert "--prices or --returns" in refusal(text)
    assert_returns(read(text, kind="prices"), {"A": [2, -0.5]})
    assert_returns(read(text, kind="returns"), {"A": [4, 12, 6]})


def test_gross_returns_are_not_taken_for_prices(refusal):
    assert "subtract 1" in refusal((1 + RETURNS).to_csv())


def test_cash_among_returns_is_no_price(read):
    for scale in 1, 100:
        frame = RETURNS.assign(Cash=[0.0101, 0.0102, 0.0102, 0.0103]) * scale
        assert_returns(read(frame.to_csv()), frame)


def test_prices_among_returns(read, refusal):
    text = RETURNS.assign(SPX=[4000, 4040, 3999.6, 3999.6]).to_csv()
    assert "the figures of 'SPX' look like prices" in refusal(text)
    table = read(text, index="spx")
    assert_returns(table, RETURNS[1:])
    assert_allclose(table.index, [0.01, -0.01, 0], atol=1e-15)
    assert "1 row with no price to start from (2024-01-02)" in table.summary


@pytest.mark.parametrize(
    ("text", "options", "unit", "values"),
    [
        ("A\n0.015\n-0.005\n", {}, "unknown", [0.015, -0.005]),
        ("A\n1.5\n-0.5\n", {}, "unknown", [1.5, -0.5]),
        ("A\n1.5\n-0.5\n", {"unit": "percent"}, "percent", [1.5, -0.5]),
        ("A\n1.5\n-0.5\n", {"unit": "decimal"}, "decimal", [1.5, -0.5]),
        ("A\n1.5\n-2.5\n", {}, "percent", [1.5, -2.5]),
        ("A\n1.5%\n-0.5%\n", {}, "decimal", [0.015, -0.005]),
        ("Returns in percent\nA\n1.5\n-0.5\n", {}, "percent", [1.5, -0.5]),
        ("A (%)\n1.5\n-0.5\n", {}, "percent", [1.5, -0.5]),
        ("A (%)\n0.015\n-0.005\n", {}, "unknown", [0.015, -0.005]),
        ("Bund 2.5%\n1.5\n-0.5\n", {}, "unknown", [1.5, -0.5]),
    ],
)
def test_unit_is_told_and_plain_returns_are_not_rescaled(read, text, options, unit, values):
    table = read(text, **options)
    assert (table.unit, table.returns.iloc[:, 0].tolist()) == (unit, values)


def test_percent_beside_decimals(read, refusal):
    percent = "Date,X\n2024-01-03,2.5\n2024-01-04,-3\n2024-01-05,2\n"
    assert "as if in percent and in decimals" in refusal(DAILY, index=percent, missing="drop-rows")
    assert "--unit percent or --unit decimal" in refusal(PRICES, index=percent)
    table = read(PRICES, index=percent, unit="percent")
    assert_returns(table, 100 * pd.DataFrame(FROM_PRICES))
    assert table.index.tolist() == [2.5, -3, 2]
    assert "returns in percent from prices" in table.summary


def test_late_listing(read, refusal):
    text = PRICES.replace(",50\n", ",\n")
    message = refusal(text)
    assert "no value for 'B' in 1 row (2024-01-02)" in message
    assert (
        "--missing drop-rows to keep 2 periods, or --missing drop-assets to keep 1 asset" in message
    )
    rows, assets = read(text, missing="drop-rows"), read(text, missing="drop-assets")
    assert_returns(rows, {"A": [0.1, -0.1], "B": [-0.1, 0]})
    assert "dropped 1 row with gaps (2024-01-02)" in rows.summary
    assert_returns(assets, {"A": FROM_PRICES["A"]})
    assert "dropped 1 asset with gaps (B)" in assets.summary


def test_nothing_would_be_left(refusal):
    text = "Year,A,B\n2001,0.1,\n2002,,-0.1\n"
    for missing in "drop-rows", "drop-assets":
        assert "give the missing values" in refusal(text, missing=missing)
    assert "two rows of prices" in refusal("Date,Close\n2024-01-02,100\n")


def test_prices_are_aligned_before_returns_are_taken(read, refusal):
    for missing in "refuse", "drop-assets":
        message = refusal(PRICES, index=INDEX, missing=missing)
        assert "the index 'X' in 1 row (2024-01-03)" in message
        assert "drop-assets" not in message
    table = read(PRICES, index=INDEX, missing="drop-rows")
    assert_returns(table, {"A": [0.21, -0.1], "B": [-0.082, 0]})
    assert_allclose(table.index, [0.1, -0.05])
    assert table.index.index.equals(table.returns.index)


def test_index_that_trades_on_the_assets_holiday(read):
    table = read(PRICES.replace("2024-01-03,110,51\n", ""), index=INDEX + "2024-01-03,1500\n")
    assert_allclose(table.index, [0.1, -0.05])
    assert "the index's prices on 1 date that no asset has (2024-01-03)" in table.summary


@pytest.mark.parametrize(
    "index", [INDEX, "Date,X\n2024-01-02,0.25\n2024-01-04,0.1\n2024-01-05,-0.05\n"]
)
def test_return_over_a_holiday_is_not_set_against_one_day_s(read, index):
    table = read(DAILY, index=index, missing="drop-rows")
    assert_returns(table, {"A": [0.01, 0.04]})
    assert_allclose(table.index, [0.25, -0.05])
    assert "1 row whose returns cover unequal spans (2024-01-04)" in table.summary


def test_files_are_joined_on_dates(read):
    oil = RETURNS[["Oil"]].iloc[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    assert_clean(read(RETURNS[["Nestlé"]].to_csv(), oil))


def test_prices_and_returns_are_joined(read):
    table = read(PRICES, DAILY.replace("A", "C"))
    assert_returns(table, FROM_PRICES | {"C": [-0.02, 0.03, 0.04]})


def test_month_ends_match_months(read, refusal):
    monthly = "Month,A\n202401,0.1\n202402,-0.1\n"
    table = read(monthly, index="Date,X\n2024-02-29,-0.02\n2024-01-31,0.01\n")
    assert table.index.tolist() == [0.01, -0.02]
    assert "same frequency" in refusal(monthly, index=DAILY)


def test_closing_times_match_their_days(read):
    index = "Date,X\n" + "".join(f"2024-01-0{day} 17:30,-0.0{day}\n" for day in (2, 3, 4, 5))
    assert read(DAILY, index=index).index.tolist() == [-0.02, -0.03, -0.04, -0.05]


def test_files_without_dates_are_matched_row_for_row(read, refusal):
    index = "Index\n0.01\n-0.02\n0.03\n"
    assert read("A\n0.1\n0.2\n-0.1\n", index=index).index.tolist() == [0.01, -0.02, 0.03]
    assert "a.csv: has 2 rows and index.csv has 3" in refusal("A\n0.1\n-0.1\n", index=index)
    table = read(PRICES, index=index)
    assert table.index.tolist() == [0.01, -0.02, 0.03]
    assert "row for row" in table.notices[0]


def test_inputs_that_do_not_fit(refusal):
    assert "b.csv: has 'A', and so has a.csv" in refusal(PRICES, DAILY)
    assert "no date in common" in refusal(DAILY, index=INDEX.replace("2024", "2023"))
    assert "has 2 series" in refusal(DAILY, index=PRICES)
    assert "neither a file nor a column; did you mean 'Oil'?" in refusal(CLEAN, index="Oyl")
    assert "no asset left" in refusal(DAILY, index="A")


def test_index_left_among_the_assets_is_pointed_out(read):
    assert "--index '^GSPC'" in read(PRICES.replace("B", "^GSPC")).notices[0]


def test_options_yield_to_a_file_that_leaves_no_doubt(read):
    assets = "Date;Asset;PRC;RET\n01/02/2024;A;1,000;1\n01/03/2024;A;1,100;1\n"
    index = "Date,Open,Close\n01/31/2024,1,9.5\n02/01/2024,1,10.0\n03/01/2024,1,10.5\n"
    table = read(
        assets, index=index, day_first=True, decimal=",", value_column="PRC", kind="prices"
    )
    assert_returns(table, {"A": [0.1]})
    assert_allclose(table.index, [0.05])
    assert table.notices[0] == "index.csv has the month first, and was so read."
    assert "index.csv has the decimal mark '.'" in table.notices[1]
