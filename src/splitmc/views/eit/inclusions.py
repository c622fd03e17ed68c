"""A tank's background, and what stands out from it."""

import numpy as np

from splitmc._types import Array
from splitmc.results.quantities import statistic
from splitmc.results.reading import Result, remembered


def background(result: Result, which: str) -> float:
    """One of `STATISTICS` of a tank's background. A known one is a constant, with no spread."""
    if "background" in result.fields:
        return float(statistic(result, "background", which)[0])
    return 0.0 if which == "std" else result.constant("background").item()


def relative_std(result: Result) -> Array:
    """Of each triangle over its draw's background, whose own spread would hide a weak change."""
    if "background" not in result.fields:
        return statistic(result, "conductivity", "std") / background(result, "mean")
    levels = result.series("background", 0)[..., None]
    blocks = result.unknown_blocks("conductivity")
    return np.concatenate([(block / levels).std(axis=(0, 1)) for block in blocks])


@remembered
def inclusions(result: Result, contrast: float) -> dict[str, Array]:
    """For each triangle, the probability of either kind of inclusion, and the likeliest class.

    A draw is resistive below its own background over `contrast`, and conductive above its own
    background times `contrast`. The classes are 0 for neither, 1 resistive and 2 conductive.
    """
    if "background" in result.fields:
        levels = result.series("background", 0)
    else:
        levels = np.full((result.chains, result.draws), background(result, "mean"))
    below, above = np.zeros((2, result.size("conductivity")))
    for chain, draws, conductivity in result.draw_blocks("conductivity"):
        level = levels[chain, draws, None]
        below += np.count_nonzero(conductivity < level / contrast, axis=0)
        above += np.count_nonzero(conductivity > level * contrast, axis=0)
    total = levels.size
    return {
        "p_resistive": below / total,
        "p_conductive": above / total,
        "segmentation": np.argmax([total - below - above, below, above], axis=0).astype(np.uint8),
    }
