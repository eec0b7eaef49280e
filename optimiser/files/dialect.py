"""The choices that settle a file which can be read in more than one way."""

from typing import Literal

from msgspec import Struct

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]


class Dialect(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """How a file was written. What is None is taken from the file, and is a fault where the file leaves it open.

    `timezone` is the zone of times that state none, such as Europe/Berlin. `repeated_hour` says which of the two is
    meant by a local time in the hour that comes twice when the clocks go back.
    """

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    repeated_hour: Literal["first", "second"] | None = None


DETECT = Dialect()
