"""The view of an MEG or EEG run."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from splitmc.diagnostics.findings import Expectations
from splitmc.reports.view import Exporter, View
from splitmc.views.groups.view import GroupsView
from splitmc.views.meg.exports import map_exporters

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block


class HeadView(View):
    """What the views of all priors share.

    Attributes:
        usual_quantity: The map that goes to .stc and NIfTI, unless the user picks another.
    """

    expected: ClassVar = Expectations(
        noise_check="that --cov holds the noise of single trials of this recording"
    )
    options: ClassVar[tuple[str, ...]] = ("quantity",)
    ranked = "parcel"
    usual_quantity = "probability"

    def subject(self) -> str:
        facts = self.result.decoded("facts")
        about = "; ".join(facts[key] for key in ("Condition", "Time") if key in facts)
        return "MEG source localisation" + f" ({about})" * bool(about)

    def map_blocks(self) -> Iterator["Block"]:
        """The probability on the cortex and in the volume."""
        from splitmc.views.meg import blocks

        return blocks.places(self.result)

    def sensor_blocks(self) -> Iterator["Block"]:
        """The data against the fit, where the result knows its sensors."""
        from splitmc.views.meg import blocks

        return blocks.at_sensors(self.result)

    def exporters(self) -> dict[str, Exporter]:
        quantity = self.chosen.get("quantity", self.usual_quantity)
        return super().exporters() | map_exporters(self.result, quantity)


class CortexView(HeadView, GroupsView):
    """Under the prior of parcels."""

    usual_quantity = "amplitude"

    def blocks(self) -> Iterator["Block"]:
        yield from super().blocks()
        yield from self.sensor_blocks()

    def placed_blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block, picture
        from splitmc.views.meg import figures

        yield from self.map_blocks()
        if self.result.has("source_draws", "time_course"):
            yield Block(
                "Through the time window",
                "The posterior mean of the most probable parcels, each with its 90% interval.",
                [picture(figures.plot_time_courses, self.result, columns=12)],
            )
