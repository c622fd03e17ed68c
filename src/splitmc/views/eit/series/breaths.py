"""The breaths of a series. Each figure comes as its 5 %, 50 % and 95 % points."""

import numpy as np

from splitmc._types import Array
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result, remembered
from splitmc.views.eit.series import frames

REGIONS = ("right", "left", "front", "back")
AXES = ("right_to_left", "front_to_back")
LABELS = {f"share_{region}": f"{region.capitalize()} share" for region in REGIONS} | {
    f"centre_{axis}": f"Centre of ventilation, {axis.replace('_', ' ')}" for axis in AXES
}


def found(result: Result) -> bool:
    return "tidal_change" in result.fields


def main_image(result: Result) -> str:
    """The one image whose draws the result holds."""
    return "tidal_change" if found(result) else "peak_change"


def main_title(result: Result) -> str:
    """The same in words."""
    return "tidal image" if found(result) else "peak frame"


def each(result: Result) -> dict[str, Array]:
    """`size` and all of `LABELS`, as (breath, quantile)."""
    parts = [result.constant(f"breath_{name}") for name in ("share", "centre")]
    fractions = np.concatenate(parts, axis=1).swapaxes(0, 1)
    return {"size": result.constant("breath_size"), **dict(zip(LABELS, fractions, strict=True))}


@remembered
def together(result: Result) -> dict[str, Array]:
    """The same for the mean of all breaths, as (quantile)."""
    size = np.concatenate([-block.mean(axis=1) for *_, block in result.draw_blocks("tidal_change")])
    draws = [size] + [
        result.series(name, index)
        for name in ("share", "centre_of_ventilation")
        for index in range(result.size(name))
    ]
    return {k: np.quantile(v, QUANTILES) for k, v in zip(["size", *LABELS], draws, strict=True)}


def rate(result: Result) -> float | None:
    """Breaths a minute, from their mean length, so that gaps between them do not count."""
    if (time := frames.time(result)) is None:
        return None
    start, _, end = time[result.constant("breath_frames")].T
    length = float(np.mean(end - start))
    return 60 / length if length > 0 else None


def typical(result: Result) -> int:
    """The breath of median size."""
    sizes = result.constant("breath_size")[:, 1]
    return int(np.argsort(sizes)[len(sizes) // 2])
