"""A summary in words and tables, for the terminal and for the report alike."""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby

from optimiser.files.values.times import format_time
from optimiser.wording import counted
from replay.accounting.accounts import Account
from replay.accounting.summary import Summary, SweepPoint, Verification
from replay.comparing.shifts import shift_advice
from replay.reporting.pages import Cell, Table

ABOUT_REVENUE = (
    "Revenue is the selected energy at the CBMP that results with the added bids in place. A down bid pays the CBMP, "
    "so it earns only while that is negative. Capacity payments and the provider's own costs are left out."
)
ABOUT_STORAGE = (
    "A store charges and discharges only when its bids are selected. Left out are recharging on other markets, the "
    "value of the change in its charge, ageing, self-discharge, grid fees and penalties for a bid that it cannot serve."
)

_MOST_NAMED = 8


def span(account: Account) -> str:
    return f"{counted(account.cycles, 'cycle')} from {format_time(account.start)} to {format_time(account.end)}"


def duration(seconds: float) -> str:
    unit, length_s = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 600 else ("s", 1)
    return f"{seconds / length_s:,.1f}".removesuffix(".0") + f" {unit}" if seconds >= 1 else f"{seconds:.3g} s"


def remarks(summary: Summary) -> Iterator[str]:
    """Whatever makes the figures less than the whole story."""
    if advice := shift_advice(summary.against):
        yield f"{advice[0].upper()}{advice[1:]}"
    yield from summary.notes
    if (recorded := summary.total.fallbacks - summary.failures.count) > 0:
        yield f"{counted(recorded, 'cycle')} fell back on record, which is taken as given."
    if summary.missed_gates:
        yield f"{counted(summary.missed_gates, 'gate')} passed with no cycle in the log."
    if summary.superseded_cycles:
        yield f"{counted(summary.superseded_cycles, 'cycle')} came twice; only the one that controllers follow counts."
    if summary.skipped_lines:
        yield f"{counted(summary.skipped_lines, 'bad line')} skipped."
    for tally, words in ((summary.failures, "fallback"), (summary.rejections, "rejected input")):
        if tally.count:
            first = tally.first[0]
            yield f"{counted(tally.count, words)}; the first by {format_time(first.time)}: {first.text}"
    if (futile := summary.futile_changes).count:
        first, cycles = futile.first[0], counted(futile.count, "cycle")
        yield f"A changed ATC left its border closed in {cycles}; the first at {format_time(first.time)}: {first.text}"
    areas = summary.total.areas.items()
    yield from _listing(
        [f"{name} had no bids for {duration(a.without_bids_s)}" for name, a in areas if a.without_bids_s]
    )
    yield from _listing([f"{name} was excluded for {duration(a.excluded_s)}" for name, a in areas if a.excluded_s])
    if idle := [f"{name} was never offered" for name, bid in summary.added_bids.items() if not bid.offered_cycles]:
        yield f"{next(_listing(idle))} No cycle lies in the bid's period with its area taking part in aFRR."
    if unpriced_mwh := sum(bid.unpriced_mwh for bid in summary.added_bids.values()):
        yield f"{unpriced_mwh:,.3f} MWh of added bids were selected in cycles with no CBMP, and earn nothing here."


def _listing(clauses: list[str]) -> Iterator[str]:
    if clauses:
        more = f"; and so on for {len(clauses) - _MOST_NAMED:,} more" if clauses[_MOST_NAMED:] else ""
        yield f"{'; '.join(clauses[:_MOST_NAMED])}{more}."


def headlines(account: Account) -> list[tuple[str, float, str]]:
    return [
        ("Cost saved", account.savings_eur, "EUR"),
        ("Cost of selected bids", account.cost_eur, "EUR"),
        ("Congestion income", account.congestion_income_eur, "EUR"),
        ("Energy exchanged", account.exchanged_mwh, "MWh"),
        ("Energy netted", account.netted_mwh, "MWh"),
        ("Shortage", account.shortage_mwh, "MWh"),
        ("Shortage avoided", account.shortage_avoided_mwh, "MWh"),
        ("Elastic demand unserved", account.unserved_elastic_mwh, "MWh"),
    ]


def totals(summary: Summary) -> Table:
    now = headlines(summary.total)
    if summary.base is None:
        return Table("Totals", ["", "Amount", "Unit"], now)
    pairs = zip(headlines(summary.base), now, strict=True)
    rows = [(name, base, changed, changed - base, unit) for (name, base, unit), (_, changed, _) in pairs]
    return Table("What if: " + "; ".join(summary.what_if), ["", "Base run", "What-if", "Change", "Unit"], rows)


