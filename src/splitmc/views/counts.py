"""The posterior of a number of things."""

import numpy as np

from splitmc._types import Array
from splitmc.results.reading import Result


def count_chances(result: Result, name: str) -> Array:
    """The probability of each value of this field, from 0."""
    counts = result.series(name, 0).astype(int).ravel()
    return np.bincount(counts) / len(counts)


def counts_in_words(chances: Array) -> str:
    first, *others = [k for k in np.argsort(-chances)[:3] if chances[k] >= 0.005]
    rest = "".join(f", or {k} with {chances[k]:.2f}" for k in others)
    return f"{first} with probability {chances[first]:.2f}{rest}"
