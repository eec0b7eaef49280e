"""The cells of a CSV file or a workbook, before any row is taken for the header."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice

from msgspec import Struct

from optimiser.errors import Fault, InputError, suggest
from optimiser.files.dialect import Dialect
from optimiser.files.faults import quoted, refusal
from optimiser.files.text import decode

Cell = str | float | int | bool | datetime | date | time | timedelta

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 1 << 30

_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 60
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DELIMITER_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_TOO_MANY_CELLS = f"has more cells than the limit of {MAX_CELLS:,}"


class Grid(Struct, frozen=True):
    """The rows that are not empty, each with its number as an editor shows it. Text is trimmed; no cell is None."""

    rows: list[list[Cell]]
    row_numbers: list[int]
    delimiter: str | None = None
    sheet: str | None = None


def read_grids(content: bytes, dialect: Dialect, source: object) -> list[Grid]:
    """The one grid of a CSV file, or one for each sheet of a workbook. The content says which it is."""
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(content, dialect.sheet)
    return [_csv(decode(content, dialect.encoding, source=source), dialect.delimiter)]


def _csv(text: str, delimiter: str | None) -> Grid:
    if declared := _DELIMITER_LINE.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _regularity(text[: 1 << 18], candidate))
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise refusal(f"{quoted(delimiter)} cannot be a delimiter", "give one character")
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise refusal(_TOO_MANY_CELLS)
    numbered = list(_csv_rows(text, delimiter))
    return Grid([row for _, row in numbered], [number for number, _ in numbered], delimiter)


def _csv_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    # A last line that must come out as a row of its own shows whether a quote was left open.
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    number, last_number, row = 1, 1, []
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield number, cells  # type: ignore[misc]
            last_number, number = number, reader.line_num + 1
    except csv.Error:
        raise InputError(Fault(f"row {number}", "has a quote that is never closed, or a huge cell")) from None
    if row:
        raise InputError(Fault(f"row {last_number}", "has a quote that is never closed"))


def _regularity(sample: str, delimiter: str) -> int:
    """How many of the first rows the delimiter splits into one same number of cells."""
    widths: Counter[int] = Counter()
    try:
        for _, row in islice(_csv_rows(sample, delimiter), _SAMPLE_ROWS):
            widths[len(row)] += 1
    except InputError:
        pass
    return max((count for width, count in widths.items() if width > 1), default=0)


def _workbook(content: bytes, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    grids = []
    try:
        if content.startswith(_ZIP):
            _check_archive(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        elif not (names := [sheet.name for sheet in sheets if sheet.name.casefold() == wanted.casefold()]):
            raise refusal(f"has no sheet {quoted(wanted)}", suggest(wanted, book.sheet_names))
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.height * sheet.width > MAX_CELLS:
                raise refusal(_TOO_MANY_CELLS)
            grid = Grid([], [], sheet=name)
            for number, row in enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1):
                cells = [cell.strip() if isinstance(cell, str) else cell for cell in row]
                if cells.count("") < len(cells):
                    grid.rows.append(cells)
                    grid.row_numbers.append(number)
            grids.append(grid)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise refusal(f"cannot be read as a workbook: {error}", "save it as .xlsx or CSV, with no password") from None
    return grids


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise refusal(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
