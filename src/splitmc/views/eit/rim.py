"""What surrounds a picture: the numbered electrodes, and the sides of a body."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial.distance import cdist

from splitmc.reports import style
from splitmc.reports.player import Label, Overlay, Stroke
from splitmc.results.reading import Result
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.lattice import is_solid

_MOST_NUMBERS = 40


def inks(result: Result) -> list[str]:
    return [style.INK if used else style.GREY for used in result.constant("electrode_used")]


def overlay(result: Result, points: np.ndarray) -> Overlay:
    """Around a domain that reaches as far as `points`."""
    ends, colours = result.constant("electrodes")[..., :2], inks(result)
    low, high = points.min(axis=0), points.max(axis=0)
    size, centre, middles = (high - low).max(), (low + high) / 2, ends.mean(axis=1)
    outward = middles - centre
    places = middles + 0.055 * size * outward / (
        np.linalg.norm(outward, axis=1, keepdims=True) + 1e-12
    )
    # Seen from above, a solid's electrodes may hide each other.
    hidden = np.tril(cdist(middles, middles) < 0.02 * size, -1).any(axis=1) & is_solid(result)
    numbered = [i for i in range(0, len(ends), -(-len(ends) // _MOST_NUMBERS)) if not hidden[i]]
    labels = [Label(places[i, 0], places[i, 1], str(i + 1), colours[i]) for i in numbered]
    margin = 0.09 * size
    if is_body(result):
        away, margin = 0.135 * size, 0.175 * size
        labels += [
            Label(low[0] - away, centre[1], "R", style.DARK_GREY, bold=True),
            Label(high[0] + away, centre[1], "L", style.DARK_GREY, bold=True),
            Label(centre[0], high[1] + away, "front", style.DARK_GREY, bold=True),
            Label(centre[0], low[1] - away, "back", style.DARK_GREY, bold=True),
        ]
    low, high = low - margin, high + margin
    return Overlay((low[0], high[0], low[1], high[1]), list(map(Stroke, ends, colours)), labels)


def draw(ax: Axes, result: Result, points: np.ndarray) -> None:
    limits, lines, labels = overlay(result, points)
    points_of = [line.points for line in lines]
    ax.add_collection(LineCollection(points_of, colors=inks(result), linewidths=2.5))
    for x, y, text, ink, bold in labels:
        size, weight = (8, "bold") if bold else (6.5, "normal")
        ax.text(
            x, y, text, c=ink, size=size, weight=weight, ha="center", va="center", in_layout=False
        )
    ax.set(xlim=limits[:2], ylim=limits[2:], aspect="equal")
    ax.set_axis_off()


def caption(result: Result, colours: str) -> str:
    """How the domain is seen, around a sentence on its `colours`."""
    left, right, *_ = result.constant("bounds")
    size = f"{100 * (right - left):.3g} cm across, with its electrodes numbered"
    dropped = " Grey electrodes were left out." * (not result.constant("electrode_used").all())
    if is_solid(result):
        body = " The subject's right is at −x, and the front at +y." * is_body(result)
        device = " This is a research tool and no medical device." * is_body(result)
        return f"Slices through the domain.{body} {colours}{dropped}{device}"
    if not is_body(result):
        return f"The domain from above, {size}. {colours}{dropped}"
    return (
        f"The body from the feet, {size}. The front is on top, and the subject's right (R) on the "
        f"left. {colours}{dropped} This is a research tool and no medical device."
    )
