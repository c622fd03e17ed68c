"""The pieces of a page: figures as embedded pictures, and tables."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import style as matplotlib_style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from splitmc.reports.style import DARK_GREY

_COLUMN_INCHES = 0.98
_DPI = 140
_PAD = 9  # pixels
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": DARK_GREY,
    "axes.formatter.limits": (-3, 5),
    "agg.path.chunksize": 10_000,
}


@dataclass(frozen=True)
class Picture:
    """A PNG in base64, `columns` twelfths of the page wide. Without one, `title` says why.

    `box` is its axis: left, bottom, width and height, as shares of the whole.
    """

    title: str
    columns: int
    png: str = ""
    box: tuple[float, ...] = (0, 0, 1, 1)


@dataclass(frozen=True)
class Player:
    """A film, which `player.py` makes. Without JavaScript only its `curve` shows."""

    curve: Picture
    film: dict[str, Any]
    columns: int = 12


@dataclass(frozen=True)
class Slicer:
    """Slices that the reader can move, which `slicer.py` makes. They need JavaScript."""

    volume: dict[str, Any]
    columns: int = 12


@dataclass(frozen=True)
class TextTable:
    """The first `text_columns` hold text, and the others numbers."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    columns: int = 12
    text_columns: int = 1


@dataclass(frozen=True)
class Block:
    """A few tiles, and how to read them."""

    heading: str
    text: str
    tiles: Sequence[Picture | Player | Slicer | TextTable]


def number(value: float | None, form: str = ".4g") -> str:
    return "–" if value is None or np.isnan(value) else format(value, form)


def picture(
    plot: Callable[..., Any], *args: Any, columns: int = 6, height: float = 2.9, **options: Any
) -> Picture:
    """Draw one public figure, in the page's style and whatever the user's matplotlib settings."""
    with (
        matplotlib_style.context(["default", _STYLE]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        # Names may hold letters that the font lacks, and a broken run NaN.
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        figure = Figure((columns * _COLUMN_INCHES, height), _DPI)
        FigureCanvasAgg(figure)
        ax = figure.add_axes((0.1, 0.1, 0.8, 0.8))
        stream = io.BytesIO()
        try:
            plot(*args, ax=ax, **options)
            _fill(figure, ax)
            figure.savefig(
                stream, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
            )
        except (ValueError, OverflowError) as error:
            # The verdict on a broken run matters most, and must still reach its reader.
            return Picture(f"This figure could not be drawn: {error}", columns)
    png = base64.b64encode(stream.getvalue()).decode()
    return Picture(ax.get_title(), columns, png, tuple(map(float, ax.get_position().bounds)))


def _fill(figure: Figure, ax: Axes) -> None:
    """Let the axis fill what its labels leave. Matplotlib's layout engines take twice as long."""
    outer = ax.get_tightbbox(for_layout_only=True) or ax.bbox
    size = figure.bbox.size
    low = np.clip((ax.bbox.p0 - outer.p0 + _PAD) / size, 0, 0.6)
    high = 1 - np.clip((outer.p1 - ax.bbox.p1 + _PAD) / size, 0, 0.35)
    ax.set_position((*low, *(high - low)))
