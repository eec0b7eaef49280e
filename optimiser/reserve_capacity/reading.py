"""From JSON to a case, with the faults of its types and of its logic in one list."""

from pathlib import Path
from typing import Any

import msgspec

from optimiser.errors import Fault, InputError
from optimiser.files.documents import parse_json
from optimiser.files.text import read_text
from optimiser.reserve_capacity.case import Case
from optimiser.reserve_capacity.result import CaseError
from optimiser.reserve_capacity.validation import logic_faults


def read_case(path: Path) -> Case:
    text = read_text(path)
    try:
        return parse_case(text)
    except CaseError as error:
        located = error.within(path)
        located.run_id = error.run_id
        raise located from None


def parse_case(body: bytes | str) -> Case:
    """A valid case, or an `InputError` that `failed` turns into the FAIL result."""
    faults: list[Fault] = []
    try:
        case = parse_json(body, Case)
        document = msgspec.to_builtins(case)
    except InputError as error:
        faults += error.faults
        document = _whatever_parses(body)
    places = {fault.place for fault in faults}
    faults += [fault for fault in logic_faults(document) if fault.place not in places]
    if faults:
        refusal = CaseError(faults)
        refusal.run_id = run_id if type(run_id := document.get("id")) in (int, str) else ""
        raise refusal
    return case


def _whatever_parses(body: bytes | str) -> dict[str, Any]:
    try:
        return parse_json(body, dict[str, Any])
    except InputError:
        return {}
