"""Numbers, dates and missing values, however they are spelt."""

import pytest

from tests.tables.samples import CLEAN, DAYS, HEADER, RETURNS, assert_clean, labels


def dated(days):
    return HEADER + "".join(
        f'"{day}",{a},{b}\n' for day, (a, b) in zip(days, RETURNS.values, strict=False)
    )


def lone(*cells):
    return "Year;A\n" + "".join(f"{2001 + row};{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1\u202f234\u202f567", 1234567),
        ("1'234.50", 1234.5),
        ("1\u2019234.50", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567.8", 1234567.8),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        (".5", 0.5),
        ("+2.5", 2.5),
        ("\u22122.5", -2.5),
        ("2,5-", -2.5),
        ("(2.5)", -2.5),
        ("1.5E-03", 0.0015),
        ("1,5e-3", 0.0015),
        ("\uff11\uff0e\uff15", 1.5),
        ("$1,234.50", 1234.5),
        ("-$2.50", -2.5),
        ("$-2.50", -2.5),
        ("($2.50)", -2.5),
        ("12,50 €", 12.5),
        ("CHF 12.50", 12.5),
        ("R$ 12,50", 12.5),
        ("1.1%", 0.011),
        ("-0,7 %", -0.007),
        ("(2.5%)", -0.025),
        ("(2.5)%", -0.025),
        ("1e1%", 0.1),
    ],
)
def test_numbers(read, cell, value):
    assert read(lone(cell, 0), kind="returns").returns["A"].tolist() == [value, 0]


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_decimals_or_thousands(read, refusal, cell):
    message = refusal(lone(cell, -2))
    assert f"line 2, column 'A': '{cell}'" in message
    assert "--decimal '.' or --decimal ','" in message
    mark, other = cell[1], ".,".replace(cell[1], "")
    assert read(lone(cell, -2), decimal=mark).returns["A"].iloc[0] == 1.234
    assert read(lone(cell, -2), decimal=other).returns["A"].iloc[0] == 1234
    assert read(lone(cell, f"-2{other}5")).returns["A"].tolist() == [1234, -2.5]


@pytest.mark.parametrize(
    "cell", ["about 1.5", "1.5x", "1.5²", "1.5M", "12 bp", "1..5", "1,23.5", "1.2,3", "0,5", "--1"]
)
def test_damaged_number_is_named(refusal, cell):
    assert f"line 3, column 'A': '{cell}' is not a number" in refusal(lone(0.5, cell, -0.25))


def test_column_of_damaged_numbers_is_not_taken_for_remarks(refusal):
    assert "'12 bp' is not a number" in refusal("Year,A,B\n2001,12 bp,0.1\n2002,5 bp,-0.1\n")


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999"])
def test_infinite_number(refusal, cell):
    message = refusal(CLEAN.replace("0.035", cell))
    assert "line 4, column 'Nestlé': the value is infinite" in message


@pytest.mark.parametrize(
    "mark",
    [
        *["", "NA", "n/a", "NaN", "null", "None", "-", "\u2014", ".", "ND", "#N/A", "#DIV/0!"],
        *["#N/A N/A", "#N/A Invalid Security", "#NV", "$ -", "-99.99", "-999"],
    ],
)
def test_missing_marks(read, refusal, mark):
    text = CLEAN.replace("0.035", mark)
    assert "no value for 'Nestlé' in 1 row (2024-01-15)" in refusal(text)
    assert read(text, missing="drop-rows").returns["Nestlé"].tolist() == [0.011, -0.02, 0]


def test_percent_sign_on_some_cells(read, refusal):
    text = CLEAN.replace("0.011", "1.1%")
    assert "line 3, column 'Nestlé': '-0.02' lacks the percent sign" in refusal(text)
    assert_clean(read(text, unit="decimal"))


@pytest.mark.parametrize(
    "form",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m-%d-%y", "%Y/%m/%d", "%Y%m%d"],
        *["%d %b %Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%b-%d"],
        *["%Y年%m月%d日", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM"],
    ],
)
def test_date_forms(read, form):
    assert_clean(read(dated(day.strftime(form) for day in RETURNS.index)))


@pytest.mark.parametrize(
    "days",
    [
        [45293, 45294, 45306, 45323],
        [1704153600, 1704240000, 1705276800, 1706745600],
        [1704153600000, 1704240000000, 1705276800000, 1706745600000],
        ["2 janv. 2024", "3. Januar 2024", "15 de enero de 2024", "1er février 2024"],
        ["January 2nd, 2024", "2024-1-3", "15/1/2024", "1 FEB 24"],
        [f"{day} 00:00:00{zone}" for day, zone in zip(DAYS, ["+09:00", "-05:00"] * 2, strict=True)],
    ],
)
def test_other_dates(read, days):
    assert_clean(read(dated(days)))


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        (["196512", "196511"], ["1965-11", "1965-12"]),
        (["Dec-65", "Jan-66"], ["1965-12", "1966-01"]),
        (["12/2023", "2024M01"], ["2023-12", "2024-01"]),
        (["Q1 2024", "2023-Q4"], ["2023Q4", "2024Q1"]),
        (["1974", "1973"], ["1973", "1974"]),
        (["01.02.2024", "01.03.2024"], ["2024-02-01", "2024-03-01"]),
        (
            ["2024-10-27 02:30+02:00", "2024-10-27 02:15+01:00"],
            ["2024-10-27 00:30:00", "2024-10-27 01:15:00"],
        ),
    ],
)
def test_periods(read, days, expected):
    assert labels(read(dated(days))) == expected


def test_day_or_month_first(read, refusal):
    text = dated(["01/02/2024", "01/03/2024"])
    assert "line 2: '01/02/2024'" in refusal(text)
    assert "--day-first or --month-first" in refusal(text)
    assert labels(read(text, day_first=True)) == ["2024-02-01", "2024-03-01"]
    assert labels(read(text, day_first=False)) == ["2024-01-02", "2024-01-03"]


@pytest.mark.parametrize(
    ("days", "reason"),
    [
        (["2024-01-31", "2024-02-30"], "line 3: '2024-02-30' is not a date"),
        (["20240131", "20240132"], "line 3: '20240132' is not a date"),
        (
            ["13/01/2024", "01/14/2024", "15/01/2024"],
            "'01/14/2024' is not a date with the day first",
        ),
        (["24-01-15", "24-01-16", "24-01-17"], "may begin with its year"),
        (["2024-01-31", "2024-02"], "not the same kind of period"),
        (["2024-01-31 25:00", "2024-02-01"], "no valid time"),
        (
            ["2024-01-02", "3 Jan 2024", "2 Jan 2024"],
            "2024-01-02 occurs more than once (line 2 and line 4)",
        ),
        (["early", "late"], "'early' is not a date"),
    ],
)
def test_bad_dates(refusal, days, reason):
    assert reason in refusal(dated(days))
