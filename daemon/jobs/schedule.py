"""When a cron expression is due in a time zone. Times are Unix seconds."""

import math
from datetime import UTC, datetime, timedelta, tzinfo

from cronsim import CronSim


def next_due(expression: str, zone: tzinfo, after: float) -> float:
    """The first due time later than `after`, or infinity. Raises `CronSimError` for a bad expression.

    A schedule for every hour follows elapsed time, so a day of 23 or 25 hours has 92 or 100 quarter-hours. One that
    names its hours follows the wall clock: a time that comes twice is due the first time, and one that is left out
    is due when the clocks jump.
    """
    # With a field for seconds, cronsim applies no daylight-saving rule of its own.
    six_fields = f"0 {expression}" if len(expression.split()) == 5 else expression
    local = datetime.fromtimestamp(math.floor(after), zone)
    if len((every_hour := CronSim(six_fields, local)).hours) == 24:
        instants = (time.timestamp() for time in every_hour)
    else:
        instants = (first_instant(time, zone) for time in CronSim(six_fields, local.replace(tzinfo=None)))
    return next((instant for instant in instants if instant > after), math.inf)


def first_instant(wall_time: datetime, zone: tzinfo) -> float:
    """When the zone's clocks first show this time or a later one."""
    time = wall_time.replace(tzinfo=zone, fold=0)
    while time.astimezone(UTC).astimezone(zone) != time:
        time = time.replace(second=0) + timedelta(minutes=1)
    return time.timestamp()
