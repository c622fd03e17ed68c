"""The numbers that figures and exports show, one for each unknown of a field."""

import numpy as np

from splitmc._types import Array
from splitmc.diagnostics.reading import Result, remembered
from splitmc.errors import InputError
from splitmc.problems.validation import positive_number

QUARTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
STATISTICS = ("mean", "std", *QUARTILES)


@remembered
def statistic(result: Result, name: str, which: str) -> Array:
    """One of `STATISTICS`, flat. Mean and std come from `summary`, which saw unthinned draws."""
    if result.own and result.has("summary", f"{name}_{which}"):
        return result.values("summary", f"{name}_{which}").ravel()
    return _statistics(result, name)[STATISTICS.index(which)]


@remembered
def _statistics(result: Result, name: str) -> Array:
    parts = []
    for block in result.unknown_blocks(name):
        x = np.array(block.reshape(-1, block.shape[2]).T, order="C")
        x.sort(axis=1)  # With SIMD a whole sort is quicker than the selection in np.quantile.
        position = np.array(list(QUARTILES.values())) * (x.shape[1] - 1)
        low, high = x[:, np.floor(position).astype(int)], x[:, np.ceil(position).astype(int)]
        with np.errstate(all="ignore"):
            quartiles = low + position % 1 * (high - low)
            quartiles[np.isnan(x[:, -1])] = np.nan
            mean = x.mean(axis=1)
            x -= mean[:, None]
            std = np.sqrt(np.einsum("ij,ij->i", x, x) / max(x.shape[1] - 1, 1))
        parts.append(np.vstack([mean, std, quartiles.T]))
    return np.hstack(parts)


def estimates(result: Result, name: str) -> dict[str, Array]:
    """The point estimates of a field, by the name of their method."""
    stored = map(str, result.groups.get("estimates", ()))
    return {
        key.removeprefix(f"{name}_"): result.values("estimates", key).ravel()
        for key in stored
        if key.rpartition("_")[0] == name
    }


def truth(result: Result, name: str) -> Array | None:
    known = result.has("constant_data", f"true_{name}")
    return result.constant(f"true_{name}").ravel() if known else None


def posterior_draw(result: Result, name: str, index: int) -> Array:
    """Draw number `index`, counted back from the ends of the chains, one chain after another."""
    back, chain = divmod(index, result.chains)
    draw = (result.draws - 1 - back * max(1, result.draws // 4)) % result.draws
    return result.select(name, {"chain": chain, "draw": draw}).ravel()


def prior_draws(result: Result, name: str) -> Array:
    """The stored prior draws, as (draw, unknown). There may be none."""
    stored = result.own and result.has("prior", name)
    return (result.values("prior", name) if stored else np.empty(0)).reshape(-1, result.size(name))


def background(result: Result, which: str) -> float:
    """One of `STATISTICS` of a tank's background. A known one is a constant, with no spread."""
    if "background" in result.fields:
        return float(statistic(result, "background", which)[0])
    return 0.0 if which == "std" else result.constant("background").item()


def chosen_contrast(result: Result, contrast: float | None) -> float:
    if contrast is None:
        return float(result.constant("contrast"))
    if (factor := positive_number(contrast, "contrast")) < 1:
        raise InputError(
            f"contrast is a factor of at least 1, not {factor:g}. For 50 % more, give 1.5."
        )
    return factor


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
