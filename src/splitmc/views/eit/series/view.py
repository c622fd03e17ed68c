"""The view of an EIT series."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from splitmc.errors import InputError
from splitmc.reports.view import Arrays, Exporter
from splitmc.results.quantities import STATISTICS, check_index
from splitmc.views.eit.series import breaths, exports, frames
from splitmc.views.eit.view import TankView
from splitmc.views.images import ImageView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Block

_OF_FRAME = {"frame": "mean", "frame_std": "std"}


class SeriesView(ImageView):
    expected: ClassVar = TankView.expected._replace(noise_check="the set-up and --noise-std")
    unpaired = ("share", "centre_of_ventilation")
    sound_fit, fit_remark = TankView.sound_fit, TankView.fit_remark
    titles: ClassVar = ImageView.titles | {
        "p_fall": "Probability of a fall",
        "frame": "Frame {}",
        "frame_std": "Standard deviation of frame {}",
    }

    def subject(self) -> str:
        return "Electrical impedance tomography of a recording"

    def shown_fields(self) -> tuple[str, ...]:
        return (breaths.main_image(self.result), *self.unpaired)

    def quantities(self) -> list[str]:
        return [*STATISTICS, "draw", "p_fall", *_OF_FRAME]

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        from splitmc.views.eit.series import pictures

        if quantity not in _OF_FRAME:
            return pictures.draw_main(ax, self.result, quantity, index)
        used = frames.used(self.result)
        check_index(index, len(used))
        if not used[index]:
            raise InputError(f"Frame {index + 1} (index {index}) was left out. Take another.")
        pictures.draw_frame(ax, self.result, _OF_FRAME[quantity], index)

    def blocks(self) -> Iterator["Block"]:
        from splitmc.views.eit.series import blocks

        return blocks.of_series(self)

    def intervals(self) -> list[tuple[str, str]]:
        if not breaths.found(self.result):
            return []
        points = breaths.together(self.result)
        return [
            (label, "{1:.1f} % ({0:.1f} to {2:.1f})".format(*100 * points[name]))
            for name, label in breaths.LABELS.items()
        ]

    def arrays(self) -> Arrays:
        return exports.arrays(self.result)

    def exporters(self) -> dict[str, Exporter]:
        return {".csv": partial(exports.tables, self.result)}
