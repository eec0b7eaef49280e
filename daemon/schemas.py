"""JSON Schemas for every payload, made from the types. `python -m daemon.schemas docs/schemas` writes them."""

import inspect
import sys
from pathlib import Path
from typing import Any

import msgspec

from daemon.jobs.records import JobMessage
from optimiser.activation.intake import messages
from optimiser.files.writing import pretty_json, write_atomically
from optimiser.ledger.bookings import Bookings

PAYLOADS: dict[str, type[msgspec.Struct]] = {
    "in-demand": messages.DemandMessage,
    "in-bids": messages.BidsMessage,
    "in-atc": messages.AtcMessage,
    "in-ntc": messages.NtcMessage,
    "in-profile": messages.ProfileMessage,
    "in-hvdc": messages.ScheduleMessage,
    "in-participation": messages.ParticipationMessage,
    "in-reference": messages.ReferenceMessage,
    "correction": messages.CorrectionMessage,
    "cbmp": messages.CbmpMessage,
    "hvdc": messages.HvdcMessage,
    "cycle": messages.CycleMessage,
    "rejected": messages.RejectedMessage,
    "status": messages.StatusMessage,
    "term": messages.TermMessage,
    "jobs": JobMessage,
    "bookings": Bookings,
}


def schema_files() -> dict[str, bytes]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schemas = {name: msgspec.json.schema(kind) for name, kind in PAYLOADS.items()}
    for name, other in (("in-demand", messages.InvalidDemandMessage), ("jobs", Bookings)):
        forms, definitions = msgspec.json.schema_components([PAYLOADS[name], other])
        schemas[name] = {"anyOf": forms, "$defs": definitions}
    return {f"{name}.json": pretty_json(dialect | _unindented(schema)) for name, schema in schemas.items()}


def _unindented(schema: dict[str, Any]) -> dict[str, Any]:
    """Before its version 0.23, msgspec leaves a docstring's indentation in the description."""
    for definition in schema["$defs"].values():
        if "description" in definition:
            definition["description"] = inspect.cleandoc(definition["description"])
    return schema


if __name__ == "__main__":
    for file, content in schema_files().items():
        write_atomically(Path(sys.argv[1], file), content)
