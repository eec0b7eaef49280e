"""The files behind a path, which may name one file, a folder of them or a zip archive."""

import io
import logging
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from optimiser.errors import Fault, InputError
from optimiser.files.faults import quoted_list
from optimiser.files.text import MAX_FILE_BYTES, read_bytes

DATA_SUFFIXES = (".xml", ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
"""Those of the documents and tables that can be read."""

MAX_MEMBERS = 50_000
MAX_NESTING = 3

_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
# A workbook is a zip too.
_WORKBOOK_MEMBERS = ("[Content_Types].xml", "xl/workbook.xml", "mimetype")
# What systems and spreadsheets leave beside the user's files.
_LITTER = (".", "~$", "__macosx", "thumbs.db", "desktop.ini")
_NOTES = ("readme", "license", "licence")

_log = logging.getLogger(__name__)


class File(NamedTuple):
    """`name` is a path, which goes on into the archive for a member: answer.zip/001.xml."""

    name: str
    content: bytes


def files_in(path: Path, suffixes: Collection[str]) -> list[Path]:
    """The path itself, or those of a folder's files that are zips or have one of the suffixes."""
    if not path.is_dir():
        return [path]
    try:
        names = sorted(entry.name + "/" * entry.is_dir() for entry in path.iterdir())
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be read: {error.strerror}")) from None
    return [path / name for name in _chosen(str(path), names, suffixes)]


def unpacked(path: Path, suffixes: Collection[str]) -> Iterator[File]:
    """The file itself or, one at a time, the members of a zip. Together they may be as large as one file."""
    return _Unpacker(suffixes).files(str(path), partial(read_bytes, path), depth=0)


def _chosen(place: str, names: list[str], suffixes: Collection[str]) -> list[str]:
    def is_wanted(name: str) -> bool:
        file = PurePosixPath(name.lower())
        return file.suffix in (*suffixes, ".zip") and file.stem not in _NOTES and not name.endswith("/")

    names = [name for name in names if not any(part.startswith(_LITTER) for part in PurePosixPath(name.lower()).parts)]
    chosen, others = list(filter(is_wanted, names)), [name for name in names if not is_wanted(name)]
    if not chosen:
        raise InputError(
            Fault(place, f"holds no {' or '.join(suffixes)} file" + (f", only {quoted_list(others)}" if others else ""))
        )
    if others:
        _log.warning(
            "%s: only files that end in %s or .zip are read, not %s", place, ", ".join(suffixes), quoted_list(others)
        )
    return chosen


class _Unpacker:
    """Counts what an archive and the archives inside it unpack to."""

    def __init__(self, suffixes: Collection[str]) -> None:
        self._suffixes = suffixes
        self._bytes = 0
        self._members = 0

    def files(self, name: str, read: Callable[[], bytes], depth: int) -> Iterator[File]:
        content = read()
        archive = _archive(name, content)
        if archive is None:
            yield File(name, content)
            return
        if depth == MAX_NESTING:
            raise InputError(Fault(name, f"is nested deeper than the limit of {MAX_NESTING} archives", "unpack it"))
        members = sorted((member for member in archive.infolist() if not member.is_dir()), key=lambda m: m.filename)
        self._count(name, members)
        chosen = set(_chosen(name, [member.filename for member in members], self._suffixes))
        for member in members:
            if member.filename in chosen:
                inner = f"{name}/{member.filename}"
                yield from self.files(inner, partial(_extract, inner, archive, member), depth + 1)

    def _count(self, name: str, members: list[zipfile.ZipInfo]) -> None:
        self._bytes += sum(member.file_size for member in members)
        self._members += len(members)
        for is_over, limit in (
            (self._bytes > MAX_FILE_BYTES, f"{MAX_FILE_BYTES >> 20} MiB"),
            (self._members > MAX_MEMBERS, f"{MAX_MEMBERS:,} files"),
        ):
            if is_over:
                raise InputError(Fault(name, f"unpacks to more than the limit of {limit}", "unpack it into a folder"))


def _archive(name: str, content: bytes) -> zipfile.ZipFile | None:
    """The archive that the content is, unless it is a workbook or no zip at all."""
    if not content.startswith(_ZIP_MARKS):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(Fault(name, "is a damaged zip archive or workbook", "download or save it again")) from None
    return archive if set(archive.namelist()).isdisjoint(_WORKBOOK_MEMBERS) else None


def _extract(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Only these two methods can be stopped at the size that the archive states, which is the one that was counted.
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(Fault(name, "has a password or an unusual compression", "unpack the archive into a folder"))
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
        raise InputError(Fault(name, "is damaged", "download the archive again")) from None
