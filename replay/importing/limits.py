"""The ATC of each border over time, from capacity documents and constants."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from optimiser.activation.case import Atc
from optimiser.activation.network import Border, Network
from optimiser.errors import Fault, InputError, refuse, suggest
from optimiser.files.documents import convert
from optimiser.files.faults import quoted
from replay.importing.areas import Areas
from replay.importing.sources import Source
from replay.importing.spans import Span, Window, layers

T = TypeVar("T")

EVERY = ""
"""In place of an id or a file: all that are not named."""

# Whether a value is for the forward direction, and its MW.
OneWay = tuple[bool, float]

_log = logging.getLogger(__name__)


def constants(given: Mapping[str, T], ids: Collection[str], flag: str) -> dict[str, T]:
    """The constant of each border or profile that has one."""
    refuse(
        Fault(flag, f"the network has no {quoted(name)}", suggest(name, ids))
        for name in given
        if name != EVERY and name not in ids
    )
    return {name: given[name if name in given else EVERY] for name in ids if name in given or EVERY in given}


def published_atcs(
    sources: Iterable[Source], network: Network, areas: Areas, fixed: Collection[str]
) -> dict[str, list[Span[OneWay]]]:
    """What the documents give for each border, from the oldest document to the newest."""
    published = defaultdict(list)
    for source in sorted(sources, key=lambda source: source.created_s):
        pairs = {codes for codes, _ in source.atcs_mw}
        area_of = areas.match({code for codes in pairs for code in codes}, source.path)
        borders = {codes: _border(network, {area_of.get(code) for code in codes}, fixed, source) for codes in pairs}
        if lacking := ", ".join(sorted({" and ".join(map(quoted, sorted(c))) for c in pairs if not borders[c]})):
            if not any(borders.values()):
                raise InputError(Fault(str(source.path), f"the network has no border between {lacking}"))
            _log.warning("%s: the network has no border between %s, which is left out", source.path, lacking)
        for codes, span in source.atcs_mw:
            if border := borders[codes]:
                published[border.id].append(Span(span.start, span.end, (area_of[codes[0]] == border.from_, span.value)))
    return published


def atc_steps(border: str, published: list[Span[OneWay]], constant: Atc | None, window: Window) -> list[Span[Atc]]:
    """The ATC throughout the window. The newest document counts; where none does, the constant, or else 0 MW."""
    steps: list[Span[Atc]] = []
    closed = False
    whole: list[Span[Any]] = [Span(window.start, window.end, None)]
    for piece in layers(whole + published):
        if piece.overlaps(window):
            given = dict(filter(None, piece.value))
            closed |= constant is None and len(given) < 2
            base = constant or Atc(0.0, 0.0)
            try:
                atc = convert(
                    {"forward_mw": given.get(True, base.forward_mw), "backward_mw": given.get(False, base.backward_mw)},
                    Atc,
                )
            except InputError as error:
                raise error.within(f"the ATC of {border} for {piece}") from None
            start = steps.pop().start if steps and steps[-1].value == atc else max(piece.start, window.start)
            steps.append(Span(start, min(piece.end, window.end), atc))
    if closed:
        _log.warning("%s has 0 MW where the files lack a direction or a period; see --atc and --repeat", border)
    return steps


def _border(network: Network, ends: set[str | None], fixed: Collection[str], source: Source) -> Border | None:
    """The border between two areas. Of parallel ones, it is the one that was given no constant."""
    parallel = [border for border in network.borders if {border.from_, border.to} == ends]
    free = [border for border in parallel if border.id not in fixed or len(parallel) == 1]
    if len(free) > 1:
        cause = f"its ATC could be for any of the borders {', '.join(border.id for border in free)}"
        raise InputError(Fault(str(source.path), cause, "give all but one a constant with --atc BORDER=MW"))
    return free[0] if free else None
