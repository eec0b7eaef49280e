"""What one run leaves for the next."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from optimiser.errors import Fault, InputError, refuse
from optimiser.files.times import parse_time
from optimiser.mfrr.case import Bid, Case
from optimiser.mfrr.result import Result
from optimiser.mfrr.validation import start_faults


def after(case: Case, earlier: Result) -> Case:
    """The case as an earlier run leaves it.

    A run of an earlier quarter-hour adds its activations, for the links. A run of the same quarter-hour takes its
    volumes from the bids, and a direct one also updates the guaranteed volumes. Two runs with no `start` are of the
    same quarter-hour.
    """
    refuse(start_faults("start", earlier.start))
    start, earlier_start = (None if text is None else parse_time(text) for text in (case.start, earlier.start))
    if start == earlier_start:
        return _later_in_quarter_hour(case, earlier)
    if start is None or earlier_start is None:
        raise InputError(Fault("start", "is given for only one of the two runs", "give it for both, or for neither"))
    if earlier_start > start:
        raise InputError(Fault("start", f"{earlier.start} is after the case's {case.start}", "give an earlier result"))
    return replace(case, activations=(*case.activations, *earlier.activations))


def _later_in_quarter_hour(case: Case, earlier: Result) -> Case:
    refuse(
        Fault(
            f"bid {bid.id!r}",
            f"{earlier.bids[bid.id]:g} MW were activated, but the case has only {bid.mw:g} MW left",
            "give the bids as they were before that run, and each result once",
        )
        for bid in case.bids
        if earlier.bids.get(bid.id, 0.0) > bid.mw + 0.001
    )
    volumes = {(volume.area, volume.direction): volume for volume in case.guaranteed_volumes}
    if earlier.mode == "direct":
        volumes |= {(volume.area, volume.direction): volume for volume in earlier.guaranteed_volumes}
    return replace(case, bids=remaining_bids(case.bids, earlier.bids), guaranteed_volumes=tuple(volumes.values()))


def remaining_bids(bids: Sequence[Bid], accepted_mw: Mapping[str, float]) -> tuple[Bid, ...]:
    """An activated bid has met its minimum and offers the rest. The others of its exclusive group offer nothing."""
    decided = {bid.exclusive_group for bid in bids if accepted_mw.get(bid.id)} - {None}

    def remainder(bid: Bid) -> Bid:
        if mw := accepted_mw.get(bid.id):
            return replace(bid, mw=max(0.0, round(bid.mw - mw, 3)), min_mw=0.0)
        return replace(bid, mw=0.0, min_mw=0.0) if bid.exclusive_group in decided else bid

    return tuple(map(remainder, bids))
