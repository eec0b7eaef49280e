"""An instance's name, and its folder under the state directory.

Each instance locks a folder of its own, so two daemons started from one configuration get two names and two folders.
"""

import hashlib
import itertools
import secrets
import socket
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from daemon.config import Config


def instance_name(config: Config) -> str:
    """Unless it is configured: the host, and a mark of the state directory, since a host may run several."""
    if config.mqtt.instance is not None:
        return config.mqtt.instance
    host = "".join(c for c in socket.gethostname().partition(".")[0] if c.isalnum() or c == "-")[:40] or "aofd"
    mark = secrets.token_hex(3) if config.state is None else _hash(str(Path(config.state.directory).resolve()))
    return f"{host}-{mark}"


def names_and_folders(config: Config) -> Iterator[tuple[str, Path]]:
    """Those that the first daemon started from this configuration takes, then the second's, and so on without end."""
    if config.state is None:
        return
    first, directory = instance_name(config), Path(config.state.directory)
    for number in itertools.count(1):
        name = first if number == 1 else f"{first[:58]}-{number}"
        yield name, directory / f"{quote(name, safe='')[:100]}.{_hash(f'{config.mqtt.prefix}/{name}')}"


def locked(folder: Path) -> sqlite3.Connection:
    """Hold the folder until the connection is closed. SQLite's locks are the portable ones."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise
    return lock


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
