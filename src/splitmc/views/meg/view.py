"""The view of an MEG or EEG run."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from splitmc.diagnostics.findings import Expectations
from splitmc.reports.view import Exporter, Writer
from splitmc.views.groups.view import GroupsView
from splitmc.views.meg import exports

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block


class CortexView(GroupsView):
    expected: ClassVar = Expectations(
        noise_check="that --cov holds the noise of single trials of this recording"
    )
    ranked = "parcel"

    def subject(self) -> str:
        facts = self.result.decoded("facts")
        about = "; ".join(facts[key] for key in ("Condition", "Time") if key in facts)
        return "MEG source localisation" + f" ({about})" * bool(about)

    def placed_blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block, picture
        from splitmc.views.meg import figures

        result = self.result
        if result.has("constant_data", "source_positions"):
            stars = " Stars mark the true dipoles." * result.has("constant_data", "true_sources")
            yield Block(
                "The cortex",
                "Each source has the colour of its parcel's probability, or grey below 0.05. "
                f"Sources in folds and on the inner face show through.{stars}",
                [picture(figures.plot_cortex, result, view, columns=4) for view in figures.VIEWS],
            )
        if result.has("source_draws", "time_course"):
            yield Block(
                "Through the time window",
                "The posterior mean of the most probable parcels, each with its 90% interval.",
                [picture(figures.plot_time_courses, result, columns=12)],
            )

    def exporters(self) -> dict[str, Exporter]:
        on_surface = self.result.has("constant_data", "source_vertex")
        maps: dict[str, Exporter] = {".stc": self._stc, ".func.gii": self._gifti}
        return super().exporters() | (maps if on_surface else {})

    def _stc(self, path: Path) -> dict[Path, Writer]:
        files = enumerate(exports.stc_paths(path))
        return {file: partial(exports.write_stc, self.result, side) for side, file in files}

    def _gifti(self, path: Path) -> dict[Path, Writer]:
        return {path: partial(exports.write_gifti, self.result, exports.sides_named(path))}
