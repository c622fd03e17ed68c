"""What can be amiss with the scales that a run has sampled."""

from collections.abc import Iterator

import numpy as np

from splitmc.diagnostics.findings import Finding
from splitmc.results.reading import Result
from splitmc.results.scales import learned, scale_names

_LEFT_OVER = 0.85  # of the data's size, from which the model has explained next to nothing
_LEFT_OF_PATTERN = 0.95

_SCALE_TEXTS = {
    "undetermined": "The data leave {name} undetermined: its posterior is much like its prior, so "
    "the result depends on that prior.",
    "upper limit": "The data leave {name} undetermined, but for an upper limit of about "
    "{high:.3g}. Below that it follows its prior.",
    "lower limit": "The data leave {name} undetermined, but for a lower limit of about {low:.3g}. "
    "Above that it follows its prior.",
    "beyond": "The data pull {name} above {low:.3g}, where its prior has almost no weight. Check "
    "that prior and its unit.",
}


def of_scales(result: Result) -> Iterator[Finding]:
    """Scales that owe more to their priors than to the data."""
    found = list(learned(result))
    for word, text in _SCALE_TEXTS.items():
        if alike := [scale for scale in found if scale.word == word]:
            name, index, (low, _, high), _ = alike[0]
            text = text.format(name=result.label(name, index), low=low, high=high)
            if others := [result.label(scale.name, scale.position) for scale in alike[1:]]:
                more = f" and {len(others) - 3:,} more" * (len(others) > 3)
                text += f" It is similar for {', '.join(others[:3])}{more}."
            yield Finding(text, fails=False)


def of_signal(result: Result) -> Iterator[Finding]:
    """A sampled noise level fits any data, so it can hide a prior that rules the signal out."""
    sampled = {"noise_std", "noise_scale"} & {*scale_names(result)}
    if not (sampled and result.has("fit", "predicted")):
        return
    observed, predicted = (result.values("fit", name) for name in ("observed", "predicted"))
    centre = predicted.mean(axis=0)

    def is_left(data: np.ndarray, rest: np.ndarray, share: float) -> bool:
        """Outliers sway the squares, and a signal in few data escapes the medians."""
        squares = np.linalg.norm(rest) > share * np.linalg.norm(data)
        return bool(squares and np.median(np.abs(rest)) > 0.7 * share * np.median(np.abs(data)))

    rest, pattern = observed - centre, observed - observed.mean()
    # A model of a constant is not meant to explain how the data vary.
    varies = predicted.std(axis=1).max() > 1e-9 * np.abs(centre).max()
    if is_left(observed, rest, _LEFT_OVER) or (varies and is_left(pattern, rest, _LEFT_OF_PATTERN)):
        yield Finding(
            f"The data count as nearly all noise: {min(sampled)} has grown to cover them. If they "
            "hold a signal, the prior or the model rules it out. Check the prior's unit, or let "
            'its scale be "unknown" too.',
            fails=False,
        )
