"""Keeping an instance's state on disk while it runs, whatever befalls the disk."""

import contextlib
import os
import secrets
import sqlite3
import threading
from collections.abc import Callable
from pathlib import Path

from daemon.config import Config
from daemon.storage.database import FILES, UNREADABLE, Database, LaterFormatError, Saved
from daemon.storage.folders import instance_name, locked, names_and_folders
from optimiser.activation.snapshot import Snapshot
from optimiser.errors import InputError
from optimiser.files.writing import is_same_file, pretty_json, write_atomically

KEPT_CASES = 100


class Store:
    """Writes in a thread of its own. A failure goes to `on_failure`, and the next save tries again.

    If the files have been deleted or replaced, that is a failure too, and they are made again. `on_remade` is called
    if the whole folder had gone.
    """

    def __init__(
        self,
        config: Config,
        idle: threading.Event,
        on_failure: Callable[[Exception], None],
        on_remade: Callable[[], object] = lambda: None,
    ) -> None:
        self._idle, self._on_failure, self._on_remade = idle, on_failure, on_remade
        self._opened: dict[Path, os.stat_result] = {}
        self.instance = instance_name(config)
        self.folder: Path | None = None
        self._lock: sqlite3.Connection | None = None
        self._database: Database | None = None
        self._changed = threading.Condition()
        self._writing = False
        self._state: Saved | None = None
        self._case: tuple[int, Snapshot, str] | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="state", daemon=True)
        self._claim(config)

    def load(self) -> Saved:
        """Read the state and start writing. A damaged file is set aside; one from a later release is refused."""
        saved = Saved()
        if self.folder is None:
            return saved
        try:
            saved = self._open(self.folder).read()
        except UNREADABLE as error:
            self._disconnect()
            if isinstance(error, LaterFormatError):
                raise
            self._on_failure(error)
            if not isinstance(error, sqlite3.OperationalError | OSError):
                self._set_aside(self.folder)
        self._thread.start()
        return saved

    def left_behind(self) -> list[Path]:
        """Before a first `load`: state of other names, as after a move of the directory or a new host name."""
        if self.folder is None or (self.folder / FILES[0]).exists():
            return []
        found = []
        for path in sorted(self.folder.parent.glob(f"*/{FILES[0]}")):
            with contextlib.suppress(sqlite3.Error, OSError):
                locked(path.parent).close()
                found.append(path.parent)
        return found

    def save(self, state: Saved) -> None:
        """Only the latest state that is waiting gets written."""
        with self._changed:
            self._state = state
            self._changed.notify_all()

    def flush(self, timeout_s: float = 5.0) -> None:
        """Block until what has been saved so far is on disk, or has failed to get there."""
        with self._changed:
            self._changed.wait_for(lambda: not self._thread.is_alive() or not (self._state or self._writing), timeout_s)

    def save_case(self, cycle: int, snapshot: Snapshot, about: str) -> Path | None:
        """Where the case will be, or None if there is no folder or the last case is still waiting."""
        with self._changed:
            if self.folder is None or self._case is not None:
                return None
            self._case = cycle, snapshot, about
            self._changed.notify_all()
        return _case_path(self.folder, cycle)

    def close(self, timeout_s: float = 10.0) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join(timeout_s)
        if self._lock is not None and not self._thread.is_alive():
            self._lock.close()

    def _claim(self, config: Config) -> None:
        """Take the first name whose folder no running daemon holds."""
        for name, folder in names_and_folders(config):
            try:
                self._take_lock(folder)
            except (sqlite3.Error, OSError) as error:
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                    continue
                # Without a lock the usual name may be another daemon's.
                self.instance = f"{self.instance[:56]}-{secrets.token_hex(3)}"
                self._on_failure(error)
            else:
                self.instance, self.folder = name, folder
            return

    def _take_lock(self, folder: Path) -> None:
        self._lock = locked(folder)
        self._opened[folder / "lock"] = (folder / "lock").stat()

    def _remake_if_gone(self, folder: Path) -> None:
        """A file that is open can be written for ever after it has been deleted."""
        if gone := [path for path, opened in self._opened.items() if not is_same_file(path, opened)]:
            self._on_failure(FileNotFoundError(f"{gone[0]} was deleted or replaced, and is being made again"))
            self._disconnect()
            self._database = None
            if folder / "lock" in gone and self._lock is not None:
                self._lock.close()
                self._lock = None
                del self._opened[folder / "lock"]
        if self._lock is None:
            self._take_lock(folder)
            self._on_remade()

    def _open(self, folder: Path) -> Database:
        if self._database is None:
            self._database = Database(folder, lambda: self._idle.wait(1))
        if folder / FILES[0] not in self._opened:
            self._database.connect()
            self._opened |= {path: path.stat() for name in FILES if (path := folder / name).exists()}
        return self._database

    def _set_aside(self, folder: Path) -> None:
        for name in FILES:
            with contextlib.suppress(OSError):
                (folder / name).replace(folder / name.replace("state", "damaged"))

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
        self._opened = {path: opened for path, opened in self._opened.items() if path.name == "lock"}

    def _run(self) -> None:
        assert self.folder is not None
        closing = False
        while not closing:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._state or self._case or self._closing)
                state, case, closing = self._state, self._case, self._closing
                self._state = self._case = None
                self._writing = True
            try:
                if case is not None:
                    self._write_case(self.folder, *case)
            except OSError as error:
                self._on_failure(error)
            try:
                if state is not None:
                    self._remake_if_gone(self.folder)
                    self._open(self.folder).write(state)
            except (sqlite3.Error, OSError, InputError) as error:
                self._disconnect()
                self._on_failure(error)
        self._disconnect()

    def _write_case(self, folder: Path, cycle: int, snapshot: Snapshot, about: str) -> None:
        """The first cases of a long failure say most, so when there are too many it is the middle one that goes."""
        self._idle.wait(1)
        path = _case_path(folder, cycle)
        write_atomically(path, pretty_json(snapshot.to_case(about)))
        if len(cases := sorted(path.parent.glob("cycle-*.json"))) > KEPT_CASES:
            cases[KEPT_CASES // 2].unlink()


def _case_path(folder: Path, cycle: int) -> Path:
    return folder / "cases" / f"cycle-{cycle}.json"
