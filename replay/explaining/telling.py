"""One cycle as sections of sentences and tables."""

from collections.abc import Iterator
from itertools import chain

from msgspec import Struct

from optimiser.activation.intake.gates import iso
from optimiser.activation.merit_order import NO_BIDS
from optimiser.activation.network import Border
from optimiser.errors import Fault, InputError, suggest
from replay.explaining import capacities, causes
from replay.explaining.causes import listed, mw, price
from replay.explaining.finding import Found
from replay.reporting.pages import Cell, Table

_STEPS = {
    "cmo-both": "the CMO of the areas in both processes",
    "netting": "netting",
    "cmo": "the CMO of all aFRR areas",
}
_DIFFERENCES_SHOWN = 5
_REJECTIONS_SHOWN = 10
_ROUNDING_MW = 0.01

Part = str | Table


class Section(Struct, frozen=True):
    title: str
    parts: list[Part]


def tell(found: Found, area: str | None = None) -> list[Section]:
    """With an `area`, only what concerns it and its borders."""
    teller = _Teller(found, area)
    message = found.cycle.message
    sections = {f"Cycle {message.cycle} at {iso(found.gate.time)}": teller.standing()}
    if found.base or found.sweep:
        sections["What if"] = teller.what_if()
    sections["Inputs"] = teller.inputs()
    if sums := teller.capacity():
        sections["Capacity left for the cycle"] = iter(sums)
    if message.status == "ok":
        sections |= {
            "Steps": teller.steps(),
            "Congestion": teller.congestion(),
            "Prices": causes.prices(found.cycle, area),
            "Unsatisfied demand": teller.unsatisfied(),
        }
    return [Section(title, [p for p in parts if isinstance(p, str) or p.rows]) for title, parts in sections.items()]


