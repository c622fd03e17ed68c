"""The views of a 3-D frame and of a 3-D series."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from splitmc._types import Array
from splitmc.reports.view import Arrays, Deferred, Exporter
from splitmc.results.quantities import statistic
from splitmc.views.eit import lattice
from splitmc.views.eit.inclusions import background, inclusions, relative_std
from splitmc.views.eit.series import breaths, frames
from splitmc.views.eit.series.view import SeriesView
from splitmc.views.eit.solid import exports
from splitmc.views.eit.view import TankView

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block

_CHANCES = ("p_resistive", "p_conductive")


class SolidView(TankView):
    def subject(self) -> str:
        return "Electrical impedance tomography in three dimensions"

    def blocks(self) -> Iterator["Block"]:
        from splitmc.views.eit.solid import page

        result, found = self.result, inclusions(self.result, self.contrast)
        chances = [(f"{self.titles[name]}: probability", found[name]) for name in _CHANCES]
        yield from page.slices(result, "Slices", self._change(), relative_std(result), chances)
        yield from super().blocks()

    def arrays(self) -> Arrays:
        result = self.result
        return self._volumes() | {
            "inside": lattice.inside(result),
            **dict(zip("xyz", lattice.axes(result, lattice.FINER), strict=True)),
            **self._scalars(),
        }

    def exporters(self) -> dict[str, Exporter]:
        return exports.exporters(self.result, self._volumes, ("mean", "std", *_CHANCES))

    def _change(self) -> Array:
        mean = statistic(self.result, "conductivity", "mean")
        return np.log(mean / background(self.result, "mean"))

    def _volumes(self) -> Arrays:
        """A cubic spline finds a smooth field's peak between voxels, but would ring at an edge."""
        result, found = self.result, inclusions(self.result, self.contrast)
        order = 3 if result.decoded("settings").get("prior") == "smooth" else 1
        below, above = (lattice.volume(result, found[name]) for name in _CHANCES)
        classes = np.argmax([1 - below - above, below, above], axis=0)
        change = lattice.volume(result, self._change(), order)
        return {
            "mean": background(result, "mean") * np.exp(change),
            "std": lattice.volume(result, statistic(result, "conductivity", "std")),
            "p_resistive": below,
            "p_conductive": above,
            "segmentation": np.where(lattice.inside(result), classes, np.nan),
        }


class SolidSeriesView(SeriesView):
    def subject(self) -> str:
        return f"{super().subject()}, in three dimensions"

    def blocks(self) -> Iterator["Block"]:
        from splitmc.views.eit.solid import page

        result, name = self.result, breaths.main_image(self.result)
        heading = f"Slices of the {breaths.main_title(result)}"
        mean, std = (statistic(result, name, which) for which in ("mean", "std"))
        chances = [(self.titles["p_fall"], frames.probability_of_fall(result, name))]
        yield from page.slices(result, heading, mean, std, chances)
        yield from super().blocks()

    def exporters(self) -> dict[str, Exporter]:
        kind = breaths.main_image(self.result).removesuffix("_change")
        maps = ("change_mean", "change_std", f"{kind}_mean", f"{kind}_std", f"{kind}_p_fall")

        def volumes() -> Arrays:
            arrays = self.arrays()
            found = {name: arrays[name] for name in maps}
            return {k: v.make() if isinstance(v, Deferred) else v for k, v in found.items()}

        return super().exporters() | exports.exporters(self.result, volumes, maps)
