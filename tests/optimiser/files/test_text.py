import codecs
import io

import pytest
import zstandard

from optimiser.errors import InputError
from optimiser.files import text
from optimiser.files.text import decode, read_lines, read_text, stream_lines

WORDS = "area,price\nZürich Süd,5 €\n\nÅland,7\n"
SAVED = {
    "utf-8": WORDS.encode(),
    "utf-8 with a mark": codecs.BOM_UTF8 + WORDS.encode(),
    "utf-8 with two marks": 2 * codecs.BOM_UTF8 + WORDS.encode(),
    "utf-16": WORDS.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + WORDS.encode("utf-16-be"),
    "utf-16 with no mark": WORDS.encode("utf-16-le"),
    "utf-16 big-endian with no mark": WORDS.encode("utf-16-be"),
    "utf-32": WORDS.encode("utf-32"),
    "windows-1252": WORDS.encode("cp1252"),
    "crlf": WORDS.replace("\n", "\r\n").encode(),
    "cr": WORDS.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_text_and_lines(tmp_path, form):
    (path := tmp_path / "file").write_bytes(SAVED[form])
    assert read_text(path) == WORDS
    assert list(read_lines(path)) == [(1, "area,price"), (2, "Zürich Süd,5 €"), (4, "Åland,7")]


def test_a_code_page_is_not_taken_in_silence(caplog):
    decode("Zürich".encode("cp1252"), source="areas.csv")
    assert "areas.csv" in caplog.text
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(("words", "code_page"), [("Białystok", "cp1250"), ("София", "cp1251"), ("Αθήνα", "cp1253")])
def test_another_code_page_needs_the_flag(words, code_page):
    content = f"id\n{words}\n".encode(code_page)
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        decode(content)
    assert decode(content, code_page) == f"id\n{words}\n"


def test_a_mark_outranks_the_flag():
    assert decode(WORDS.encode("utf-16"), "cp1250") == WORDS


def test_two_encodings_in_one_file_are_refused():
    with pytest.raises(InputError, match="line 2: is not UTF-8"):
        decode("Zürich\n".encode() + "Zürich\n".encode("cp1252"))


@pytest.mark.parametrize("name", ["klingon", "hex"])
def test_an_unknown_encoding_is_a_fault(name):
    with pytest.raises(InputError, match="is unknown"):
        decode(b"text", name)


def test_a_binary_file_is_not_text():
    with pytest.raises(InputError, match="not a text file"):
        decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")


def test_a_missing_file_a_folder_and_a_large_file_are_faults(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        list(read_lines(tmp_path))
    (path := tmp_path / "large").write_text("x" * 11)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_text(path, max_bytes=10)


def test_an_endless_line_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 10)
    with pytest.raises(InputError, match="log: line 2: is longer"):
        list(stream_lines(io.BytesIO(b"short\n" + b"x" * 50), "log"))


def test_lines_stream_from_a_decompressor():
    packed = zstandard.compress("a\r\nb\r\n".encode("utf-16"))
    assert list(stream_lines(zstandard.ZstdDecompressor().stream_reader(packed), "log")) == [(1, "a"), (2, "b")]