class _Teller:
    def __init__(self, found: Found, only: str | None) -> None:
        self._found, self._cycle, self._only = found, found.cycle, only
        self._inputs, self._message = found.cycle.inputs, found.cycle.message
        self._snapshot = found.cycle.inputs.snapshot
        if only is not None and only not in self._message.areas:
            raise InputError(Fault("--area", f"unknown area {only!r}", suggest(only, self._message.areas)))
        self._areas = [name for name in self._message.areas if only in (None, name)]
        self._borders = [border for border in self._snapshot.network.borders if only in (None, border.from_, border.to)]

    def standing(self) -> Iterator[Part]:
        message, differences = self._message, self._found.differences
        if self._found.base:
            yield f"This is the cycle as it would have been with: {'; '.join(self._found.what_if)}."
            if differences:
                yield "Even with no change, it differs from what was recorded. Explain it without a what-if to see how."
        elif self._found.gate.role == "abandoned":
            yield "The daemon took these inputs but recorded no result. What follows was never sent."
        elif differences is None:
            yield "The log holds no result for this cycle, so it is solved from the inputs."
        elif differences:
            yield f"Solved again, it differs from what instance {message.instance} recorded. The new result follows."
            for each in differences[:_DIFFERENCES_SHOWN]:
                yield f"{each.place} was {each.recorded} and is now {each.replayed}."
        elif message.status == "ok":
            yield f"Solved again, it is exactly what instance {message.instance} recorded in term {message.term}."
        if message.status == "fallback":
            yield f"It fell back, so every correction was zero and there were no prices: {message.reason}"
        rows = [
            (name, area.demand_mw, area.correction_mw, area.selected_mw, area.unsatisfied_mw, area.cbmp)
            for name, area in zip(self._areas, map(message.areas.__getitem__, self._areas), strict=True)
        ]
        yield Table("Result (MW, EUR/MWh)", ["Area", "Demand", "Correction", "Selected", "Unsatisfied", "CBMP"], rows)

    def what_if(self) -> Iterator[Part]:
        rows: list[list[Cell]] = []
        if base := self._found.base:
            for name in self._areas:
                old, new = base.message.areas.get(name), self._message.areas[name]
                rows.append([name])
                for field in ("correction_mw", "selected_mw", "cbmp"):
                    rows[-1] += (getattr(old, field, None), getattr(new, field))
            header = ["Area", "Base correction", "Correction", "Base selected", "Selected", "Base CBMP", "CBMP"]
            yield Table("Against the base run (MW, EUR/MWh)", header, rows)
        yield from self._added_bids()
        rows = [
            [point.id, point.label, *(cycle.message.areas[name].cbmp for name in self._areas)]
            for point, cycle in self._found.sweep
        ]
        yield Table("CBMP at each point of the sweep (EUR/MWh)", ["Swept", "Value", *self._areas], rows)

    def _added_bids(self) -> Iterator[Part]:
        if (added := self._cycle.added) is None:
            return
        rows = [
            (bid.id, offer.listed.area, bid.direction, bid.price, bid.mw, offer.offered_mw, abs(offer.selected_mw))
            for offer in added.offers
            if self._only in (None, offer.listed.area) and (bid := offer.listed.bid)
        ]
        header = ["Bid", "Area", "Direction", "Price", "Volume", "Offered", "Selected"]
        yield Table("Added bids (EUR/MWh, MW)", header, rows) if rows else "No added bid is offered at this gate."
        for name, charge in added.charges.items():
            state = " (empty)" if charge.empty else " (full)" if charge.full else ""
            yield f"Store {name} goes from {charge.before_mwh:,.3f} MWh{state} to {charge.after_mwh:,.3f} MWh."

    def inputs(self) -> Iterator[Part]:
        header = ["Area", "Demand", "Setpoint", "Elastic", "Age", "Up bids", "Down bids", "Bids' age"]
        yield Table("LFC areas (MW, s)", header, [self._area_inputs(name) for name in self._areas])
        header = ["Border", "From", "To", "Forward ATC", "Backward ATC", "Age"]
        yield Table("Borders (MW, s)", header, [self._border_inputs(border) for border in self._borders])
        header = ["Link", "Last flow", "Schedule", "Age", "Setpoint now"]
        yield Table(
            "HVDC links (MW, s)", header, [self._link_inputs(border) for border in self._borders if border.hvdc]
        )
        yield Table(
            "Profiles (MW, s)", ["Profile", "Import limit", "Export limit", "Age"], list(self._profile_inputs())
        )
        for name in self._areas:
            if reason := self._inputs.excluded.get(name):
                yield f"{name} is excluded: {reason}."
            elif (wish := self._snapshot.participation.get(name)) and not (wish.afrr and wish.netting):
                yield f"{name} has asked to stay out of {'netting' if wish.afrr else 'aFRR'}."
            if reason := self._inputs.without_bids.get(name):
                yield f"{name} has no bids: {reason}."
        yield from self._caps()
        yield from self._rejections()

    def capacity(self) -> list[Part]:
        base = self._found.base.inputs if self._found.base else None
        return [sentence for border in self._borders for sentence in capacities.sums(self._inputs, base, border)]

    def _caps(self) -> Iterator[str]:
        """A sentence for each cap: the area's own, and those of the other ends of its borders."""
        borders = {f"{kind}/{border.id}" for border in self._borders for kind in ("atc", "ntc")}
        for topic, reason in self._inputs.capped.items():
            _, area, subject = topic.split("/", 2)
            if self._only in (None, area) or subject in borders:
                yield f"{topic}: {reason}."

    def _rejections(self) -> Iterator[str]:
        """A sentence for each input that was rejected in the last minute, the latest first."""
        topics = "" if self._only is None else f"in/{self._only}/"
        rejections = [(time, text) for time, text in reversed(self._found.rejections) if text.startswith(topics)]
        for time, text in rejections[:_REJECTIONS_SHOWN]:
            yield f"Rejected at {iso(time)}: {text}"
        if (more := len(rejections) - _REJECTIONS_SHOWN) > 0:
            yield f"... and {more:,} more in the last minute."

    def _age(self, *topics: str) -> float | None:
        """The age of the newest input on these topics, as several areas may send one limit."""
        return min((self._inputs.ages_s[topic] for topic in topics if topic in self._inputs.ages_s), default=None)

    def _area_inputs(self, name: str) -> list[Cell]:
        wanted: list[Cell] = [None, None, None]
        if demand := self._snapshot.demands.get(name):
            elastic = f"{mw(demand.elastic.mw)} at {price(demand.elastic.price)}" if demand.elastic else None
            wanted = [demand.mw, demand.setpoint_mw, elastic]
        order = self._snapshot.merit_orders.get(name, NO_BIDS)
        offered = (None, None) if order is NO_BIDS else (order.up.total_mw, order.down.total_mw)
        return [name, *wanted, self._age(f"in/{name}/demand"), *offered, self._age(f"in/{name}/bids")]

    def _border_inputs(self, border: Border) -> list[Cell]:
        atc, ends = self._snapshot.atcs.get(border.id), (border.from_, border.to)
        limits = (atc.forward_mw, atc.backward_mw) if atc else (None, None)
        return [border.id, *ends, *limits, self._age(*(f"in/{end}/atc/{border.id}" for end in ends))]

    def _link_inputs(self, border: Border) -> list[Cell]:
        link, age_s = self._snapshot.hvdc[border.id], self._age(f"in/{border.from_}/hvdc/{border.id}")
        return [border.id, link.previous_mw, link.schedule_mw, age_s, self._message.borders[border.id].hvdc_setpoint_mw]

    def _profile_inputs(self) -> Iterator[list[Cell]]:
        for profile in self._snapshot.network.profiles:
            if self._only in (None, *profile.areas):
                limit = self._snapshot.profiles.get(profile.id)
                limits = (limit.import_mw, limit.export_mw) if limit else (None, None)
                yield [profile.id, *limits, self._age(*(f"in/{area}/profile/{profile.id}" for area in profile.areas))]

    def steps(self) -> Iterator[Part]:
        steps = self._message.steps
        for number, step in enumerate(steps, start=1):
            by_size = sorted(step.corrections, key=lambda name: -abs(step.corrections[name]))
            exporters = [name for name in by_size if step.corrections[name] > 0]
            importers = [name for name in by_size if step.corrections[name] < 0]
            if exporters:
                moved = mw(sum(step.corrections[name] for name in exporters))
                done = f"moved {moved} from {listed(exporters)} to {listed(importers)}"
            else:
                done = "had nothing to do and was skipped" if step.skipped else "moved nothing"
            yield f"Step {number}, {_STEPS[step.kind]}, {done}."
        for border in self._borders:
            fixed_mw = self._message.borders[border.id].flow_mw - sum(step.flows[border.id] for step in steps)
            if border.hvdc and abs(fixed_mw) > _ROUNDING_MW:
                yield f"The ramp of {border.id} fixes {mw(fixed_mw)} before step 1, which only the totals include."
        if self._message.netted_mw:
            yield f"In all, {mw(self._message.netted_mw)} of upward demand was netted against downward demand."
        header = [*(f"{number} {step.kind}" for number, step in enumerate(steps, start=1)), "Total"]
        areas, borders = self._message.areas, self._message.borders
        rows: list[list[Cell]] = [
            [name, *(step.corrections[name] for step in steps), areas[name].correction_mw] for name in self._areas
        ]
        yield Table("Corrections by step (MW of export)", ["Area", *header], rows)
        rows = [[b.id, *(step.flows[b.id] for step in steps), borders[b.id].flow_mw] for b in self._borders]
        yield Table("Flows by step (MW)", ["Border", *header], rows)

    def congestion(self) -> Iterator[Part]:
        rows = [
            (border.id, self._message.borders[border.id].flow_mw, limit)
            for border in self._borders
            if (limit := causes.binding_limit(self._cycle, border))
        ]
        yield (
            Table("Congested borders (MW)", ["Border", "Flow", "What binds"], rows)
            if rows
            else "No border is congested."
        )
        for name, profile in self._message.profiles.items():
            if profile.excess_mw:
                yield f"A ramping HVDC link holds profile {name} {mw(profile.excess_mw)} over its limit."

    def unsatisfied(self) -> Iterator[Part]:
        yield from list(chain.from_iterable(causes.unsatisfied(self._cycle, name) for name in self._areas)) or ["None."]
