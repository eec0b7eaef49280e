"""`aofd feed`: a log into a broker."""

import asyncio
import math
from pathlib import Path

import click
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar

from daemon.cli.terminal import console, printable
from daemon.config import read_config
from daemon.feeding import Progress, between, feed
from optimiser.errors import InputError
from optimiser.files.dialect import Dialect
from optimiser.files.times import format_time, parse_time
from replay.logs.log import Log

_NOTABLE_LAG_S = 1.0


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.argument("config", type=click.Path(path_type=Path))
@click.option(
    "--speed", type=click.FloatRange(1e-3, 1e6), default=1.0, metavar="N", help="Play N times as fast as the clock."
)
@click.option("--from", "start", metavar="TIME", help="Begin at this time of the log, with the inputs that then count.")
@click.option("--to", "end", metavar="TIME", help="Stop before this time of the log.")
@click.option("--timezone", metavar="ZONE", help="The zone of a --from or --to that states none.")
@click.option("--log-prefix", metavar="PREFIX", help="The prefix of the log's topics, if it is not the configured one.")
@click.option("--skip-bad-lines", is_flag=True, help="Report lines that cannot be read, and go on.")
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
    first, last = _time("--from", start, timezone) or -math.inf, _time("--to", end, timezone) or math.inf
    log = Log(logs, skip_bad_lines=skip_bad_lines, warn=lambda text: errors.print(f"warning: {printable(text)}"))
    messages = between(log.messages(log_prefix or settings.mqtt.prefix), first, last, settings.cycle)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
    with Bar(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("connecting", total=1)

        def report(progress: Progress) -> None:
            description = f"{format_time(math.floor(progress.latest))}, {progress.sent:,} messages"
            bar.update(task, completed=log.reading.fraction, description=description)

        # The MQTT client needs the selector loop, which is not the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            fed = runner.run(feed(messages, settings.mqtt, speed, report))
    if fed.lag_s > _NOTABLE_LAG_S:
        errors.print(f"warning: messages went out up to {fed.lag_s:.1f} s late; a lower --speed keeps their times true")
    broker = f"{settings.mqtt.host}:{settings.mqtt.port}"
    click.echo(printable(f"Sent {fed.sent:,} messages to {broker}, up to {format_time(fed.latest)} of the log."))


def _time(flag: str, text: str | None, timezone: str | None) -> float | None:
    try:
        return None if text is None else parse_time(text, Dialect(timezone=timezone)).timestamp()
    except InputError as error:
        raise error.within(flag) from None
