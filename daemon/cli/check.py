"""`aofd check`: everything about a configuration that can be known without connecting."""

from collections.abc import Iterator
from pathlib import Path

import click

from daemon.config import Config, read_config
from daemon.jobs.settings import awaited
from daemon.mqtt.credentials import Credentials
from daemon.storage.changes import swapped_borders
from daemon.storage.database import UNREADABLE, read_copy
from daemon.storage.folders import names_and_folders
from daemon.terminal import console, printable, table
from daemon.web.access import is_loopback, read_token
from optimiser.errors import InputError
from optimiser.ledger.bookings import STEP_NAMES


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
def command(config: Path) -> None:
    """Check the TOML file CONFIG, the environment's overrides, and the secrets and certificates it names.

    It also warns if a border's ends are swapped against the saved state.
    """
    checked = read_config(config)
    try:
        Credentials(checked.mqtt)
        read_token(checked.http)
    except InputError as error:
        raise error.within(config) from None
    console().print(table(None, ["Part", "In effect"], _summary(checked)))
    for warning in _warnings(checked):
        click.echo(f"warning: {printable(warning)}", err=True)
    click.echo(f"{printable(str(config))} is valid.")


def _summary(config: Config) -> Iterator[tuple[str, str]]:
    network, mqtt, cycle = config.network, config.mqtt, config.cycle
    afrr, netting = sum(area.afrr for area in network.areas), sum(area.netting for area in network.areas)
    yield "Areas", f"{len(network.areas)} ({afrr} in aFRR, {netting} in netting)"
    yield "Borders", f"{len(network.borders)} ({sum(border.hvdc is not None for border in network.borders)} HVDC)"
    yield "Regions, profiles, corridors", f"{len(network.regions)}, {len(network.profiles)}, {len(network.corridors)}"
    yield "Cycle", f"every {cycle.period_s:g} s: {', '.join(network.sequence)}"
    yield "Broker", f"{mqtt.host}:{mqtt.port} {'with' if mqtt.tls else 'without'} TLS, prefix {mqtt.prefix}"
    yield "HTTP", f"{config.http.host}:{config.http.port}"
    yield "State", config.state.directory if config.state else "not kept"
    yield "Recording", config.recording.directory if config.recording else "off"
    yield "Jobs", str(len(config.jobs))
    for job in (job for job in config.jobs if job.coupled):
        delivery = "a quarter-hour" if job.step == "mfrr" else f"a day from midnight in {job.timezone}"
        borders = ", ".join(job.borders) if job.borders else "every border with an NTC"
        zones = "".join(f"; zone {zone} is {area}" for zone, area in job.zones.items())
        yield f"Coupled job {job.name}", f"books {STEP_NAMES[job.step]} for {delivery} on {borders}{zones}"
    if links := [border.id for border in network.borders if border.hvdc and border.hvdc.booked_schedule]:
        yield "Schedule from the bookings", ", ".join(links)


def _warnings(config: Config) -> Iterator[str]:
    """What is allowed, but seldom meant."""
    if not is_loopback(config.mqtt.host) and not config.mqtt.tls:
        yield "mqtt.tls: is off, so inputs, corrections and any password cross the network in the clear"
    if not is_loopback(config.http.host):
        yield "http.host: is not loopback, so anyone who reaches it can read the metrics and the live page"
    if config.cycle.demand_stale_after_s < config.cycle.period_s:
        yield "cycle.demand_stale_after_s: is under a period, so a demand sent once a cycle may be stale at the gate"
    if unbounded := [area.id for area in config.network.areas if area.max_demand_mw is None]:
        yield f"network.areas: no max_demand_mw for {', '.join(unbounded)}, so a meter's spike there would be served"
    yield from _coupling_warnings(config)
    yield from _state_warnings(config)


def _state_warnings(config: Config) -> Iterator[str]:
    """What a reload or a start on this machine would refuse, by the state that its instances have saved."""
    for name, folder in names_and_folders(config):
        try:
            if not folder.exists():
                return
            ends = read_copy(folder).ends
        except UNREADABLE as error:
            yield f"state: {folder} cannot be read, so swapped borders would not show here: {error}"
            return
        for fault in swapped_borders(ends, config.network).values():
            yield f"{name} would refuse this file: {fault}"


def _coupling_warnings(config: Config) -> Iterator[str]:
    for index, job in enumerate(config.jobs):
        if not job.coupled and (job.zones or job.borders or job.product != "afrr"):
            yield f"jobs[{index}]: product, zones and borders have no effect without coupled = true"
    if len(zones := {job.timezone for job in config.jobs if job.coupled and job.step != "mfrr"}) > 1:
        yield f"jobs: the days of the coupled jobs begin at midnight in different zones: {', '.join(sorted(zones))}"
    with_day_ahead = {border for borders in awaited(config.jobs, config.network).values() for border in borders}
    for border in config.network.borders:
        if border.hvdc and border.hvdc.booked_schedule and border.id not in with_day_ahead:
            yield f"network.borders: {border.id} has booked_schedule but no coupled day-ahead job, so no setpoint"
