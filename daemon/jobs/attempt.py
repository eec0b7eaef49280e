"""One run of a job in its thread: copy the input, read it, clear it, write the result."""

import contextlib
import hashlib
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import structlog
from msgspec.structs import replace

from daemon.jobs import folders
from daemon.jobs.coupling import BOOKING_FILE, AbandonedError, Coupling, Desk, OvertakenError
from daemon.jobs.delivery import Delivery
from daemon.jobs.records import Run, RunFile
from daemon.jobs.settings import DAY_AHEAD_KEYS, JobSettings
from daemon.jobs.workers import Worker
from daemon.markets import Market, Summary, load_market
from optimiser.errors import Fault, InputError, SolveError, warning_with
from optimiser.files.writing import pretty_json
from optimiser.release import RELEASE

log = structlog.get_logger()

_REASON_CHARACTERS = 1000
_RETRIES = 2
_MOST_WARNINGS = 3
_WARNINGS_FILE = "warnings.txt"


class _Listener(logging.Handler):
    """Gathers the warnings of the thread that made it, and so none of another job's."""

    def __init__(self, warnings: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._warnings, self._thread = warnings, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            text = warning_with((), record.getMessage())
            self._warnings.append(" ".join(text.encode(errors="replace").decode().splitlines()))


class Attempt(Worker):
    """Either the thread publishes a folder, and books it if coupled, or the event loop abandons the run, never both."""

    def __init__(
        self, job: JobSettings, run: Run, delivery: Delivery, cycle_idle: threading.Event, desk: Desk | None = None
    ) -> None:
        super().__init__(cycle_idle)
        self.job, self.run = job, run
        self.output, self._start = delivery.path(job.output), delivery.start
        self._began = time.monotonic()
        self._decided = threading.Lock()
        self._files: dict[str, bytes] = {}
        self._warnings: list[str] = []
        self.input_digest = b""
        self._coupling = Coupling(desk, job, run, delivery, self.stop) if desk and job.coupled else None

    @property
    def purpose(self) -> tuple[Path, str]:
        """What tells this run's delivery from another's: its output, and what it books."""
        return self.output, self._coupling.delivery if self._coupling else ""

    def abandon(self, reason: str, *, make_up: bool = False) -> Run | None:
        """The failed run, or None if it is too late for that. The thread ends at its next look at `stop`."""
        if not self._decided.acquire(blocking=False):
            return None
        self.stop.set()
        return replace(self.failed(reason), make_up=make_up and self.run.trigger == "schedule")

    def failed(self, reason: str) -> Run:
        text = reason.encode(errors="replace").decode().replace("\n", " | ")
        short = text if len(text) <= _REASON_CHARACTERS else f"{text[:_REASON_CHARACTERS]}..."
        return replace(self.run, state="failed", reason=short, duration_s=self._elapsed_s())

    def work(self) -> Run | None:
        """How the run ended, or None if it was abandoned."""
        try:
            try:
                return self._succeed()
            except AbandonedError:
                raise
            except Exception as error:
                return self._keep_evidence(self._explain(error))
        except AbandonedError:
            return None
        finally:
            self._files = {}

    def _succeed(self) -> Run:
        """A coupled result that a cut or another job has overtaken is cleared again, on what is left."""
        with self.giving_way():
            market = load_market(self.job.market)
        with self._describing_errors(market, None), self._hearing_warnings(), self.giving_way():
            case = market.for_delivery(self._read(market, Path(self.run.input)), self._start)
        inputs, retries = self._files, _RETRIES
        while True:
            self._files = dict(inputs)
            try:
                return self._publish(self._clear(market, case), self.output)
            except OvertakenError as error:
                if not retries:
                    raise
                retries -= 1
                log.warning("job_overtaken", job=self.job.name, reason=str(error)[:_REASON_CHARACTERS])

    def _clear(self, market: Market[Any, Any], case: Any) -> Run:
        coupling = self._coupling
        with self._describing_errors(market, case):
            # An output that cannot be written should fail now, not after ten minutes of search.
            self.output.parent.mkdir(parents=True, exist_ok=True)
            if coupling is not None:
                with self.giving_way():
                    case = coupling.couple(case)
            self._enter("clearing")
            result = market.clear(case, self.control(self.job.time_limit_s))
        self._enter("writing")
        with self.giving_way():
            self._files |= market.result_files(case, result)
            if (reason := market.failure(result)) is not None:
                raise SolveError(reason)
            summary = market.summarise(result)
            if coupling is not None:
                self._files |= coupling.prepare(result)
        return replace(self.run, state="succeeded", summary=self._with_warnings(summary))

    def _with_warnings(self, summary: Summary) -> Summary:
        """The warning comes first, as the live page shows only the start of a summary."""
        own = str(summary.get("warning", ""))
        coupled = [warning for warning in self._coupling.warnings if warning not in own] if self._coupling else []
        read = [f"{warning[:_REASON_CHARACTERS]}." for warning in self._warnings[:_MOST_WARNINGS]]
        if more := len(self._warnings) - len(read):
            read.append(f"{_WARNINGS_FILE} has {more:,} more.")
        text = " ".join(filter(None, (own, *coupled, *read)))
        figures = {name: value for name, value in summary.items() if name != "warning"}
        return {"warning": text, **figures} if text else summary

    @contextlib.contextmanager
    def _hearing_warnings(self) -> Iterator[None]:
        """Keep what the readers warn of, as whoever opens the result may never see the log."""
        listener, readers = _Listener(self._warnings), logging.getLogger("optimiser")
        readers.addHandler(listener)
        try:
            yield
        finally:
            readers.removeHandler(listener)
            if self._warnings:
                self._files[_WARNINGS_FILE] = "".join(f"{warning}\n" for warning in self._warnings).encode()

    @contextlib.contextmanager
    def _describing_errors(self, market: Market[Any, Any], case: Any) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._files |= market.error_files(error, case)
            raise

    def _read(self, market: Market[Any, Any], path: Path) -> Any:
        """The copy is taken before and after, so that the one that is kept is what was cleared."""
        self._enter("reading")
        folders.check_exists(path)
        copy = folders.copy_of(paths := market.inputs(path))
        self._files = {f"input/{name}": content for name, content in copy.items()}
        self.input_digest = b"".join(hashlib.sha256(content).digest() for content in copy.values())
        options = self.job.reading_options
        case = self._coupling.read(market, path, **options) if self._coupling else market.read(path, **options)
        if folders.copy_of(paths) != copy:
            raise InputError(Fault(str(path), "changed while it was read", "write it elsewhere, then move it here"))
        return case

    def _explain(self, error: Exception) -> str:
        if isinstance(error, InputError):
            return _with_keys_for_flags(error)
        if isinstance(error, SolveError | OSError):
            return str(error)
        log.error("job_crashed", job=self.job.name, exc_info=error)
        return f"{type(error).__name__}: {error}"

    def _keep_evidence(self, reason: str) -> Run:
        """A failed run's folder has another name, so that a folder under the usual one is always a result."""
        self._files.pop(BOOKING_FILE, None)
        if self._files:
            self._files["reason.txt"] = f"{reason}\n".encode(errors="replace")
            try:
                return self._publish(self.failed(reason), self.output.with_name(f"{self.output.name}.failed"))
            except OSError as error:
                log.warning("job_evidence_lost", job=self.job.name, error=str(error))
        self._claim()
        return self.failed(reason)

    def _publish(self, run: Run, wanted: Path) -> Run:
        def label(folder: Path) -> bytes:
            written = replace(run, output=str(folder))
            return pretty_json(RunFile(version=RELEASE, name=self.job.name, market=self.job.market, run=written))

        self._enter("writing")
        with folders.draft(wanted, self._files) as draft:
            run = replace(run, duration_s=self._elapsed_s())
            if self._coupling is not None and run.state == "succeeded":
                # The booking comes first, so that no result is ever seen whose capacity others may still take.
                self._enter("booking")
                with self.giving_way():
                    self._coupling.book(folders.free_name(wanted), self._claim)
            else:
                self._claim()
            try:
                return replace(run, output=str(folders.publish(draft, wanted, label)))
            except Exception:
                if self._coupling is not None:
                    self._coupling.undo()
                self._decided.release()
                raise

    def _claim(self) -> None:
        if not self._decided.acquire(blocking=False):
            raise AbandonedError

    def _enter(self, stage: str) -> None:
        self.control().report(stage)
        if self.stop.is_set():
            raise AbandonedError

    def _elapsed_s(self) -> float:
        return round(time.monotonic() - self._began, 3)


def _with_keys_for_flags(error: InputError) -> str:
    """The readers advise flags, and a job has keys for just a few of them."""
    keys = {f"--{key.replace('_', '-')}": key for key in DAY_AHEAD_KEYS}
    text = str(error.advising(flags=keys))
    for flag, key in keys.items():
        text = text.replace(flag, f"the job's {key}")
    return text
