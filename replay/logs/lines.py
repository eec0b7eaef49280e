"""The lines of a log file, however it was compressed or saved."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import zstandard

from optimiser.errors import InputError
from optimiser.files.text import marked_encoding, western

MAX_LINE_CHARACTERS = 128 << 20

_BLOCK_BYTES = 1 << 16
# A kilobyte of Zstandard can stand for 32 MB, and its decompressor takes no limit on what it gives back.
_ZSTD_BLOCK_BYTES = 1 << 10
_ZSTD_MARK = b"\x28\xb5\x2f\xfd"
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Lines:
    """A file's lines that are not blank, each after its number. A line that is not text comes as None.

    Once they have run out, `cut` says whether the file stops in the middle of a line or of a compressed frame,
    and `damage` why the rest cannot be read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.read_bytes = 0
        self.cut = False
        self.code_page = False
        self.unfinished_line: int | None = None
        """The number of the last line, from when it is given, if it has no line ending."""
        self.damage: str | None = None

    def __iter__(self) -> Iterator[tuple[int, str | None]]:
        with self.path.open("rb") as file:
            content = io.BufferedReader(_Blocks(self._blocks(file)), _BLOCK_BYTES)
            encoding = marked_encoding(content.peek(1024)[:1024]) or "utf-8"
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            yield from self._numbered(io.TextIOWrapper(content, encoding, errors))

    def _numbered(self, text: IO[str]) -> Iterator[tuple[int, str | None]]:
        number = 0
        while line := text.readline(MAX_LINE_CHARACTERS):
            number += 1
            if line[-1] != "\n":
                if len(line) == MAX_LINE_CHARACTERS:
                    self.damage = f"line {number} is longer than {MAX_LINE_CHARACTERS:,} characters"
                    return
                self.unfinished_line = number
            if not line.isascii():
                if _UNDECODED.search(line):
                    yield number, self._from_code_page(line, number)
                    continue
                # Files joined end to end keep their byte-order marks.
                line = line.lstrip("\ufeff") or "\n"
            if not line.isspace():
                yield number, line

    def _from_code_page(self, line: str, number: int) -> str | None:
        try:
            text = western(line.encode(errors="surrogateescape"), first_line=number)
        except InputError:
            return None
        self.code_page = True
        return text

    def _blocks(self, file: io.BufferedReader) -> Iterator[bytes]:
        head = file.peek(8)
        opener = next((opener for mark, opener in _OPENERS.items() if head.startswith(mark)), None)
        if head and _ZSTD_MARK.startswith(head[:4]):
            blocks = _zstd_blocks(file)
        else:
            source = opener(file) if opener else file
            blocks = iter(lambda: source.read1(_BLOCK_BYTES), b"")
        try:
            for block in blocks:
                self.read_bytes = file.tell()
                yield block
        except EOFError:
            self.cut = True
        except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
            self.damage = str(error)


def _zstd_blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Frame by frame, since the library's own reader takes a frame that is cut short for the end of the file."""
    decompressor = zstandard.ZstdDecompressor()
    frame = None
    while data := file.read(_ZSTD_BLOCK_BYTES):
        while data:
            if frame is None and data[0] == 0 and _only_zeros(data, file):
                raise EOFError
            frame = frame or decompressor.decompressobj()
            if block := frame.decompress(data):
                yield block
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError


def _only_zeros(data: bytes, file: IO[bytes]) -> bool:
    """A power cut can leave zeros where the last writes should be."""
    while data and not data.strip(b"\0"):
        data = file.read(_BLOCK_BYTES)
    return not data


class _Blocks(io.RawIOBase):
    """Blocks of any size as a stream."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(rest), len(buffer))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
