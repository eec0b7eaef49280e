"""Reading the other side into the spool, a file at a time: A84 documents, tables, and logs."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from pathlib import Path, PurePath

import msgspec
import numpy as np
from msgspec import Struct

from optimiser.activation.intake.messages import Reference
from optimiser.activation.intake.references import is_reference
from optimiser.activation.units import Direction
from optimiser.arrays import Floats
from optimiser.errors import Fault, InputError, refuse
from optimiser.files.dialect import Dialect
from optimiser.files.faults import Faults, quoted_list
from optimiser.files.iec62325.balancing import PRICES, cycle_prices
from optimiser.files.iec62325.documents import parse_document
from optimiser.files.iec62325.model import BalancingDocument
from optimiser.files.kinds import kind_of
from optimiser.files.unpacking import DATA_SUFFIXES, File, files_in, unpacked
from replay.comparing.result_tables import is_long_text, pieces, read_results
from replay.comparing.rows import DOWN, UP, Results, results
from replay.comparing.tracks import Tracks
from replay.logs.batches import Configuration, Opening
from replay.logs.files import Reading, decode_line, is_log_name
from replay.logs.lines import Lines
from replay.logs.log import Log
from replay.running.blocks import SIGNS
from replay.running.intakes import Intakes
from replay.running.runner import LEAD_IN_S, Runner

_COLUMNS = {"up": [UP], "down": [DOWN], None: [UP, DOWN]}
_CYCLES_AT_ONCE = 1000
_WANTED = "--against takes A84 documents, a table of time, area and price or correction, or a recording"

_log = logging.getLogger(__name__)


class _Area(Struct):
    correction_mw: float
    cbmp: float | None = None
    direction: Direction | None = None


class _Recorded(Struct):
    time: datetime
    areas: dict[str, _Area]


_RECORDED = msgspec.json.Decoder(_Recorded)


@dataclass
class Reader:
    """A log of messages is read by our `configuration`. Logs are read only from `start` until `end`."""

    tracks: Tracks
    configuration: Configuration
    dialect: Dialect
    start: float
    end: float
    skip_bad_lines: bool
    _other_types: list[str] = field(default_factory=list)

    def read(self, paths: Iterable[Path]) -> None:
        """Raises the faults of all the files."""
        faults, logs = Faults(), []
        for path in dict.fromkeys(paths):
            if _holds_only_cycles(path):
                lines = Reading(_log.warning, self.skip_bad_lines).parsed(
                    path, lambda line: decode_line(line, _RECORDED)
                )
                self._add_cycles(str(path), lines)
                continue
            if _is_log(path):
                logs.append(path)
                continue
            for file in files_in(path, DATA_SUFFIXES):
                try:
                    self._read_file(file)
                except InputError as error:
                    faults.adopt("", error)
        refuse(faults)
        if logs:
            self._read_log(logs)
        if self._other_types:
            names = quoted_list([PurePath(name).name for name in self._other_types], 3)
            _log.warning("only documents of type %s hold prices, so these are left out: %s", PRICES, names)

    def _read_file(self, path: Path) -> None:
        if path.is_file() and is_long_text(path, _head(path)):
            try:
                for number, piece in enumerate(pieces(path)):
                    self._add_table(File(str(path), piece), first_piece=not number)
            except InputError:
                # What a piece leaves open, the whole file may settle. If not, it gives the fault its right row.
                self.tracks.forget(str(path))
            else:
                return
        for file in unpacked(path, DATA_SUFFIXES):
            kind = kind_of(file.content)
            if (kind and kind.format == "XML") or (not kind and file.name.lower().endswith(".xml")):
                self._add_document(file)
            elif kind and kind.format != "table":
                raise InputError(Fault(file.name, f"is {kind.name}", _WANTED))
            else:
                self._add_table(file)

    def _add_table(self, file: File, first_piece: bool = True) -> None:
        for given in read_results(file.content, file.name, self.dialect, first_piece=first_piece):
            self.tracks.add(file.name, given)

    def _add_document(self, file: File) -> None:
        document = parse_document(file, [BalancingDocument], self.dialect)
        if document.header.type != PRICES:
            self._other_types.append(file.name)
            return
        try:
            areas = cycle_prices(document, self.configuration.settings.period_s)
        except InputError as error:
            raise error.within(file.name) from None
        for area, points in areas.items():
            rows = np.full((len(points), 5), np.nan)
            for row, (point, direction) in zip(rows, points, strict=True):
                row[:UP] = point.start.timestamp(), point.end.timestamp()
                row[_COLUMNS[direction]] = point.price
            self.tracks.add(file.name, Results(area, rows, True), document.header)

    def _read_log(self, paths: list[Path]) -> None:
        """The logs of one kind are read as one, as the recordings of a daemon and its standby must be."""
        kinds = defaultdict(list)
        for path in paths:
            kinds[Log([path], warn=lambda _: None).is_recording].append(path)
        for same in kinds.values():
            source = ", ".join(map(str, same))
            # One with no cycle in the window is read whole, so that the user can be told its span.
            for window in ((self.start, self.end), (-math.inf, math.inf)):
                self._add_cycles(source, self._cycles(Log(same, skip_bad_lines=self.skip_bad_lines), *window))
                if self.tracks.of(source):
                    break

    def _add_cycles(self, source: str, cycles: Iterator[_Recorded]) -> None:
        while some := list(islice(cycles, _CYCLES_AT_ONCE)):
            for area, rows in _by_area(some):
                self.tracks.add(source, Results(area, rows, True))

    def _cycles(self, log: Log, start: float, end: float) -> Iterator[_Recorded]:
        """The results on record. A log that holds none is run."""
        runner = None if log.holds_results(self.configuration.prefix) else Runner(Intakes())
        for batch in log.batches(self.configuration, start, end, LEAD_IN_S if runner else 0.0):
            gate = batch.gate
            if runner:
                runner.intakes.feed(batch)
                cycles = runner.solve(batch.source, gate) if gate else []
                if gate and gate.role == "counted":
                    yield msgspec.convert(cycles[0].message, _Recorded, from_attributes=True)
            elif gate and gate.role == "counted" and gate.output:
                yield decode_line(gate.output, _RECORDED)


def first_configuration(recording: Log) -> Configuration:
    changes = (change for batch in _quietly(recording).batches() for change in batch.changes)
    for change in changes:
        if isinstance(change, Opening):
            return change.configuration
    raise InputError(Fault(str(recording.files[0].path), "has no header that can be read"))


def references_between(
    log: Log, configuration: Configuration | None, start: float, end: float
) -> Iterator[list[Reference]]:
    """The references that the log received in this span, and some from before it."""
    intakes = Intakes()
    for batch in _quietly(log).batches(configuration, start, end):
        batch.changes = [c for c in batch.changes if isinstance(c, Opening) or is_reference(c.topic)]
        references: list[Reference] = []
        intakes.feed(batch, references)
        yield references


def _quietly(log: Log) -> Log:
    """The same log with no warnings, for a second reading. The replay itself reports its faults."""
    return Log(log.paths, skip_bad_lines=True, warn=lambda _: None)


def _by_area(cycles: list[_Recorded]) -> Iterator[tuple[str, Floats]]:
    listed_by_area = defaultdict(list)
    for cycle in cycles:
        time = cycle.time.timestamp()
        for name, area in cycle.areas.items():
            listed_by_area[name].append((time, area.cbmp, SIGNS[area.direction], area.correction_mw))
    for name, rows in listed_by_area.items():
        yield name, results(*np.array(rows, float).T)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def _holds_only_cycles(path: Path) -> bool:
    """Whether it is what `aofd replay --out` writes as JSON Lines."""
    for _, line in islice(Lines(path), 1) if path.is_file() and is_log_name(path.name) else ():
        with suppress(InputError):
            return bool(decode_line(line or "", _RECORDED))
    return False


def _is_log(path: Path) -> bool:
    if path.is_dir():
        # Beside recordings, a .txt file is somebody's notes.
        data = {file.suffix.lower() for file in path.iterdir()} & {*DATA_SUFFIXES, ".zip"} - {".txt"}
        return not data and any(is_log_name(file.name) for file in path.rglob("*"))
    kind = kind_of(_head(path)) if path.is_file() and not is_log_name(path.name) else None
    return is_log_name(path.name) or bool(kind and kind.format == "JSON" and "aofd replay" in kind.reader)


def files_of(paths: Iterable[Path]) -> list[Path]:
    """What would be read, so that no output replaces it."""
    return [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]) if _is_read(path, file)]


def _is_read(named: Path, file: Path) -> bool:
    return file == named or file.suffix.lower() in DATA_SUFFIXES or is_log_name(file.name)
