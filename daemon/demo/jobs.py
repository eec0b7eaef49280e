"""The example job of each clearing, which the demo runs beside the cycle."""

import asyncio
import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from msgspec import structs

from daemon.config import read_config
from daemon.examples import EXAMPLES
from daemon.jobs.records import JobMessage
from daemon.jobs.scheduler import BusyError, Scheduler, StandbyError
from daemon.jobs.settings import JobSettings

_LOOK_EVERY_S = 0.05


@contextlib.contextmanager
def example_jobs() -> Iterator[tuple[JobSettings, ...]]:
    """Their results go to a folder that lasts as long as the block."""
    jobs = read_config(EXAMPLES / "jobs.toml", {}).jobs
    with tempfile.TemporaryDirectory(prefix="aofd-demo-", ignore_cleanup_errors=True) as scratch:
        # Reports are drawn with Matplotlib, which would leave its cache in the user's home.
        os.environ.setdefault("MPLCONFIGDIR", scratch)
        yield tuple(structs.replace(job, output=str(Path(scratch, job.name))) for job in jobs)


async def run_each_once(scheduler: Scheduler) -> None:
    """One after another, which leaves the cycle most of the machine."""
    for name in scheduler.names:
        # Its schedule may have started it just now, or the user may have started a second daemon on this broker.
        with contextlib.suppress(BusyError, StandbyError):
            scheduler.run_now(name)
        while scheduler.message(name).running is not None:  # noqa: ASYNC110 (the scheduler has no event for this)
            await asyncio.sleep(_LOOK_EVERY_S)


def states(scheduler: Scheduler) -> list[JobMessage]:
    return [scheduler.message(name) for name in scheduler.names]
