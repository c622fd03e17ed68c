"""The report's figures. Each takes a run or its path, draws on `ax`, and returns that axis.

Without `ax` it opens a new pyplot figure.
"""

from typing import Any

from matplotlib.axes import Axes

from splitmc.errors import InputError
from splitmc.reports import style
from splitmc.reports.figures import (
    plot_autocorrelation,
    plot_fit,
    plot_intervals,
    plot_ranks,
    plot_residuals,
    plot_std,
    plot_trace,
)
from splitmc.reports.parameters import plot_pairs, plot_scale
from splitmc.views import view_of
from splitmc.views.groups.figures import (
    plot_competition,
    plot_histograms,
    plot_ias,
    plot_variances,
)
from splitmc.views.images import ImageView
from splitmc.views.meg.cortex import plot_cortex
from splitmc.views.meg.figures import plot_parcels, plot_time_courses
from splitmc.views.meg.sensors import plot_sensors
from splitmc.views.meg.slices import plot_slices

__all__ = [
    "plot_autocorrelation",
    "plot_competition",
    "plot_cortex",
    "plot_fit",
    "plot_histograms",
    "plot_ias",
    "plot_image",
    "plot_intervals",
    "plot_pairs",
    "plot_parcels",
    "plot_ranks",
    "plot_residuals",
    "plot_scale",
    "plot_sensors",
    "plot_slices",
    "plot_std",
    "plot_time_courses",
    "plot_trace",
    "plot_variances",
]


def plot_image(
    run: Any,
    quantity: str = "mean",
    *,
    ax: Axes | None = None,
    index: int = 0,
    contrast: float | None = None,
) -> Axes:
    """Draw an EIT run, or a linear one with a grid or a mesh, as a picture with a colour bar.

    Args:
        run: A run or its path.
        quantity: "mean", "std", "q25", "median", "q75" or "draw"; where the run has them, "prior"
            (a prior draw), "map", "linearised" and "truth"; and for EIT "p_resistive",
            "p_conductive", "segmentation" and "true_segmentation". An EIT series shows its tidal
            image or, without breaths, its peak frame, and also has "p_fall", "frame" (a frame's
            mean) and "frame_std".
        ax: Where to draw. By default, on a new figure.
        index: Which posterior or prior draw, or which frame, counted from 0.
        contrast: The factor by which an inclusion differs from the background.
    """
    with style.canvas(run, ax) as (result, ax):
        if not isinstance(view := view_of(result, contrast=contrast), ImageView):
            raise InputError(f"{result.name} has no grid or mesh to draw on. Use plot_intervals.")
        view.plot(quantity, index, ax=ax)
    return ax
