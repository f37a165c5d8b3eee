import openpyxl
import pytest

from drssd import InvalidInputError
from drssd.tables import ReadOptions, read_returns


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Writes sheets of rows with another library than the ones under test."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.fixture
def read(save):
    """Reads texts or paths as the command line would. An index with a line break is a text."""

    def read(*tables, **options):
        if "\n" in str(options.get("index")):
            options["index"] = save(options["index"], "index.csv")
        paths = [
            save(table, f"{'abc'[place]}.csv") if isinstance(table, str) else table
            for place, table in enumerate(tables)
        ]
        return read_returns(paths, ReadOptions(from_flags=True, **options))

    return read


@pytest.fixture
def refusal(read):
    def refusal(*tables, **options):
        with pytest.raises(InvalidInputError) as caught:
            read(*tables, **options)
        return str(caught.value)

    return refusal
