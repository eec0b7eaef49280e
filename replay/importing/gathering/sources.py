"""Reading each path of an import into the store, one file at a time. A file's content says what it is."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path

from optimiser.activation.case import Bid
from optimiser.activation.reading import warn_of_minimums
from optimiser.activation.units import MAX_MW
from optimiser.errors import Fault, InputError, refuse
from optimiser.files.faults import Faults, quoted, quoted_list
from optimiser.files.iec62325 import model
from optimiser.files.iec62325.documents import parse_document
from optimiser.files.iec62325.limits import CAVEATS
from optimiser.files.iec62325.markup import is_xml
from optimiser.files.iec62325.orders import afrr_bids
from optimiser.files.unpacking import DATA_SUFFIXES, File, files_in, unpacked
from optimiser.wording import counted
from replay.importing.areas import Areas, border_between
from replay.importing.gathering.bid_files import read_bid_file
from replay.importing.gathering.spool import Spool
from replay.importing.gathering.store import Bids, Source, Store
from replay.importing.progress import Progress
from replay.importing.recipe import DemandFile, Recipe
from replay.importing.spans import Span, Window
from replay.importing.tables.bids import COLUMNS
from replay.importing.tables.demands import parse_demand_series
from replay.importing.tables.limits import LimitTable, read_limit_table
from replay.recording.format import LAST_TIME

_MATCH_THEM = "set `eic` on the areas, or match them with --area CODE=AREA"

_log = logging.getLogger(__name__)


def read_sources(recipe: Recipe, spool: Spool, progress: Progress) -> Store:
    """Read all the files, and move each source to its time. Raises the faults of them all."""
    store, areas, faults = Store(spool), Areas(recipe.network, recipe.renamed), Faults()
    readers: list[tuple[_Reader, list[Path]]] = []
    for path, demand in (*((path, None) for path in recipe.files), *((file.path, file) for file in recipe.demands)):
        try:
            if demand is not None:
                areas.check(demand.area, "--demand")
            readers.append((_Reader(path, demand, store, areas, recipe), files_in(path, DATA_SUFFIXES)))
        except InputError as error:
            faults.adopt("", error)
    total, done = sum(len(paths) for _, paths in readers), 0

    def on_file() -> None:
        progress("reading", done / total)

    for reader, paths in readers:
        store.sources.append(reader.source)
        mark, known = spool.mark(), len(faults)
        for path in paths:
            for failure in reader.read(path, on_file):
                faults.adopt("", failure)
            done += 1
        if len(faults) == known:
            try:
                reader.finish()
            except InputError as error:
                faults.adopt("", error)
            spool.move_since(mark, reader.source.shift_s)
    refuse(dict.fromkeys(faults))
    return store


class _Reader:
    """Reads one source. What it has no place for is gathered over all its files, and told once."""

    def __init__(self, path: Path, demand: DemandFile | None, store: Store, areas: Areas, recipe: Recipe) -> None:
        self.source = Source(path, demand.area if demand else None)
        self._demand, self._store, self._areas, self._recipe = demand, store, areas, recipe
        self._has_placed = False
        self._strangers: dict[str, None] = {}
        self._no_border: dict[str, None] = {}
        self._left_out: Counter[str] = Counter()
        self._minimums = 0
        self._caveats: dict[str, None] = {}
        self._measured: dict[str, None] = {}

    def read(self, path: Path, on_file: Callable[[], None]) -> Iterable[InputError]:
        """Read a file or a zip, and give the error of each file in it that has one."""
        try:
            for file in unpacked(path, DATA_SUFFIXES):
                on_file()
                self.source.files += 1
                try:
                    self._read(file)
                except InputError as error:
                    yield error
        except InputError as error:
            yield error

    def finish(self) -> None:
        path = str(self.source.path)
        for lacking, remedy in (
            (self._strangers and f"area for {quoted_list(sorted(self._strangers), 12)}", _MATCH_THEM),
            (self._no_border and f"border between {', '.join(sorted(self._no_border)[:12])}", ""),
        ):
            if lacking and not self._has_placed:
                raise InputError(Fault(path, f"the network has no {lacking}", remedy))
            if lacking:
                _log.warning("%s: the network has no %s, which is left out", path, lacking)
        for noun, count in (+self._left_out).items():
            _log.warning("%s: this leaves out %s", path, counted(count, noun))
        warn_of_minimums(path, self._minimums)
        for caveat in self._caveats:
            _log.warning("%s: %s", path, caveat)
        self._check_measured_area()
        self._move()

    def _read(self, file: File) -> None:
        dialect = self._recipe.dialect
        if self._demand is not None and is_xml(file.content):
            self._imbalances(self._demand, parse_document(file, [model.ImbalanceDocument], dialect))
        elif self._demand is not None:
            self._demand_table(self._demand, file)
        elif is_xml(file.content):
            kinds: list[type[model.BidDocument | model.LimitDocument]] = [model.BidDocument, model.LimitDocument]
            document = parse_document(file, kinds, dialect)
            if isinstance(document, model.BidDocument):
                self._bid_document(document)
            else:
                self._limits(document)
        elif bids := read_bid_file(file, self._recipe):
            self._bid_table(file, *bids)
        elif limits := read_limit_table(file, dialect):
            self._limit_table(file, limits)
        else:
            cause = (
                f"is no IEC 62325 document, bid list of regelleistung.net or table of bids ({', '.join(COLUMNS)}), "
                "nor a table of capacities between areas"
            )
            raise InputError(Fault(file.name, cause, "give a series of demands with --demand AREA=FILE"))

    def _area(self, code: str, file: str) -> str | None:
        area = self._areas.find(code, file)
        if area is None:
            self._strangers[code] = None
        return area

    def _bid_table(self, file: File, form: str, lists: list[tuple[str, Span[Bids]]]) -> None:
        self.source.forms[form] = None
        for code, span in lists:
            self.source.cover("bids", span)
            offered: tuple[Bid, ...] = tuple(bid for bid in span.value if bid.mw > 0)
            if area := self._area(code, file.name):
                self._has_placed = True
                self._left_out["zero-volume bid"] += len(span.value) - len(offered)
                self._store.bids[area].add(self._store.entry(span, offered, file.name))
            else:
                self._left_out["bid"] += len(offered)

    def _bid_document(self, document: model.BidDocument) -> None:
        header = document.header
        groups = defaultdict(list)
        for bid in afrr_bids(document):
            groups[bid.area, bid.start, bid.end].append(bid)
        if not groups and not header.cancelled and (header.revision or 1) == 1:
            raise InputError(Fault(header.source, "holds no bid"))
        number = self._store.add_document(header)
        self.source.forms["merit-order" if header.complete else "reserve-bid"] = None
        for (code, start, end), bids in groups.items():
            self.source.cover("bids", window := _window(start, end))
            if area := self._area(code, header.source):
                self._has_placed = True
                self._left_out["unavailable bid"] += sum(bid.status == model.UNAVAILABLE for bid in bids)
                self._minimums += sum(bool(bid.min_mw) for bid in bids)
                self._store.bids[area].add(self._store.entry(window, bids, header.source, number))
            else:
                self._left_out["bid"] += len(bids)

    def _border(self, codes: tuple[str, str], count: int, file: str) -> tuple[str, bool] | None:
        """The border for so many limits from one area to another, and whether that is its forward direction."""
        if (network := self._recipe.network) is None:
            raise InputError(Fault("--config", "is missing", "ATCs and profiles need the borders of a network"))
        ends = [self._area(code, file) for code in codes]
        if border := border_between(network, set(ends), self._recipe.atcs, file):
            return border.id, ends[0] == border.from_
        self._left_out["limit"] += count
        if all(ends):
            self._no_border[" and ".join(map(quoted, sorted(codes)))] = None
        return None

    def _limit_table(self, file: File, table: LimitTable) -> None:
        limits: list[model.Limit] = []
        has_border = False
        for column in table.columns:
            codes = self._areas.likeliest(column.from_names), self._areas.likeliest(column.to_names)
            if self._border(codes, len(column.rows), file.name):
                has_border = True
                limits += table.limits(column, *codes)
        table.finish()
        if has_border:
            self._limits(model.LimitDocument(model.Header(source=file.name, name="table"), tuple(limits)))

    def _limits(self, document: model.LimitDocument) -> None:
        header = document.header
        if not document.limits and not header.cancelled and (header.revision or 1) == 1:
            raise InputError(Fault(header.source, "holds no ATC, NTC or offered capacity"))
        number = self._store.add_document(header)
        groups = defaultdict(list)
        for limit in document.limits:
            groups[limit.from_area, limit.to_area].append(limit)
            self.source.cover("limits", _window(limit.start, limit.end))
        for codes, limits in groups.items():
            if (found := self._border(codes, len(limits), header.source)) is None:
                continue
            border, forward = found
            self._has_placed = True
            for limit in limits:
                entry = self._store.entry(_window(limit.start, limit.end), (forward, limit), header.source, number)
                self._store.limits[border].add(entry)
                if limit.kind in CAVEATS:
                    self._caveats[CAVEATS[limit.kind]] = None

    def _demand_table(self, demand: DemandFile, file: File) -> None:
        series = parse_demand_series(
            file.content,
            file.name,
            column=demand.column,
            down_column=demand.down_column,
            dialect=self._recipe.dialect,
            layout=self._recipe.layout_of(demand),
        )
        window = Window(float(series.times_s[0]), float(series.ends_s[-1]))
        self.source.forms[series.reading] = None
        self.source.cover("demands", window)
        self._store.demands[demand.area].add(self._store.entry(window, series, file.name))

    def _imbalances(self, demand: DemandFile, document: model.ImbalanceDocument) -> None:
        header, area = document.header, demand.area
        if demand.column or demand.layout.unit or demand.layout.positive:
            self._caveats["the flags for a table's columns, unit and sign do not apply to a document"] = None
        if not document.imbalances and not header.cancelled:
            raise InputError(Fault(header.source, "holds no imbalance"))
        number = self._store.add_document(header)
        self.source.forms[f"{document.measure}, with a deficit as upward demand"] = None
        if document.area:
            self._measured[document.area] = None
        for imbalance in document.imbalances:
            window = _window(imbalance.start, imbalance.end)
            if abs(imbalance.demand_mw) > MAX_MW:
                raise InputError(Fault(header.source, f"the imbalance for {window} is beyond {MAX_MW:,} MW"))
            self.source.cover("demands", window)
            self._store.demands[area].add(self._store.entry(window, imbalance.demand_mw, header.source, number))

    def _check_measured_area(self) -> None:
        path, area, network = str(self.source.path), self.source.area, self._recipe.network
        if len(self._measured) > 1:
            cause = f"holds the imbalances of several areas, {quoted_list(self._measured)}"
            raise InputError(Fault(path, cause, "give each area its own files"))
        has_eic = network is not None and any(each.id == area and each.eic for each in network.areas)
        for code in self._measured:
            if (named := self._areas.named(code)) != area and (named or has_eic):
                _log.warning("%s: this is the imbalance of %s, and is taken for %s", path, quoted(named or code), area)

    def _move(self) -> None:
        if (window := self.source.window) is None:
            return
        shift_s = self._recipe.shift_of(self.source.path, window.start)
        if not 0 <= window.start + shift_s <= window.end + shift_s < LAST_TIME:
            raise InputError(Fault(str(self.source.path), "would lie outside the years 1970 to 2999"))
        self.source.shift_s = shift_s
        self.source.windows = {content: each.moved(shift_s) for content, each in self.source.windows.items()}


def _window(start: datetime, end: datetime) -> Window:
    return Window(start.timestamp(), end.timestamp())
