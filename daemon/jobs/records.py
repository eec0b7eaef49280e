"""What is kept of jobs and their runs: on the broker, in the state directory and beside each result."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from daemon.markets import Summary
from optimiser.errors import Fault, InputError
from optimiser.files.writing import pretty_json, write_atomically

FORMAT = 1

Time = Annotated[datetime, Meta(tz=True)]
Trigger = Literal["schedule", "request"]
State = Literal["idle", "running", "succeeded", "failed"]


class Run(Struct, frozen=True, kw_only=True):
    """One run of a job. `due` is its scheduled time, or when it was asked for. `output` is the folder it wrote.

    With `make_up`, it was cut short by an orderly stop or a takeover, and is run again within the grace period.
    """

    state: Literal["running", "succeeded", "failed"]
    trigger: Trigger
    due: Time
    input: str
    instance: str
    started: Time | None = None
    duration_s: float | None = None
    output: str | None = None
    summary: Summary = {}
    reason: str | None = None
    make_up: bool = False


class JobMessage(Struct, frozen=True, kw_only=True):
    """A job's state. No scheduled time up to `handled_until` is due any more. `revision` rises with each change."""

    format: int = FORMAT
    name: str
    market: str
    schedule: str | None
    timezone: str
    state: State = "idle"
    running: Run | None = None
    last: Run | None = None
    last_success: Time | None = None
    next_run: Time | None = None
    handled_until: Time
    revision: int = 0
    instance: str
    term: int = 0


class RunFile(Struct, frozen=True, kw_only=True):
    """`run.json`. Its format is that of the whole result folder."""

    format: int = FORMAT
    version: str
    name: str
    market: str
    run: Run


class _Versioned(Struct, frozen=True):
    format: int


class _StateFile(_Versioned, frozen=True):
    jobs: tuple[JobMessage, ...]


def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def parse_message(payload: bytes) -> JobMessage:
    """Raises `ValueError` for anything but a job's state in this format."""
    if (found := msgspec.json.decode(payload, type=_Versioned).format) != FORMAT:
        raise ValueError(f"has format {found}, and this release reads {FORMAT}")
    return msgspec.json.decode(payload, type=JobMessage)


def read_state(path: Path) -> tuple[JobMessage, ...]:
    """Raises `InputError` for a later format. A damaged file is set aside, and raises `OSError`."""
    try:
        content = path.read_bytes()
        if (found := msgspec.json.decode(content, type=_Versioned).format) > FORMAT:
            cause = f"has format {found}, and this release reads up to {FORMAT}"
            raise InputError(Fault(str(path), cause, "run the later release, or remove the file"))
        return msgspec.json.decode(content, type=_StateFile).jobs
    except FileNotFoundError:
        return ()
    except (msgspec.DecodeError, UnicodeError) as error:
        with contextlib.suppress(OSError):
            path.replace(path.with_name(f"damaged-{path.name}"))
        raise OSError(f"{path} is damaged: {error}") from None


def write_state(path: Path, jobs: Sequence[JobMessage]) -> None:
    if jobs:
        write_atomically(path, pretty_json(_StateFile(FORMAT, tuple(jobs))))
    else:
        path.unlink(missing_ok=True)
