"""The plots' common look, and a figure as part of a page."""

import html
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, NullFormatter

from .markup import Html, tag

INK, GREY, BLUE, ORANGE, GREEN, RED = (
    "#1c2733",
    "#9aa5b1",
    "#1763b6",
    "#e07b00",
    "#1d8a4e",
    "#c9372c",
)
PURPLE, TEAL, YELLOW = "#8e4ec6", "#0e9aa7", "#f2c94c"
Plane = list[int]  # the Hill axes that run across and up a picture
SERIES = (BLUE, ORANGE, GREEN, PURPLE, TEAL, "#c2418c", "#8c6d31", "#5b6875")
_WIDTH_IN = 10.8
_STYLE = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.size": 9,
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,  # a user's `$x$` is text
}


@contextmanager
def styled() -> Iterator[None]:
    """Build and save figures inside this, so that a user's own matplotlibrc has no effect."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def new_figure(height_in: float, laid_out: bool = True) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained" if laid_out else None)


def inline(figure: Figure, description: str) -> Html:
    """The figure as an SVG element. `description` is for screen readers, and is unique."""
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": description}):
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    box, body = re.findall(r'(?s)<svg [^>]*(viewBox="[^"]*")[^>]*>(.*)', buffer.getvalue())[0]
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # they would repeat from figure to figure
    body = re.sub(r'<path d="[^"]*"', _shortened, body)
    return tag(
        "figure", Html(f'<svg role="img" aria-label="{html.escape(description)}" {box}>{body}')
    )


def _shortened(path: re.Match[str]) -> str:
    """An outline to a hundredth of a point, which halves its size."""
    return re.sub(r"(?<=\.\d\d)\d+| \n", "", path[0])


def plain_ticks(axes: Axes) -> None:
    """Label a logarithmic y axis without mathtext."""
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.5g}".replace("+0", "")))
    axes.yaxis.set_minor_formatter(NullFormatter())


def legend_beside(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def short(name: str) -> str:
    """A name that fits on a plot. The tables have it whole."""
    return name if len(name) <= 28 else f"{name[:18]}…{name[-9:]}"
