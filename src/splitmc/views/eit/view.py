"""The view of an EIT run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from splitmc.diagnostics.findings import Expectations
from splitmc.problems.validation import contrast_factor
from splitmc.reports.view import Arrays, Exporter, one_file
from splitmc.results import quantities
from splitmc.views.eit import geometry
from splitmc.views.eit.inclusions import background, inclusions
from splitmc.views.images import ImageView, write_vtu

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Block

ABOUT_DRAWS = (
    "Each of these explains the data. What they share is certain, and what differs is not."
)

_DRAWS_SHOWN = 4
_INCLUSIONS = {
    "p_resistive": "Resistive inclusion",
    "p_conductive": "Conductive inclusion",
    "segmentation": "Most probable class",
}


class TankView(ImageView):
    expected: ClassVar = Expectations(
        ties=True,  # The conductivity may be piecewise constant.
        closest_fit=0.3,  # The noise includes the mesh's error over all that the prior allows.
        noise_check="the set-up and the error levels (--noise-std, --model-error)",
    )
    options = ("contrast",)
    sound_fit = "up to about 1"
    fit_remark = "It is narrower where the noise includes an allowance for the model's error."
    titles: ClassVar = ImageView.titles | _INCLUSIONS | {"true_segmentation": "True classes"}

    @property
    def contrast(self) -> float:
        return contrast_factor(self.chosen.get("contrast", self.result.constant("contrast").item()))

    def subject(self) -> str:
        return "Electrical impedance tomography"

    def name_of(self, field: str, index: int) -> str:
        name = super().name_of(field, index)
        if field != "conductivity":
            return name
        return f"{name}, {geometry.place_in_tank(self.result, index)}"

    def quantities(self) -> list[str]:
        true = ["true_segmentation"] * self.result.has("constant_data", "true_segmentation")
        return [*super().quantities(), *_INCLUSIONS, *true]

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        from splitmc.views.eit import figures

        if quantity.endswith("segmentation"):
            figures.draw_classes(ax, self.result, quantity, self.contrast)
        elif quantity in _INCLUSIONS:
            figures.draw_probability(ax, self.result, quantity, self.contrast)
        else:
            figures.draw_conductivity(ax, self.result, quantity, index)

    def blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block
        from splitmc.views.eit import percent, rim

        result = self.result
        beside = ["truth", "true_segmentation", *quantities.estimates(result, "conductivity")]
        beside = [quantity for quantity in beside if quantity in self.quantities()]
        beyond = f"below or above the background by more than a factor of {self.contrast:.3g}"
        if self.contrast < percent.WEAK:
            below, above = percent.limits(self.contrast)
            beyond = f"more than {below} below the background, or more than {above} above it"
        yield Block(
            "Conductivity",
            rim.caption(
                result,
                "The colours of a conductivity are logarithmic about the background: blue conducts "
                "less, and red more.",
            ),
            self.pictures(["mean", "std", *beside[:1]], 4, 3.2),
        )
        yield Block(
            "Inclusions",
            f"The probability that the conductivity lies {beyond}. An export takes another "
            f"{'factor ' * (self.contrast < percent.WEAK)}with --contrast if you need it.",
            self.pictures(list(_INCLUSIONS), 4, 3.2),
        )
        if beside[1:]:
            yield Block("For comparison", "", self.pictures(beside[1:], 4, 3.2))
        yield Block(
            "Posterior draws",
            ABOUT_DRAWS,
            self.pictures(["draw"], 3, 2.4, min(_DRAWS_SHOWN, result.chains * result.draws)),
        )
        if count := len(quantities.prior_draws(result, "conductivity")):
            yield Block(
                "Prior draws",
                "What was thought possible before the data were seen, on a colour scale of its "
                "own.",
                self.pictures(["prior"], 3, 2.4, min(_DRAWS_SHOWN, count)),
            )

    def arrays(self) -> Arrays:
        """Images. Outside the domain `mean` is the background and the rest zero, and never NaN."""
        result, level = self.result, background(self.result, "mean")
        triangle = geometry.pixel_triangles(result)
        inside = triangle >= 0
        images = {
            name: np.where(inside, values[triangle], level if name == "mean" else 0)
            for name, values in self._in_triangles().items()
        }
        x, y = geometry.pixel_centres(result)
        return images | {"inside": inside, "x": x, "y": y} | self._scalars()

    def exporters(self) -> dict[str, Exporter]:
        return {".vtu": one_file(self._write_vtu)}

    def _scalars(self) -> Arrays:
        """What an export holds beside its images and their axes."""
        return {
            "contrast": self.contrast,
            "background": background(self.result, "mean"),
            "unit": self.result.unit("conductivity"),
        }

    def _in_triangles(self) -> Arrays:
        """The five quantities. A known collar has the background, and no inclusion."""
        result, values = self.result, {}
        for which in ("mean", "std"):
            inner = quantities.statistic(result, "conductivity", which)
            values[which] = geometry.with_collar(result, inner, background(result, which))
        for name, inner in inclusions(result, self.contrast).items():
            values[name] = geometry.with_collar(result, inner, 0)
        return values

    def _write_vtu(self, file: Path) -> None:
        triangles = geometry.tank_triangles(self.result)
        values = self._in_triangles() | {"contrast": np.full(len(triangles), self.contrast)}
        write_vtu(self.result, triangles, file, cell_data={k: [v] for k, v in values.items()})
