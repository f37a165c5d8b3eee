"""Spreadsheets."""

import io
import re
import zipfile
import zlib

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from drssd._spelling import listed, quoted, suggestion
from drssd.tables._cells import Grid, is_number, spelt
from drssd.tables._source import Source

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_PREVIEW_ROWS = 100


def read_workbook(source: Source, content: bytes) -> Grid:
    """The sheet that was asked for, or else the only one with figures."""
    source.row_word = "row"
    try:
        if content.startswith(b"PK"):
            _limit_unpacked(source, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _sheet_name(source, book)
        if len(book.sheet_names) > 1:
            source.chosen.append(f"sheet {quoted(name)}")
        return _grid(source, book, name)
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise source.error(
            f"cannot be opened as a workbook ({error}); unpack it if it is an archive, or save it "
            "again as xlsx without a password"
        ) from None


def _limit_unpacked(source: Source, content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can take all the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        source.limit_bytes(sum(member.file_size for member in archive.infolist()), "unpacks to")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/"):
                with archive.open(member) as sheet:
                    extent = _EXTENT.search(sheet.read(4096))
                if extent:
                    letters = enumerate(reversed(extent[1]))
                    width = sum((letter - ord("@")) * 26**place for place, letter in letters)
                    source.limit_cells(int(extent[2]), width)


def _sheet_name(source: Source, book: CalamineWorkbook) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names, wanted = [sheet.name for sheet in sheets], source.options.sheet
    # One option serves every file of a run, so a workbook with no choice does not heed it.
    if len(names) == 1:
        if wanted is not None and wanted.strip().casefold() != names[0].strip().casefold():
            source.notices.append(
                f"{source.name} has no sheet {quoted(wanted)}; its only one was read."
            )
        return names[0]
    if wanted is not None:
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise source.error(f"has no sheet {quoted(wanted)}; {suggestion(wanted, names)}")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = [
        name
        for name in visible
        if is_number(_grid(source, book, name, _PREVIEW_ROWS).looks).sum() > 1
    ]
    if len(filled) == 1:
        return filled[0]
    if not names:
        raise source.error("has no worksheet; give a workbook with a table")
    raise source.error(
        f"has figures on {len(filled)} sheets; choose from {listed(filled or names, 12)}, as in "
        f"{source.setting('sheet', (filled or names)[0])}"
    )


def _grid(source: Source, book: CalamineWorkbook, name: str, most: int | None = None) -> Grid:
    sheet = book.get_sheet_by_name(name)
    first = sheet.start[0] + 1 if sheet.start else 1
    rows = ([spelt(cell) for cell in row] for row in sheet.to_python(nrows=most))
    return Grid(source, enumerate(rows, start=first))
