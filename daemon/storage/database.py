"""What an instance must remember across a restart, and the format in which it is saved.

The state is an SQLite file with one table of JSON values:

    daemon                  `Saved`, with the participation and the caps of its intake
    bids/<area>             the digests of the area's lists, oldest first
    bids/<area>/<digest>    one list
    ledger                  the NTCs and the bookings, if there are any
"""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from pathlib import Path

import msgspec
from msgspec import UNSET, Struct, UnsetType, structs

from optimiser.activation.intake.gates import LastFlows
from optimiser.activation.intake.state import BidList, IntakeState, LedgerState, decode_part, encode_state, lasting
from optimiser.errors import Fault, InputError

FORMAT = 1
FILES = ("state.sqlite", "state.sqlite-wal")
UNREADABLE = (sqlite3.Error, OSError, msgspec.DecodeError, KeyError, InputError)
"""What opening and reading may raise."""


class Saved(Struct, frozen=True):
    """Of the intake, only what is `lasting` is kept: the rest may have changed while the daemon was away."""

    term: int = 0
    last_gate: float = 0.0
    flows: LastFlows = LastFlows()
    intake: IntakeState = msgspec.field(default_factory=IntakeState)
    ends: dict[str, tuple[str, str]] = {}
    """The `from` and `to` of every border that has been configured. Release 0.1.0 did not save them."""
    origin: str = ""
    """The folder and the broker that it was saved for."""


class LaterFormatError(InputError):
    pass


class Database:
    """It connects when needed, and remembers what the file holds. `give_way` is called before each long write."""

    def __init__(self, folder: Path, give_way: Callable[[], object] = lambda: None) -> None:
        self._path, self._give_way = folder / FILES[0], give_way
        self._open: sqlite3.Connection | None = None
        self._written: dict[str, tuple[BidList, ...]] | None = None
        self._written_ledger: LedgerState | UnsetType = UNSET

    def connect(self) -> sqlite3.Connection:
        """Close the database if this raises."""
        if self._open is None:
            self._open = sqlite3.connect(self._path, check_same_thread=False)
            if (found := self._open.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                cause = f"has format {found}, and this release reads up to {FORMAT}"
                raise LaterFormatError(Fault(str(self._path), cause, "run the later release, or remove the file"))
            self._open.executescript(f"""
                PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
                CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
                PRAGMA user_version = {FORMAT};
            """)
        return self._open

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def read(self) -> Saved:
        keys = [key for (key,) in self.connect().execute("SELECT key FROM state")]
        saved = decode_part(self._value("daemon"), Saved) if keys else Saved()
        bids = {}
        for key in keys:
            if key.count("/") == 1:
                digests = msgspec.json.decode(self._value(key), type=list[str])
                lists = (decode_part(self._value(f"{key}/{digest}"), BidList) for digest in digests)
                bids[key.removeprefix("bids/")] = tuple(lists)
        ledger = decode_part(self._value("ledger"), LedgerState) if "ledger" in keys else UNSET
        self._written, self._written_ledger = bids, ledger
        return structs.replace(saved, intake=structs.replace(lasting(saved.intake), bids=bids, ledger=ledger))

    def write(self, state: Saved) -> None:
        """One transaction. After a `read` or a `write`, it touches only the lists and the ledger that have changed."""
        bids, written, ledger = state.intake.bids, self._written or {}, state.intake.ledger
        rest = structs.replace(state, intake=structs.replace(lasting(state.intake), bids={}, ledger=UNSET))
        with self.connect() as connection:
            if self._written is None:
                connection.execute("DELETE FROM state")
            self._put("daemon", msgspec.json.encode(rest))
            if ledger is not self._written_ledger:
                connection.execute("DELETE FROM state WHERE key = 'ledger'")
                if ledger is not UNSET:
                    self._give_way()
                    self._put("ledger", msgspec.json.encode(ledger))
            for area in bids.keys() | written.keys():
                if bids.get(area) is not written.get(area):
                    self._write_lists(f"bids/{area}", written.get(area, ()), bids.get(area, ()))
        self._written, self._written_ledger = bids, ledger

    def _write_lists(self, key: str, before: tuple[BidList, ...], after: tuple[BidList, ...]) -> None:
        gone = {held.digest: held for held in before}
        for held in after:
            if gone.pop(held.digest, None) is not held:
                self._give_way()
                self._put(f"{key}/{held.digest}", encode_state(held))
        self.connect().executemany("DELETE FROM state WHERE key = ?", ([f"{key}/{digest}"] for digest in gone))
        self._put(key, msgspec.json.encode([held.digest for held in after]))

    def _value(self, key: str) -> bytes:
        found = self.connect().execute("SELECT key, CAST(value AS BLOB) FROM state WHERE key = ?", [key])
        return bytes(dict(found)[key])

    def _put(self, key: str, value: bytes) -> None:
        self.connect().execute("REPLACE INTO state VALUES (?, ?)", [key, value])


def read_copy(folder: Path) -> Saved:
    """For another process than the daemon, which keeps its file locked."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in FILES:
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(folder / name, Path(scratch, name))
        with contextlib.closing(Database(Path(scratch))) as database:
            return database.read()
