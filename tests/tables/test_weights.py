"""Weights in, and weights and trades out."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from drssd import InvalidInputError
from drssd.tables import ReadOptions, align_weights, read_weights, terminal_text, write_weights

HELD = {"Nestlé": 0.625, "NA": 0.375}
ASSETS = ["Gold", "Oil", "Tin"]
FORMULAS = ["=1+1", "+A", "-A", "@SUM(A1)", "'=x", "a;=1", "<r><t>x</t></r>", "http://x.example"]


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nNestlé,0.625\nNA,0.375\n",
        "Nestlé,0.625\nNA,0.375\n",
        ",0\nNestlé,0.625\nNA,0.375\n",
        "Nestlé,NA\n0.625,0.375\n",
        "\ufeffWEIGHT\tAsset \r\n0.625\tNestlé\r\n\r\n0.375\tNA\r\n",
        "Bestand;\n\nTitel;Gewicht\nNestlé;62,5 %\nNA;37,5 %\nSumme;100 %\n\nQuelle: Depot\n",
        "name,ticker,shares,weight\nN,Nestlé,10,0.625\nM,NA,20,0.375\nTotal,,30,1\n",
        "As of,2024\nasset,forecast\nNestlé,0.625\nNA,0.375\n",
        '{"Nestlé": 0.625, "NA": 0.375}',
    ],
)
def test_forms_of_file(save, text):
    assert read_weights(save(text)).to_dict() == HELD


def test_sheet_of_weights_beside_the_returns(workbook):
    path = workbook(Returns=[["Year", "A"], [2001, 0.1]], Held=[["asset", "weight"], *HELD.items()])
    for sheet in None, "Returns", "In another file":
        assert read_weights(path, ReadOptions(sheet=sheet)).to_dict() == HELD


def test_workbook_and_parquet(workbook, tmp_path):
    assert read_weights(workbook(W=[["asset", "weight"], *HELD.items()])).to_dict() == HELD
    pd.Series(HELD).to_frame("weight").to_parquet(tmp_path / "w.parquet")
    assert read_weights(tmp_path / "w.parquet").to_dict() == HELD


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("asset,weight\n7203,1\n0700,0\n", {"7203": 1, "0700": 0}),
        ("asset,weight\nBP,0.5\nTotal,0.5\n", {"BP": 0.5, "Total": 0.5}),
        ("asset,weight\nA,60\nB,40\n", {"A": 60, "B": 40}),
        ("date,probability\n31/01/2024,1\n", {"2024-01-31": 1}),
    ],
)
def test_labels_and_values_stay_what_they_are(save, text, expected):
    assert read_weights(save(text)).to_dict() == expected


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("asset,weight\nA,1\nB,\n", "line 3 needs both a name and a value"),
        ("asset,weight\nA,n/a\nB,1\n", "line 2 needs both a name and a value"),
        ("asset,weight\nA,half\nB,0.5\n", "'half' is not a number"),
        ("asset,weight\nA,0.5\nA,0.5\n", "lists 'A' more than once"),
        ("asset,weight\nA,50%\nB,50\n", "lacks the percent sign"),
        ("asset,weight\nA,0,5\nB,0,5\n", "more figures than the header has names"),
        ("asset,old,new\nA,0.5,0.4\nB,0.5,0.6\n", "head the right one 'weight'"),
        ("weight\n0.5\n0.5\n", "a name beside each figure"),
        ('{"A": 0.5, "A": 0.5}', "occurs twice"),
        ('{"version": 2, "weights": {"A": 1}}', "later release"),
    ],
)
def test_bad_files(save, text, reason):
    with pytest.raises(InvalidInputError) as caught:
        read_weights(save(text))
    assert reason in caught.value.reason


@pytest.mark.parametrize(
    ("given", "expected", "notice"),
    [
        ({"Tin": 0.5, "gold": 0.2, " OIL": 0.3}, [0.2, 0.3, 0.5], None),
        ({"Tin": 1, "Sold": 0}, [0, 0, 1], None),
        ({"Tin": 50, "Gold": 20, "Oil": 30}, [0.2, 0.3, 0.5], "taken as percent"),
        ([33.33, 33.33, 33.33], [0.3333] * 3, "add up to 99.99"),
        ([130, -30, 0], [1.3, -0.3, 0], "taken as percent"),
        ([50, -50, 0], [50, -50, 0], "used as fractions"),
        ({"Tin": 0.8}, [0, 0, 0.8], "not held: 'Gold', 'Oil'"),
        (0, [0, 0, 0], None),
    ],
)
def test_aligning(given, expected, notice):
    weights, notices = align_weights(given, ASSETS)
    assert_allclose(weights, expected)
    assert [notice in text for text in notices] == ([True] if notice else [])


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"Glod": 1}, "did you mean 'Gold'?"),
        ({"Gold": 0.5, "GOLD": 0.5}, "listed twice"),
        ([0.5, 0.5], "has 2 values; give 3"),
        ([0.5, np.nan, 0.5], "is nan for 'Oil'"),
        ([40, 30, 20], "neither 1 nor 100"),
    ],
)
def test_weights_that_cannot_be_aligned(given, reason):
    with pytest.raises(InvalidInputError) as caught:
        align_weights(given, ASSETS, field="benchmark")
    assert caught.value.field == "benchmark"
    assert reason in caught.value.reason


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
@pytest.mark.parametrize(
    "names", [["A"], ["7203", "0700"], ["Nestlé", "NA", "Weight", "Total"], FORMULAS]
)
def test_what_is_written_reads_back(tmp_path, suffix, names):
    weights = pd.Series(np.random.default_rng(0).dirichlet(np.ones(len(names))), names)
    for previous in None, weights[::-1] / 2:
        write_weights(path := tmp_path / f"weights{suffix}", weights, previous)
        again = read_weights(path)
        assert list(again.index) == names
        assert_allclose(again, weights, rtol=1e-15)


def test_trades(tmp_path):
    weights, previous = pd.Series({"A": 0.75, "B": 0.25}), pd.Series({"C": 0.5, "A": 0.5})
    for suffix in "csv", "json", "xlsx":
        write_weights(tmp_path / f"w.{suffix}", weights, previous)
    trades = {"A": 0.25, "B": 0.25, "C": -0.5}
    assert pd.read_csv(tmp_path / "w.csv", index_col=0)["trade"].to_dict() == trades
    assert (
        pd.read_excel(tmp_path / "w.xlsx", index_col=0, engine="openpyxl")["trade"].to_dict()
        == trades
    )
    assert json.loads((tmp_path / "w.json").read_text())["trades"] == trades


def test_formulas_stay_text(tmp_path):
    weights = pd.Series(1 / len(FORMULAS), FORMULAS)
    write_weights(tmp_path / "w.xlsx", weights)
    cells = openpyxl.load_workbook(tmp_path / "w.xlsx").active["A"][1:]
    assert [(it.value, it.data_type, it.hyperlink) for it in cells] == [
        (name, "s", None) for name in FORMULAS
    ]
    write_weights(tmp_path / "w.csv", weights)
    lines = (tmp_path / "w.csv").read_text().splitlines()
    for separator in ",;":
        cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_control_characters_do_not_reach_the_terminal(read):
    assert terminal_text("é\x1b[2J\u202e") == r"é\x1b[2J\u202e"
    table = read("Year,A,B\x1b[2J\n2001,0.1,\n2002,-0.1,0.2\n", missing="drop-assets")
    assert r"(B\x1b[2J)" in table.summary


@pytest.mark.parametrize(
    ("name", "reason"), [("w.txt", "end it with .csv"), ("absent/w.csv", "there is no folder")]
)
def test_paths_that_cannot_be_written(tmp_path, name, reason):
    with pytest.raises(InvalidInputError, match=reason):
        write_weights(tmp_path / name, pd.Series({"A": 1.0}))
    assert not list(tmp_path.iterdir())
