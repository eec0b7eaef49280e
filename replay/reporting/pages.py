"""Self-contained HTML pages in one house style: no scripts, and nothing fetched from elsewhere.

    page = Page("Results", "Monday 5 May")
    page.figures([("Welfare", 1234.5, "EUR"), ("Gap", "0.01%")])
    page.heading("Prices")
    with page.chart("Price by hour", x_label="Hour", y_label="EUR/MWh") as axes:
        axes.plot(hours, prices, label=area)
    page.table(["Area", "Price"], rows)
    write_atomically(path, page.render())

All text stays text, in the page and in its charts.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#1f5f8b", "#d9822b", "#3a9278", "#b8433f", "#7a62a8", "#8a6d4b", "#cc79a7", "#5aa9d6", "#9a9f2f", "#66707a")
UP, DOWN, MUTED = COLOURS[1], COLOURS[0], "#8a949e"

_INK, _RULE = "#1d2730", "#dfe4e8"
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.limits": (-5, 9),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": _INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.xmargin": 0.01,
    "date.converter": "concise",
    "font.size": 9,
    "grid.color": _RULE,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "aofd",
    "text.color": _INK,
    "text.parse_math": False,
    "timezone": "UTC",
    "xtick.color": MUTED,
    "xtick.labelcolor": _INK,
    "ytick.color": MUTED,
    "ytick.labelcolor": _INK,
}
_WIDTH_IN = 10.0
_MOST_IN_LEGEND = 40
_CONTROL_CODES = re.compile("[\x00-\x08\x0b-\x1f\x7f]")
_TAG = re.compile(r"<[^>]+>")
_ID_OR_REFERENCE = re.compile(r'( id="|href="#|url\(#)')
# matplotlib's settings are global, so one chart is drawn at a time.
_DRAWING = threading.RLock()


class Panel(NamedTuple):
    """One drawing of a picker. `svg` goes into the page as it is, so it must hold no text of a user's."""

    caption: str
    svg: str
    note: str


Cell = str | int | float | bool | None


class Table(NamedTuple):
    """Rows under a title, for a page and for the terminal alike."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    decimals: int = 2


class Page:
    """A page that grows from the top down. Its headings make its table of contents."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def text(self, text: str, *, warning: bool = False) -> None:
        self._add("text", text=text, warning=warning)

    def figures(self, figures: Iterable[Sequence[object]], *, decimals: int = 0) -> None:
        """A row of headline figures, each a label, a value and, if it has one, a unit."""
        shown = [(label, _shown(value, decimals), "".join(map(str, unit))) for label, value, *unit in figures]
        self._add("figures", figures=shown)

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        *,
        caption: str = "",
        decimals: int | Sequence[int] = 2,
        folded: bool = False,
    ) -> None:
        """Numbers stand to the right, with `decimals` for all columns or each. A `folded` table opens on a click."""
        listed = list(rows)
        places = [decimals] * len(header) if isinstance(decimals, int) else decimals
        numeric = [any(_is_number(row[column]) for row in listed) for column in range(len(header))]
        cells = [[_shown(cell, count) for cell, count in zip(row, places, strict=True)] for row in listed]
        self._add("table", header=header, rows=cells, numeric=numeric, caption=caption, folded=folded)

    def show(self, table: Table, *, folded: bool = False) -> None:
        """A table with no rows is left out."""
        if table.rows:
            self.table(table.header, table.rows, caption=table.title, decimals=table.decimals, folded=folded)

    def commands(self, commands: Iterable[tuple[str, str]]) -> None:
        """A list of sentences, each with a command to copy."""
        self._add("commands", commands=list(commands))

    @contextmanager
    def chart(self, title: str, *, x_label: str = "", y_label: str = "", height_in: float = 3.2) -> Iterator["Axes"]:
        """Axes to draw on, added to the page when the block ends. Whatever has a label gets into the legend."""
        with self.drawing(title, height_in=height_in) as figure:
            axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
            yield axes
            _add_legend(figure, axes)

    @contextmanager
    def drawing(self, title: str, *, height_in: float = 3.2) -> Iterator["Figure"]:
        """An empty figure, for what needs more than one pair of axes."""
        import matplotlib.style
        from matplotlib.figure import Figure
        from matplotlib.rcsetup import cycler

        lines = cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS)
        with _DRAWING, matplotlib.style.context("default"), matplotlib.rc_context(_STYLE | {"axes.prop_cycle": lines}):
            figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
            yield figure
            self._add("chart", title=title, svg=_svg(figure, prefix=f"chart{len(self._blocks)}-"))

    def picker(
        self, choices: Mapping[str, Sequence[str]], panels: Sequence[Sequence[Panel]], *, legend: Mapping[str, str]
    ) -> None:
        """Two lists, under their labels, and the one panel that they choose. Style rules do it, with no script."""
        self._add("picker", choices=list(choices.items()), panels=panels, legend=legend)

    def render(self) -> bytes:
        html = _template().render(title=self._title, subtitle=self._subtitle, blocks=self._blocks)
        return _CONTROL_CODES.sub("\ufffd", html).encode(errors="replace")

    def _add(self, kind: str, **content: object) -> None:
        self._blocks.append({"kind": kind, "anchor": f"part{len(self._blocks)}", **content})


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("replay.reporting", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _shown(value: object, decimals: int) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case Integral():
            return f"{value:,}"
        case Real() if not math.isnan(value):
            return f"{value:z,.{decimals}f}"
        case None | Real():
            return "\u2013"
        case datetime():
            return f"{value.astimezone(UTC):%Y-%m-%d %H:%M:%S}Z"
        case _:
            return str(value)


def _add_legend(figure: "Figure", axes: "Axes") -> None:
    if axes.get_legend() or figure.legends:
        return
    # Left to itself matplotlib would drop a user's id that begins with an underscore.
    artists: list[Any] = [*axes.lines, *axes.patches, *axes.collections, *axes.containers]
    named = [
        artist
        for artist in artists
        if not re.fullmatch(r"(_(child|container)\d+|_nolegend_)?", artist.get_label() or "")
    ]
    if 0 < len(named) <= _MOST_IN_LEGEND:
        labels = [re.sub(r"^(?=_)", " ", artist.get_label())[:40] for artist in named]
        columns = max(1, min(len(named), 120 // (max(map(len, labels)) + 8)))
        figure.legend(named, labels, loc="outside lower center", ncols=columns)


def _svg(figure: "Figure", prefix: str) -> str:
    """The figure as an svg element, with ids that no other chart of the page has."""
    text = io.StringIO()
    with warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.S)
    return _TAG.sub(lambda tag: _ID_OR_REFERENCE.sub(rf"\g<1>{prefix}", tag[0]), svg)
