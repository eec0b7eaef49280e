"""Output for people. Ids and names from users' files stay text: no markup and no control codes."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Cell = str | int | float | bool | Text | None


def printable(text: str) -> str:
    """The text with anything that a terminal would act on spelled out."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def console(*, stderr: bool = False) -> Console:
    result = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not result.is_terminal:
        # A file or a pipe has no width to fold tables to.
        result.width = 200
    return result


def table(title: str | None, headers: Sequence[str], rows: Iterable[Sequence[Cell]], decimals: int = 2) -> Table:
    """A table with numbers to the right and a dash for None."""
    listed = list(rows)
    result = Table(title=Text(printable(title)) if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    for column, header in enumerate(headers):
        numeric = any(isinstance(row[column], int | float) and not isinstance(row[column], bool) for row in listed)
        result.add_column(Text(printable(header)), justify="right" if numeric else "left", overflow="fold")
    for row in listed:
        result.add_row(*(_text(cell, decimals) for cell in row))
    return result


def _text(cell: Cell, decimals: int) -> Text:
    match cell:
        case Text():
            return cell
        case None:
            return Text("-")
        case bool():
            return Text("yes" if cell else "no")
        case float():
            return Text(f"{cell:z,.{decimals}f}")
        case _:
            return Text(printable(str(cell)))
