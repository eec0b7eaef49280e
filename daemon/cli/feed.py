"""`aofd feed`: a log into a broker."""

import math
from pathlib import Path

import click

from daemon.cli.log_options import FILE, logs_argument, skip_option, time_of, timezone_option, warning
from daemon.cli.progress import progress_shown
from daemon.config import read_config
from daemon.mqtt.client import mqtt_runner
from daemon.mqtt.feeding import Progress, between, feed
from daemon.terminal import console, printable
from optimiser.activation.intake.core import Intake
from optimiser.files.dialect import Dialect
from optimiser.files.values.times import format_time
from replay.logs.log import Log

_NOTABLE_LAG_S = 1.0


@click.command()
@logs_argument
@click.argument("config", type=FILE)
@click.option(
    "--speed", type=click.FloatRange(1e-3, 1e6), default=1.0, metavar="N", help="Play N times as fast as the clock."
)
@click.option("--from", "start", metavar="TIME", help="Begin at this time of the log, with the inputs that then count.")
@click.option("--to", "end", metavar="TIME", help="Stop before this time of the log.")
@timezone_option
@click.option("--log-prefix", metavar="PREFIX", help="The prefix of the log's topics, if it is not the configured one.")
@skip_option
def command(
    logs: tuple[Path, ...],
    config: Path,
    speed: float,
    start: str | None,
    end: str | None,
    timezone: str | None,
    log_prefix: str | None,
    skip_bad_lines: bool,
) -> None:
    """Play the inputs of LOG into the broker of CONFIG, with their times moved to the present.

    Start the daemon first, as nothing is retained. It cannot tell these inputs from real ones, so never feed a broker
    that is in operation.
    """
    if math.isnan(speed):
        raise click.BadParameter("nan is not a speed", param_hint="--speed")
    settings, errors = read_config(config), console(stderr=True)
    dialect = Dialect(timezone=timezone)
    first = time_of("--from", start, dialect).timestamp() if start else -math.inf
    last = time_of("--to", end, dialect).timestamp() if end else math.inf
    log = Log(logs, skip_bad_lines=skip_bad_lines, warn=lambda text: errors.print(warning(text)))
    intake = Intake(settings.network, settings.cycle)
    messages = between(log.messages(log_prefix or settings.mqtt.prefix), first, last, intake)
    with progress_shown(errors) as show, mqtt_runner() as runner:

        def report(progress: Progress) -> None:
            show(f"{format_time(math.floor(progress.latest))}, {progress.sent:,} messages", log.reading.fraction)

        fed = runner.run(feed(messages, settings.mqtt, speed, report))
    if fed.lag_s > _NOTABLE_LAG_S:
        errors.print(f"warning: messages went out up to {fed.lag_s:.1f} s late; a lower --speed keeps their times true")
    broker = f"{settings.mqtt.host}:{settings.mqtt.port}"
    click.echo(printable(f"Sent {fed.sent:,} messages to {broker}, up to {format_time(fed.latest)} of the log."))
