"""Files as they were published, against pandas told exactly how to read each."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.datasets import public_file, public_index, public_returns
from tests.tables.samples import labels


def csv(path, **how):
    return pd.read_csv(path, index_col=0, **{"parse_dates": True} | how)


def changes(prices):
    return prices.dropna().sort_index().pct_change().iloc[1:]


def french(path):
    frame = csv(path, skiprows=11, nrows=144, na_values=[-99.99], parse_dates=False)
    months = pd.to_datetime(frame.index.astype(str), format="%Y%m").to_period("M")
    return frame.set_axis(months).rename(columns=str.strip).dropna(axis=1)


def lone(path, column, **how):
    return changes(csv(path, **how)[column].to_frame(path.stem))


CASES = {
    "french_49_industry_multi_table.csv": ({"missing": "drop-assets"}, (144, 47), french),
    "yfinance_multi_ticker_3_headers.csv": (
        {},
        (873, 3),
        lambda path: changes(csv(path, header=[0, 1]).xs("Close", axis=1, level=1)),
    ),
    "yahoo_single_ticker_dax.csv": ({}, (1263, 1), lambda path: lone(path, "Adj Close")),
    "investing_sp500.csv": ({}, (2516, 1), lambda path: lone(path, "Price", thousands=",")),
    "european_semicolon_comma_returns.csv": (
        {"index": "STXE 600"},
        (228, 19),
        lambda path: csv(path, sep=";", decimal=",", dayfirst=True),
    ),
    "semicolon_prices_late_fb.csv": (
        {"index": "^GSPC", "missing": "drop-rows"},
        (1323, 5),
        lambda path: changes(csv(path, sep=";")),
    ),
    "late_listing_prices.csv": (
        {"missing": "drop-assets"},
        (1257, 17),
        lambda path: changes(csv(path).drop(columns=["GM", "FB", "BABA"])),
    ),
    "long_date_asset_ret.csv": (
        {},
        (754, 10),
        lambda path: csv(path).pivot(columns="asset", values="ret"),
    ),
    "returns_newest_first.xlsx": (
        {},
        (49, 27),
        lambda path: pd.read_excel(path, index_col=0, engine="calamine").sort_index(),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_as_found(read, name):
    options, shape, by_hand = CASES[name]
    path = public_file(f"as-found/{name}")
    table, expected = read(path, **options), by_hand(path)
    if "index" in options:
        assert_allclose(table.index, expected.pop(options["index"]), atol=1e-14)
    assert table.returns.shape == expected.shape == shape
    assert_allclose(table.returns, expected[table.returns.columns], atol=1e-14)
    assert labels(table) == list(expected.index.astype(str))


def test_french_says_what_it_took(read, refusal):
    path = public_file("as-found/french_49_industry_multi_table.csv")
    assert "'Hlth' in 54 rows (1965-01 to 1969-06)" in refusal(path)
    table = read(path, missing="drop-rows")
    assert table.unit == "percent"
    assert "49 assets × 90 periods" in table.summary
    assert "table 1 of 8 ('Average Value Weighted Returns -- Monthly')" in table.summary
    assert labels(read(path, table=3, missing="drop-assets"))[-1] == "1976"


@pytest.mark.parametrize("name", ["indtrack7", "bruni_DowJones", "kececi_DAX_26_3046"])
def test_sets_with_their_index(read, name):
    table = read(
        public_file(f"sets/{name}_returns.csv"), index=public_file(f"sets/{name}_index.csv")
    )
    assert_allclose(table.returns, public_returns(name), atol=1e-15)
    assert_allclose(table.index, public_index(name), atol=1e-15)
    assert_array_equal(table.positions, range(len(table.returns)))
