"""`aofd clear`: one command for each clearing."""

import click

from daemon.cli.lazy import LazyGroup

_CLEARINGS = {
    "reserve-capacity": "The Nordic reserve capacity market.",
    "day-ahead": "Flow-based day-ahead energy, with secondary and tertiary reserves.",
    "capacity-auction": "The SEM capacity auction.",
    "mfrr": "mFRR activation in the manner of MARI.",
}


@click.group(cls=LazyGroup, package=__name__, summaries=_CLEARINGS)
def command() -> None:
    """Run one of the four clearings."""
