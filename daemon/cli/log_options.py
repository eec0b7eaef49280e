"""What the commands on logs share: a log, its configuration, and times on the command line."""

from datetime import datetime
from pathlib import Path

import click

from daemon.config import read_config
from daemon.terminal import console, printable
from optimiser.errors import InputError
from optimiser.files.dialect import Dialect
from optimiser.files.values.times import parse_time
from replay import Configuration

FILE = click.Path(path_type=Path)

logs_argument = click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=FILE)
timezone_option = click.option("--timezone", metavar="ZONE", help="The zone of a time given here that states none.")
skip_option = click.option("--skip-bad-lines", is_flag=True, help="Report a line that cannot be read, and go on.")


def configuration_at(path: Path | None) -> Configuration | None:
    if path is None:
        return None
    config = read_config(path)
    return Configuration(config.network, config.cycle, config.mqtt.prefix)


def time_of(flag: str, text: str, dialect: Dialect) -> datetime:
    try:
        return parse_time(text, dialect)
    except InputError as error:
        raise error.within(flag) from None


def warning(text: str) -> str:
    return f"warning: {printable(text)}"


def warn(text: str) -> None:
    console(stderr=True).print(warning(text), soft_wrap=True)
