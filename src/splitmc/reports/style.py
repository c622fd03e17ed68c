"""What all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import LogFormatterSciNotation

from splitmc.files.shell import printable
from splitmc.results.reading import Result
from splitmc.run.stored import opened

SEQUENTIAL = "viridis"
DIVERGING = "coolwarm"
SPREAD = "cividis"
PROBABILITY = "magma_r"

BLUE, LIGHT_BLUE = "#1f5fa8", "#b9d3ee"
RED, LIGHT_RED = "#c5302c", "#f2bcb9"
LOW, HIGH = "#3b4cc0", "#b40426"  # the ends of DIVERGING
INK, DARK_GREY, GREY = "#22262b", "#6b727a", "#9aa1a9"

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

ESTIMATE_NAMES = {"map": "MAP estimate", "linearised": "Linearised estimate", "ias": "IAS estimate"}


@contextmanager
def canvas(run: Any, ax: Axes | None) -> Iterator[tuple[Result, Axes]]:
    """The open run, and the given axis or that of a new figure."""
    with opened(run) as result:
        result.field(result.main)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        yield result, ax


def literal(name: str, longest: int = 36) -> str:
    """A user's name for a label: short, on one line, and never read as a formula."""
    name = printable(name)
    if len(name) > longest:
        name = f"{name[: longest - 7]}…{name[-6:]}"
    return name.replace("$", r"\$")


def name_ticks(ax: Axes, names: list[str]) -> None:
    """Name the positions 0, 1, ... along the x axis."""
    labels = [literal(name, 16) for name in names]
    crowded = max(map(len, labels)) > 3 or len(labels) > 22
    ax.set_xticks(range(len(labels)), labels, rotation=90 * crowded)


class _Powers(LogFormatterSciNotation):
    """Matplotlib's labels as plain text, since its parser of formulas takes long to start."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        factor, power = f"{x:.2e}".split("e")
        lead = f"{float(factor):g}×" * (float(factor) != 1)
        return f"{lead}10{str(int(power)).translate(_RAISED)}"


def label_powers(axis: Axis, minor_thresholds: tuple[float, float] | None = None) -> None:
    """For a logarithmic axis."""
    axis.set_major_formatter(_Powers())
    axis.set_minor_formatter(_Powers(minor_thresholds=minor_thresholds))


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({literal(unit)})" if unit else label


def estimate_name(method: str) -> str:
    return ESTIMATE_NAMES.get(method, f"Estimate ({literal(method)})")


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A bar as tall as the picture, whatever the picture's aspect."""
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0.06, 0.04, 0.88)), **options)
    bar.set_label(label)
    return bar
