"""Flags of the form [NAME=]VALUE, which may be given once for each name, and once for all the others."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

from optimiser.errors import Fault, InputError, refuse, suggest
from optimiser.files.faults import quoted
from replay.importing.merging.limits import EVERY

Value = TypeVar("Value")


def by_name(
    flag: str,
    texts: Iterable[str],
    parse: Callable[[str], Value],
    split: Callable[[str, str], tuple[str, str, str]] = str.partition,
) -> dict[str, Value]:
    """A value with no name is under `EVERY`."""
    values: dict[str, Value] = {}
    for text in texts:
        name, _, value = split(text, "=") if "=" in text else (EVERY, "", text)
        if name in values:
            raise InputError(Fault(flag, f"is given twice for {quoted(name) if name else 'all'}"))
        try:
            values[name] = parse(value)
        except InputError as error:
            raise error.within(flag) from None
    return values


def refuse_other_areas(by_flag: Mapping[str, Iterable[str]], areas: Collection[str]) -> None:
    """The flags may name only the areas that have a series of demands."""
    refuse(
        Fault(flag, f"no --demand is for the area {quoted(area)}", suggest(area, areas))
        for flag, names in by_flag.items()
        for area in names
        if area not in (EVERY, *areas)
    )
