"""The colour scale of a probability that is drawn over grey anatomy."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from splitmc.reports import style
from splitmc.views.groups.figures import NOTABLE

_UNLIT = (0.8, 0.8, 0.8, 1.0)


def probabilities() -> ScalarMappable:
    """Grey below `NOTABLE`. It stops short of white and black, which would pass for shading."""
    levels = (np.arange(200) + 0.5) / 200
    table = colormaps[style.PROBABILITY](0.03 + 0.65 * levels)
    table[levels < NOTABLE] = _UNLIT
    return ScalarMappable(Normalize(0, 1), ListedColormap(table))
