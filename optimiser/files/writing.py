"""Writing files: never half of one, and never a formula where a user wrote text."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import msgspec

from optimiser.files.values.times import format_time

_FORMULA_SIGNS = ("=", "+", "-", "@")


def pretty_json(content: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(content)) + b"\n"


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write piece by piece. It takes the place of `path` only if the block ends without an error."""
    if path.exists() and not path.is_file():
        # A device or a pipe is written to, never replaced.
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def is_same_file(path: Path, opened: os.stat_result) -> bool:
    """Whether the path still leads to the file that was opened there."""
    try:
        return os.path.samestat(path.stat(), opened)
    except (FileNotFoundError, NotADirectoryError):
        return False


def csv_bytes(header: Iterable[object], rows: Iterable[Iterable[object]]) -> bytes:
    """A whole CSV file in UTF-8."""
    return csv_lines([header]) + csv_lines(rows)


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows of a CSV file that is written piece by piece. None and NaN are empty cells, and times are in UTC."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    # Most cells are plain numbers, and a class pattern is slow to refuse one.
    if value is None or type(value) is int or (type(value) is float and value and value == value):
        return value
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
