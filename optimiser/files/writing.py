"""Writing files: never half of one, and never a formula where a user wrote text."""

import csv
import io
import os
import uuid
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from optimiser.files.times import format_time

_FORMULA_SIGNS = ("=", "+", "-", "@")


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_bytes(header: Iterable[object], rows: Iterable[Iterable[object]]) -> bytes:
    """A whole CSV file in UTF-8."""
    return csv_lines([header]) + csv_lines(rows)


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows of a CSV file that is written piece by piece. None and NaN are empty cells, and times are in UTC."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    match value:
        case str():
            # A spreadsheet would run such text as a formula, and would end the row at a bare carriage return.
            text = value.replace("\r\n", "\n").replace("\r", "\n")
            return "'" + text if text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith("\t") else text
        case bool():
            return "true" if value else "false"
        case float():
            return repr(float(value) + 0.0) if value == value else ""
        case datetime():
            return format_time(value)
        case _:
            return value
