"""The report's figures. Each takes a run or its path, draws on `ax`, and returns that axis.

Without `ax` it opens a new pyplot figure.
"""

from splitmc.diagnostics.figures.groups import (
    plot_competition,
    plot_cortex,
    plot_histograms,
    plot_ias,
    plot_parcels,
    plot_time_courses,
    plot_variances,
)
from splitmc.diagnostics.figures.images import plot_image
from splitmc.diagnostics.figures.unknowns import (
    plot_autocorrelation,
    plot_fit,
    plot_intervals,
    plot_ranks,
    plot_residuals,
    plot_std,
    plot_trace,
)

__all__ = [
    "plot_autocorrelation",
    "plot_competition",
    "plot_cortex",
    "plot_fit",
    "plot_histograms",
    "plot_ias",
    "plot_image",
    "plot_intervals",
    "plot_parcels",
    "plot_ranks",
    "plot_residuals",
    "plot_std",
    "plot_time_courses",
    "plot_trace",
    "plot_variances",
]
