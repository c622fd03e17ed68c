"""The numbers that figures and exports show, one for each unknown of a field."""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.results.reading import Result, remembered

QUANTILES = (0.05, 0.5, 0.95)  # a 90 % interval, about its median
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


def finite_residuals(result: Result) -> Array:
    """The whitened residuals of some posterior draws, flat."""
    residual = result.values("fit", "residual")
    return residual[np.isfinite(residual)]


def check_index(index: int, count: int) -> None:
    if not 0 <= index < count:
        raise InputError(f"index must lie between 0 and {count - 1}, not {index}.")
