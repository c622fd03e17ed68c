"""The view of a run under the prior of patches."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splitmc._types import Array
from splitmc.errors import significant
from splitmc.problems.patches import MOST_PATCHES
from splitmc.reports.view import Arrays, Exporter, one_file
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result
from splitmc.views.counts import count_chances, counts_in_words
from splitmc.views.meg.sources import (
    LEAST_PROBABILITY,
    REACH,
    FoundSource,
    is_placed,
    milliseconds,
    moment_unit,
    parcel_names,
    sources_of,
)
from splitmc.views.meg.view import HeadView
from splitmc.views.spreadsheets import as_text, write_csv

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block

_LISTED = 0.1  # the least probability of a source in the printed summary
_ERRORS = {
    "noise_scale": ("Noise", 1, "{:.3g}", " times that of the covariance"),
    "background": ("Diffuse activity", 100, "{:.0f}", " % of the signal"),
    "lead_field_error": ("Lead field's error", 1000, "{:.1f}", " mm along each axis"),
}


def _doubts(result: Result) -> Iterator[str]:
    if (share := count_chances(result, "source_count")[MOST_PATCHES:].sum()) > 0.05:
        yield (
            f"The number of patches stands at its limit of {MOST_PATCHES} in {share:.0%} of the "
            "draws, so the data may hold more. Shorten the window, or use --prior parcels."
        )
    low, noise, high = np.quantile(result.series("noise_scale", 0), QUANTILES)
    if low > 2 or high < 0.5:
        yield (
            f"The noise is about {noise:.2g} times what the covariance and the trial count say, "
            "and was scaled to fit. Check that --cov holds the noise of single trials."
        )


class PatchesView(HeadView):
    expected: ClassVar = HeadView.expected._replace(
        ties=True, restless="noise_scale", doubts=_doubts
    )

    def shown_fields(self) -> tuple[str, ...]:
        return tuple(self.result.fields)

    def intervals(self) -> list[tuple[str, str]]:
        result = self.result
        if not result.draws:
            return []
        rows = [("Number of sources", counts_in_words(count_chances(result, "source_count")))]
        for number, source in enumerate(sources_of(result), 1):
            if source.probability >= _LISTED:
                cells = _cells(result, source)
                rows.append((f"Source {number}", f"with probability {cells.pop('Probability')}"))
                rows += [(f"  {label.lower()}", text) for label, text in cells.items()]
        return rows + _errors(result)

    def ranking(self) -> list[dict[str, Any]] | None:
        if not (names := parcel_names(self.result)):
            return None
        p = self.result.values("summary", "parcel_probability")
        return [{"name": names[i], "probability": float(p[i])} for i in np.argsort(-p)]

    def blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block, TextTable, picture
        from splitmc.views.meg import figures

        result, sources = self.result, sources_of(self.result)
        text = f"Their number is {counts_in_words(count_chances(result, 'source_count'))}. "
        tiles: list[Any] = [picture(figures.plot_source_count, result, columns=4, height=2.4)]
        if sources:
            cells = [_cells(result, source) for source in sources]
            rows = [
                (str(number), *(v if k == "Parcels" else _unbroken(v) for k, v in own.items()))
                for number, own in enumerate(cells, 1)
            ]
            tiles.insert(0, TextTable(("", *cells[0]), rows, 12, 1 + len(cells[0])))
            tiles.append(picture(figures.plot_time_courses, result, columns=8, height=2.4))
            text += (
                f"A source is a patch within {1000 * REACH:.0f} mm of its place, which is given as "
                "x (right), y (front) and z (up). All but its probability hold given that it is "
                "there. Moments have 90 % intervals."
            )
        else:
            text += f"No source reaches a probability of {LEAST_PROBABILITY}."
        yield Block("Sources", text, tiles)
        yield from self.map_blocks()
        yield from self.sensor_blocks()
        tables = [TextTable(("Besides the patches", "Median (90 %)"), _errors(result), 7, 2)]
        if top := [one for one in (self.ranking() or [])[:10] if one["probability"] >= 0.005]:
            chances = [(one["name"], f"{one['probability']:.2f}") for one in top]
            tables.insert(0, TextTable(("Parcel", "Has a patch's centre"), chances, 5))
        yield Block(
            "Parcels and errors" if top else "Errors",
            "The noise level, the diffuse activity and the lead field's error are sampled with "
            "the patches, so the probabilities allow for them.",
            tables,
        )

    def arrays(self) -> Arrays:
        result, sources = self.result, sources_of(self.result)
        axes, times = result.variable("source_draws", "patch_moment").shape[-2:]
        arrays = {
            "source_count_probability": count_chances(result, "source_count"),
            "found_probability": np.array([source.probability for source in sources]),
            "found_place": np.reshape([source.place for source in sources], (-1, 3)),
            "found_radius": np.array([source.radius for source in sources]),
            "found_direction": np.reshape([source.direction for source in sources], (-1, axes)),
            "found_course": np.reshape([source.course for source in sources], (-1, 3, times)),
        }
        if names := parcel_names(result):
            probability = result.values("summary", "parcel_probability")
            arrays |= {"names": np.array(names), "probability": probability}
        return super().arrays() | arrays

    def exporters(self) -> dict[str, Exporter]:
        return super().exporters() | {".csv": one_file(partial(_write_csv, self.result))}


def _cells(result: Result, source: FoundSource) -> dict[str, str]:
    cells = {"Probability": f"{source.probability:.2f}"}
    if is_placed(result):
        place = ", ".join(str(round(1000 * value)) for value in source.place)
        cells["Place"] = f"{place} mm, within {np.ceil(1000 * source.radius):.0f} mm (95 %)"
        cells["Extent"] = f"{1000 * source.extent:.2g} mm"
    else:
        cells["Number"] = f"{source.place[0]:.0f}"
    if source.parcels:
        likely = [one for rank, one in enumerate(source.parcels[:3]) if one[1] >= 0.1 or not rank]
        cells["Parcels"] = ", ".join(f"{name} {share:.2f}" for name, share in likely)
    factor, unit = moment_unit(result)
    low, middle, high = (f"{significant(v, 2):g}" for v in factor * source.course[:, source.peak])
    cells["Moment"] = f"{middle} {unit}".strip() + f" ({low} to {high})"
    if (times := result.constant("times").ravel()).size > 1:
        cells["Moment"] += f" at {milliseconds(times[source.peak])}"
    return cells


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}").replace(",\N{NO-BREAK SPACE}within", ", within")


def _errors(result: Result) -> list[tuple[str, str]]:
    rows = []
    for name, (label, factor, form, unit) in _ERRORS.items():
        if name != "lead_field_error" or is_placed(result):
            points: Array = factor * np.quantile(result.series(name, 0), QUANTILES)
            low, middle, high = map(form.format, points)
            rows.append((label, f"{middle} ({low} to {high}){unit}"))
    return rows


def _write_csv(result: Result, file: Path) -> None:
    """One line for each source, most probable first. Lengths are in mm, and times in s."""
    place = ["x_mm", "y_mm", "z_mm", "radius_mm", "extent_mm"] if is_placed(result) else ["number"]
    moment = ["moment_q05", "moment_median", "moment_q95"]
    axes = [f"direction_{axis}" for axis in result.groups["source_draws"]["orientation"].values]
    times = result.constant("times").ravel()
    rows = []
    for source in sources_of(result):
        lengths = np.round(1000 * np.array([*source.place, source.radius, source.extent]), 2)
        where = lengths if is_placed(result) else [round(source.place[0])]
        name, share = source.parcels[0] if source.parcels else ("", "")
        peak = [times[source.peak], *source.course[:, source.peak], *source.direction]
        rows.append([source.probability, *where, *peak, as_text(name), share])
    write_csv(file, ["probability", *place, "time", *moment, *axes, "parcel", "parcel_share"], rows)
