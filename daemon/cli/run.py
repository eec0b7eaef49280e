"""`aofd run`: the daemon, with its signals and its log."""

import asyncio
import signal
import sys
from pathlib import Path

import click
import structlog

from daemon import process
from daemon.config import read_config
from daemon.logs import configure_logging
from daemon.mqtt.client import mqtt_runner
from daemon.service import Daemon
from optimiser.errors import InputError
from optimiser.release import RELEASE

log = structlog.get_logger()


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    envvar="AOFD_LOG_LEVEL",
    show_default=True,
    help="Log events of this level and above.",
)
@click.option(
    "--accept-swapped-borders",
    is_flag=True,
    help="Start although a border's ends are swapped since the last run. Its senders must have been told.",
)
@click.option(
    "--shadow",
    is_flag=True,
    help="Solve every cycle beside the real daemon, but publish only under <prefix>/shadow/, and run no jobs.",
)
def command(config: Path, log_level: str, accept_swapped_borders: bool, shadow: bool) -> None:
    """Run the daemon on the TOML file CONFIG.

    SIGHUP reloads the file. SIGTERM or Ctrl-C finishes the cycle and stops. A second daemon on the same prefix
    stands by.
    """
    if hasattr(signal, "SIGHUP"):
        # Until the daemon is up, a reload has nothing to do and must not end the process.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    run(Daemon(read_config(config), accept_swapped_borders=accept_swapped_borders, shadow=shadow), config, log_level)


def run(daemon: Daemon, path: Path, log_level: str = "info") -> None:
    """Give the process over to the daemon. `path` is read again on SIGHUP."""
    process.tune()
    with configure_logging(log_level), mqtt_runner() as runner:
        runner.run(_serve(daemon, path))
    process.leave_if_a_job_lingers()


async def _serve(daemon: Daemon, path: Path) -> None:
    stop, reload = asyncio.Event(), asyncio.Event()
    _on_signal("SIGTERM", stop)
    _on_signal("SIGINT", stop)
    _on_signal("SIGHUP", reload)
    async with daemon:
        daemon.spawn(_reload_on(reload, daemon, path))
        daemon.spawn(process.tidy(daemon))
        config = daemon.config
        log.info(
            "started",
            version=RELEASE,
            instance=daemon.instance,
            shadow=daemon.shadow,
            areas=len(config.network.areas),
            period_s=config.cycle.period_s,
            http_port=daemon.http_port,
            state=daemon.state_directory and str(daemon.state_directory),
        )
        await stop.wait()
    log.info("stopped")


def _on_signal(name: str, event: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    if sys.platform != "win32":
        loop.add_signal_handler(getattr(signal, name), event.set)
    elif hasattr(signal, name):
        signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(event.set))


async def _reload_on(asked: asyncio.Event, daemon: Daemon, path: Path) -> None:
    while await asked.wait():
        asked.clear()
        try:
            await daemon.reload(await asyncio.to_thread(read_config, path))
        except (InputError, OSError) as error:
            daemon.metrics.reload_successful.set(0)
            log.error("reload_refused", errors=str(error).splitlines())
            sentence = f"The last reload was refused, and the old configuration runs on: {str(error)[:300]}"
            daemon.metrics.conditions.set("old_config_running", sentence)
        else:
            daemon.metrics.reload_successful.set(1)
            daemon.metrics.conditions.set("old_config_running", None)
            log.info("reloaded", areas=len(daemon.config.network.areas))
