"""Bytes to text, in whichever encoding a file was saved."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from optimiser.errors import Fault, InputError
from optimiser.files.faults import quoted, refusal

MAX_FILE_BYTES = 256 << 20
MAX_LINE_CHARACTERS = 32 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 1024
_SAVE_AS_UTF8 = "save it as UTF-8, or name its code page with --encoding, such as cp1250"
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_UTF8_LETTER = re.compile("[\u00a0-\u017f\u2010-\u20ac]")
# What other code pages look like when read as Windows-1252: whole words of accented letters, or signs inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[A-Za-z][¡-¦¨ª¯±¹¼-¿³‚ƒ†‡ˆ‰Ÿ][a-z]|\b[£¥³¯][a-zà-ÿ]{2}|[\x80-\x9f\ufffd]")  # noqa: RUF001

_log = logging.getLogger(__name__)


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file or a pipe of at most `max_bytes`."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= max_bytes:
                content = bytearray()
                while len(content) <= max_bytes and (block := file.read(1 << 20)):
                    content += block
                if len(content) <= max_bytes:
                    return bytes(content)
    except OSError as error:
        raise _unreadable(path, error) from None
    raise too_large(max_bytes).within(path)


def too_large(max_bytes: int) -> InputError:
    size = f"{max_bytes >> 20} MiB" if max_bytes % (1 << 20) == 0 else f"{max_bytes} bytes"
    return refusal(f"is larger than the limit of {size}")


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, with no byte-order mark and with every line ending as a line feed."""
    content = read_bytes(path, max_bytes)
    try:
        return decode(content, encoding, source=path)
    except InputError as error:
        raise error.within(path) from None


def decode(content: bytes, encoding: str | None = None, *, source: object = "the input") -> str:
    """Text by the content's own marks, else by `encoding`, else as UTF-8, else as Windows-1252 with a warning."""
    named = marked_encoding(content[:_HEAD_BYTES]) or encoding
    try:
        text = content.decode(_codec(named or "utf-8"))
    except UnicodeDecodeError as error:
        if named:
            raise _at_line(content.count(b"\n", 0, error.start) + 1, f"is not {named} text", _SAVE_AS_UTF8) from None
        text = western(content, first_line=1)
        _warn_of_code_page(source)
    if "\0" in text:
        raise refusal("is not a text file")
    text = text.lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_lines(path: Path, *, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, without its ending, after its number. A file of any length streams."""
    try:
        with path.open("rb") as file:
            yield from stream_lines(file, path, encoding=encoding)
    except OSError as error:
        raise _unreadable(path, error) from None


def stream_lines(stream: IO[bytes], source: object, *, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """`read_lines` for an open stream, such as a decompressor. Faults name `source`."""
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    named = marked_encoding(buffered.peek(_HEAD_BYTES)[:_HEAD_BYTES]) or encoding
    number, warned = 0, False
    try:
        with io.TextIOWrapper(buffered, _codec(named or "utf-8"), errors="surrogateescape") as lines:
            while line := lines.readline(MAX_LINE_CHARACTERS + 1):
                number += 1
                if len(line) > MAX_LINE_CHARACTERS:
                    raise _at_line(number, f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
                if not line.isascii() and _ESCAPED_BYTE.search(line):
                    if named:
                        raise _at_line(number, f"is not {named} text", _SAVE_AS_UTF8)
                    line = western(line.encode(errors="surrogateescape"), first_line=number)
                    if not warned:
                        _warn_of_code_page(source)
                        warned = True
                # Files joined end to end keep their marks.
                line = line.lstrip("\ufeff").removesuffix("\n")
                if line and not line.isspace():
                    yield number, line
    except UnicodeError:
        raise _at_line(number + 1, f"is not {named} text from about here", _SAVE_AS_UTF8).within(source) from None
    except InputError as error:
        raise error.within(source) from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 where every other byte is zero."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _codec(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise refusal(f"the encoding {quoted(name)} is unknown", "use a name such as utf-8 or cp1250") from None
    return name


def western(content: bytes, first_line: int) -> str:
    """Text in Windows-1252, unless it shows signs of being something else."""
    if b"\0" in content:
        raise refusal("is not a text file")
    as_utf8 = content.decode(errors="surrogateescape")
    if _UTF8_LETTER.search(as_utf8) and (stray := _ESCAPED_BYTE.search(as_utf8)):
        line = first_line + as_utf8.count("\n", 0, stray.start())
        raise _at_line(line, "is not UTF-8, though other text in the file is", _SAVE_AS_UTF8)
    text = content.decode("cp1252", errors="replace")
    if odd := _NOT_WESTERN.search(text):
        line = first_line + text.count("\n", 0, odd.start())
        raise _at_line(line, "is neither UTF-8 nor Western European text", _SAVE_AS_UTF8)
    return text


def _warn_of_code_page(source: object) -> None:
    _log.warning("%r is not UTF-8 and is read as Windows-1252; if names look wrong, %s", str(source), _SAVE_AS_UTF8)


def _at_line(number: int, cause: str, remedy: str = "") -> InputError:
    return InputError(Fault(f"line {number}", cause, remedy))


def _unreadable(path: Path, error: OSError) -> InputError:
    causes = {FileNotFoundError: "no such file", IsADirectoryError: "is a folder, not a file"}
    return InputError(Fault(str(path), causes.get(type(error)) or f"cannot be read: {error.strerror or error}"))