def areas(summary: Summary) -> Table:
    header = ["Area", "Export", "Import", "Unpriced export", "Unpriced import", "Shortage", "CBMP", "Receives"]
    gaps = any(area.without_bids_s or area.excluded_s for area in summary.total.areas.values())
    header += ["No bids (min)", "Excluded (min)"] * gaps
    rows: list[list[Cell]] = []
    for name, area in summary.total.areas.items():
        energies = area.export_mwh, area.import_mwh, area.unpriced_export_mwh, area.unpriced_import_mwh
        rows.append([name, *energies, area.shortage_mwh, area.cbmp, area.settlement_eur])
        rows[-1] += [area.without_bids_s / 60, area.excluded_s / 60] * gaps
        if summary.base:
            base = summary.base.areas.get(name)
            rows[-1] += (
                _change(area.cbmp, base.cbmp if base else None),
                _change(area.settlement_eur, base.settlement_eur if base else 0.0),
            )
    return Table("LFC areas (MWh, EUR/MWh, EUR)", header + ["CBMP change", "Receives more"] * bool(summary.base), rows)


def borders(summary: Summary) -> Table:
    header = ["Border", "Forward", "Backward", "Unpriced", "Congested (min)", "Congestion income"]
    rows: list[list[Cell]] = []
    for name, border in summary.total.borders.items():
        unpriced_mwh, income = border.unpriced_forward_mwh + border.unpriced_backward_mwh, border.congestion_income_eur
        rows.append([name, border.forward_mwh, border.backward_mwh, unpriced_mwh, border.congested_s / 60, income])
        if summary.base:
            base = summary.base.borders.get(name)
            rows[-1].append(_change(income, base.congestion_income_eur if base else 0.0))
    return Table("Borders (MWh, EUR)", header + ["Income change"] * bool(summary.base), rows)


def added_bids(summary: Summary) -> Table:
    header = ["Bid", "Energy (MWh)", "Revenue (EUR)", "Per MWh (EUR)", "Active cycles", "Offered cycles"]
    rows = [
        (name, b.mwh, b.revenue_eur, b.revenue_eur / b.mwh if b.mwh else None, b.active_cycles, b.offered_cycles)
        for name, b in summary.added_bids.items()
    ]
    return Table("Added bids", header, rows)


def storage(summary: Summary) -> Table:
    header = ["Store", "Revenue (EUR)", "Full cycles", "Empty (min)", "Full (min)"]
    header += ("Discharged", "Charged", "First charge", "Last charge")
    rows: list[list[Cell]] = []
    for name, store in summary.storage.items():
        energies = store.discharged_mwh, store.charged_mwh, store.initial_mwh, store.final_mwh
        rows.append([name, store.revenue_eur, store.full_cycles, store.empty_s / 60, store.full_s / 60, *energies])
    return Table("Storage (MWh)", header, rows)


def sweeps(summary: Summary) -> list[list[SweepPoint]]:
    """The points of each border and each bid."""
    return [list(points) for _, points in groupby(summary.sweep, key=lambda point: (point.kind, point.id))]


def sweep(points: list[SweepPoint]) -> Table:
    first = points[0]
    rows: list[list[Cell]] = []
    if first.kind == "price":
        header = ["Price (EUR/MWh)", "Revenue (EUR)", "Energy (MWh)", "Active cycles"]
        others = len(first.added_bids) > 1
        for point in points:
            all_eur = sum(bid.revenue_eur for bid in point.added_bids.values())
            rows.append([point.value, point.revenue_eur, point.mwh, point.active_cycles, *[all_eur] * others])
        return Table(f"Bid {first.id} at each price", header + ["All added bids (EUR)"] * others, rows)
    header = ["ATC (MW)", "Savings (EUR)", "Shortage avoided (MWh)", "Income change (EUR)", "Congested (min)"]
    added = bool(first.added_bids)
    for point in points:
        figures = point.savings_eur, point.shortage_avoided_mwh, point.congestion_income_change_eur
        rows.append([point.label, *figures, (point.congested_s or 0.0) / 60, *[point.revenue_eur] * added])
    return Table(f"Border {first.id} against the base run", header + ["Added bids' revenue (EUR)"] * added, rows)


def verdict(checked: Verification) -> str:
    if not checked.differing_cycles:
        return f"Verified: {counted(checked.cycles, 'cycle')} as recorded."
    return f"Not verified: {checked.differing_cycles:,} of {counted(checked.cycles, 'cycle')} not as recorded."


def differences(checked: Verification) -> Table:
    rows = [(_text(d.time), d.place, _text(d.recorded), _text(d.replayed)) for d in checked.differences]
    return Table("The first differences", ["Gate", "Value", "Recorded", "Replayed"], rows)


def _change(now: float | None, base: float | None) -> float | None:
    return None if now is None or base is None else now - base


def _text(value: object) -> str | None:
    """In full, as a difference may lie in the last decimal."""
    return format_time(value) if isinstance(value, datetime) else None if value is None else str(value)
