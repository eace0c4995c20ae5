"""What every figure shares: the palette, a grid of panels, the legend and safe text."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# The Okabe-Ito colours, with a darker yellow for white paper. Markers repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C7A00")
MARKERS = "osD^vPX*h"
GREY = "#6B7280"
WIDTH = 10.0

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8EAED",
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "legend.frameon": False,
    "figure.labelsize": 9.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "trialsim",
}

_Arguments = ParamSpec("_Arguments")


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot having been imported."""

    def _repr_svg_(self) -> str:
        return to_svg(self).decode()


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Draw in the house style, in which a dollar sign in a name is only a dollar sign."""

    @wraps(draw)
    def in_style(*arguments: _Arguments.args, **keys: _Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            figure = draw(*arguments, **keys)
            # Ticks are made on demand, which must not be left until the style has lapsed.
            for axes in figure.axes:
                axes.get_xticklabels(), axes.get_yticklabels()
            return figure

    return in_style


def to_svg(figure: Figure) -> bytes:
    """The figure with its text kept as text, for the reader's fonts to show."""
    content = BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            content, format="svg", metadata={"Date": None, "Creator": None, "Type": None}
        )
    return content.getvalue()


def label(text: object, width: int = 40, lines: int = 2) -> str:
    """A user's text, printable and wrapped to fit."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    return textwrap.fill(
        printable.replace(" = ", "\u00a0=\u00a0"), width, max_lines=lines, placeholder=" ..."
    )


def look(index: int) -> dict[str, Any]:
    """The colour and marker of the design at this place in the study."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def blank(height: float, width: float = WIDTH) -> Figure:
    """An empty figure."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def panels(
    titles: Sequence[str], x: str, y: str, height: float = 2.6, most: int = 4, share_x: bool = True
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each, on one vertical scale, with the axes named once."""
    rows = math.ceil(len(titles) / most)
    columns = math.ceil(len(titles) / rows)
    height *= 1.15 if rows == 1 else rows
    figure = blank(0.9 + height, WIDTH if columns > 1 else 0.7 * WIDTH)
    grid = list(figure.subplots(rows, columns, sharex=share_x, sharey=True, squeeze=False).flat)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(label(title, 120 // columns, 6))
        axes.tick_params(labelbottom=True)
    for axes in grid[len(titles) :]:
        axes.remove()
    figure.supxlabel(label(x, 100))
    figure.supylabel(label(y, 100))
    return figure, grid[: len(titles)]


def legend(figure: Figure, entries: Iterable[tuple[str, Artist]]) -> None:
    """One legend above all the panels."""
    names, handles = zip(*entries, strict=True)
    longest = min(32, max(map(len, names)))
    columns = min(len(names), max(1, int(13 * figure.get_figwidth() / (longest + 7))))
    rows = math.ceil(len(names) / columns)
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1))
    drawn = figure.legend(
        handles, ["x"] * len(names), loc="outside upper left", ncols=math.ceil(len(names) / rows)
    )
    # Set afterwards, because Matplotlib drops labels that start with an underscore.
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set_text(label(name, 32))


def design_legend(figure: Figure, designs: Sequence[str], *further: tuple[str, Artist]) -> None:
    """A legend of the designs."""
    entries = [(name, Line2D([], [], **look(index))) for index, name in enumerate(designs)]
    legend(figure, [*entries, *further])
