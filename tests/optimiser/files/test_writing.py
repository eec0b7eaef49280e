import contextlib
import csv
import io
import math
from datetime import UTC, datetime

import numpy as np

from optimiser.files.writing import csv_bytes, replacing, write_atomically


def test_text_never_becomes_a_formula_and_numbers_stay_numbers():
    row = ["=1+1", " @x", "-a", "a\r=b", 'a,"b"', -1.5, np.float64(-0.0), math.nan, None, True]
    content = csv_bytes(["+id"], [row, [datetime(2025, 5, 1, tzinfo=UTC)]])
    assert list(csv.reader(io.StringIO(content.decode(), newline=""))) == [
        ["'+id"],
        ["'=1+1", "' @x", "'-a", "a\n=b", 'a,"b"', "-1.5", "0.0", "", "", "true"],
        ["2025-05-01T00:00:00Z"],
    ]


def test_a_failed_writing_leaves_the_old_file(tmp_path):
    (path := tmp_path / "file").write_bytes(b"old")
    with contextlib.suppress(KeyError), replacing(path) as file:
        file.write(b"half")
        raise KeyError
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"file": b"old"}


def test_a_file_is_replaced_whole_and_no_draft_is_left(tmp_path):
    write_atomically(path := tmp_path / "new" / "file", b"first")
    write_atomically(path, b"second")
    assert {file.name: file.read_bytes() for file in path.parent.iterdir()} == {"file": b"second"}
