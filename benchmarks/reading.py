"""How reading grows with the table, and how it compares with pandas.

    python benchmarks/reading.py [FORM...]

Each form of file is read at 2,500 × 500 and at ten times that, each time in a new process. Time is
processor time, the least of the repeats. Memory is the rise in the peak resident size.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drssd.errors import TooLargeError
from drssd.tables import ReadOptions, read_returns

ROWS, ASSETS, GROWTH = 2500, 500, 10
NO_LIMIT = ReadOptions(max_file_mb=np.inf)


def table(rows: int, assets: int) -> pd.DataFrame:
    returns = np.random.default_rng(0).normal(0, 0.02, (rows, assets)).round(6)
    days = pd.bdate_range(end="2024-12-31", periods=rows, name="date")
    return pd.DataFrame(returns, days).add_prefix("A")


def write_csv(frame: pd.DataFrame, path: Path, separator: str = ",", index: bool = True) -> None:
    import pyarrow as pa
    from pyarrow import csv

    if index:
        frame = frame.set_axis(frame.index.strftime("%Y-%m-%d")).reset_index()
    options = csv.WriteOptions(delimiter=separator)
    csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), path, options)


def write_european(frame: pd.DataFrame, path: Path) -> None:
    write_csv(frame.iloc[::-1], path, ";")
    path.write_bytes(b"Renditen\n\n" + path.read_bytes().replace(b".", b",") + b"Quelle: Test\n")


def write_long(frame: pd.DataFrame, path: Path) -> None:
    stacked = frame.set_axis(frame.index.strftime("%Y-%m-%d")).rename_axis(columns="asset").stack()
    write_csv(stacked.reset_index(name="ret"), path, index=False)


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", *frame.columns])
        for row, (day, values) in enumerate(zip(frame.index, frame.to_numpy(), strict=True), 1):
            sheet.write_row(row, 0, [f"{day:%Y-%m-%d}", *values.tolist()])


def pandas_csv(path: Path, **how: Any) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True, **how)


def pandas_european(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, sep=";", decimal=",", skiprows=2, comment="Q", index_col=0)
    return frame.sort_index()


def pandas_long(path: Path) -> pd.DataFrame:
    return pandas_csv(path).pivot(columns="asset", values="ret")


def pandas_workbook(path: Path) -> pd.DataFrame:
    return pd.read_excel(path, index_col=0, engine="calamine")


def ours(path: Path) -> pd.DataFrame:
    return read_returns(path, NO_LIMIT).returns


Reader = Callable[[Path], pd.DataFrame]
# How to write it, how pandas reads it when told the form, and which side grows.
FORMS: dict[str, tuple[Callable[[pd.DataFrame, Path], object], Reader, str]] = {
    "csv": (write_csv, pandas_csv, "rows"),
    "csv-more-assets": (write_csv, pandas_csv, "assets"),
    "european": (write_european, pandas_european, "rows"),
    "long": (write_long, pandas_long, "rows"),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet, "rows"),
    "xlsx": (write_workbook, pandas_workbook, "rows"),
}


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """In a new process. Its peak size starts at this one's, which therefore holds no table."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write(form: str, shape: tuple[int, int], path: Path) -> None:
    FORMS[form][0](table(*shape), path)


def measure(
    reader: Reader, path: Path, tiny: Path, shape: tuple[int, int], repeats: int
) -> tuple[float, float]:
    """Seconds and megabytes. Reading a tiny file first keeps imports out of both."""

    def peak() -> float:
        size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return size / (2**20 if sys.platform == "darwin" else 2**10)

    reader(tiny)
    before, seconds, rise = peak(), [], 0.0
    for _ in range(repeats):
        start = time.process_time()
        frame = reader(path)
        seconds.append(time.process_time() - start)
        rise = rise or peak() - before
    expected = table(*shape)
    np.testing.assert_allclose(frame[expected.columns], expected, atol=1e-15)
    return min(seconds), rise


def refusal_seconds(folder: Path) -> float:
    with (path := folder / "vast").open("wb") as file:
        file.truncate(10 * 2**30)
    start = time.perf_counter()
    try:
        read_returns(path)
    except TooLargeError:
        return time.perf_counter() - start
    raise AssertionError("a file past the limit was read")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("forms", nargs="*", metavar="FORM", help=f"of {', '.join(FORMS)}")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.forms) - set(FORMS):
        parser.error(f"no such form: {', '.join(unknown)}")
    print("form             seconds     MB | 10×: time  memory | ÷ pandas: time  memory")
    with tempfile.TemporaryDirectory() as folder:
        path, tiny = Path(folder, "table"), Path(folder, "tiny")
        for form in arguments.forms or FORMS:
            _, baseline, side = FORMS[form]
            small = ROWS, ASSETS
            large = (GROWTH * ROWS, ASSETS) if side == "rows" else (ROWS, GROWTH * ASSETS)
            write(form, (20, 3), tiny)
            apart(write, form, small, path)
            seconds, memory = apart(measure, ours, path, tiny, small, arguments.repeats)
            theirs = apart(measure, baseline, path, tiny, small, arguments.repeats)
            apart(write, form, large, path)
            grown = apart(measure, ours, path, tiny, large, arguments.repeats)
            print(
                f"{form:<16} {seconds:7.2f} {memory:6.0f} | {grown[0] / seconds:9.1f} "
                f"{grown[1] / memory:7.1f} | {seconds / theirs[0]:14.2f} {memory / theirs[1]:7.2f}",
                flush=True,
            )
        print(f"A file of 10 GB is refused in {1000 * refusal_seconds(Path(folder)):.1f} ms.")


if __name__ == "__main__":
    main()
