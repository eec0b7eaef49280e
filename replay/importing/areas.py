"""Matching publishers' codes to the areas of a network."""

import logging
from collections.abc import Collection, Mapping

from optimiser.activation.network import Network
from optimiser.activation.validation import id_faults
from optimiser.errors import Fault, InputError, refuse, suggest
from optimiser.files.faults import quoted

_log = logging.getLogger(__name__)


class Areas:
    """A code names the area it is `renamed` to, or the one with that EIC or id. With no network, it is an id itself."""

    def __init__(self, network: Network | None, renamed: Mapping[str, str]) -> None:
        self._network = network
        listed = network.areas if network else ()
        self._ids = {area.id: area.id for area in listed}
        for name in renamed.values():
            self.check(name, "--area")
        self._by_code = self._ids | {area.eic: area.id for area in listed if area.eic} | dict(renamed)

    def check(self, name: str, place: str) -> None:
        if self._network is None:
            refuse(id_faults(name, place))
        elif name not in self._ids:
            raise InputError(Fault(place, f"the network has no area {quoted(name)}", suggest(name, self._ids)))

    def match(self, codes: Collection[str], source: object) -> dict[str, str]:
        """The area of each code that has one. The others are left out with a warning, unless that leaves none."""
        if self._network is None:
            refuse(fault for code in codes if code not in self._by_code for fault in id_faults(code, str(source)))
            return {code: self._by_code.get(code, code) for code in codes}
        matched = {code: self._by_code[code] for code in codes if code in self._by_code}
        if strangers := ", ".join(map(quoted, sorted(set(codes) - set(matched)))):
            if not matched:
                remedy = "set `eic` on the areas, or match them with --area CODE=AREA"
                raise InputError(Fault(str(source), f"the network has no area for {strangers}", remedy))
            _log.warning("%s: the network has no area for %s, which is left out", source, strangers)
        return matched
