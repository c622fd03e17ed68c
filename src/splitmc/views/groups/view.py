"""The view of a group-sparse run."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmc.reports.view import Arrays, Exporter, View, one_file
from splitmc.results import quantities
from splitmc.results.reading import Result
from splitmc.views.groups.activity import activity_of
from splitmc.views.spreadsheets import as_text, write_csv

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block


def has_groups(result: Result) -> bool:
    return "theta" in result.fields and result.has("constant_data", "group_power")


class GroupsView(View):
    ranked = "group"

    def shown_fields(self) -> tuple[str, ...]:
        return ("theta",)

    def blocks(self) -> Iterator["Block"]:
        from splitmc.views.groups import blocks

        yield blocks.active(self.result)
        yield from self.placed_blocks()
        yield blocks.competition(self.result)
        yield blocks.variances(self.result)

    def placed_blocks(self) -> Iterator["Block"]:
        """Where and when the groups are active, for a model that knows."""
        return iter(())

    def ranking(self) -> list[dict[str, Any]] | None:
        if not has_groups(self.result):  # A run may have no draws yet.
            return None
        activity = activity_of(self.result)
        return [
            {"name": activity.names[i], "probability": float(activity.probability[i])}
            for i in activity.ranking
        ]

    def arrays(self) -> Arrays:
        activity = activity_of(self.result)
        ranked = {"names": np.array(activity.names), "probability": activity.probability}
        return super().arrays() | ranked

    def exporters(self) -> dict[str, Exporter]:
        return {".csv": one_file(partial(_write_csv, self.result))}


def _write_csv(result: Result, file: Path) -> None:
    """One line for each group, most probable first."""
    activity = activity_of(result)
    columns = {"probability": activity.probability, "probability_mcse": activity.error}
    columns |= {
        f"theta_{q}": quantities.statistic(result, "theta", q) for q in quantities.QUARTILES
    }
    rows = [
        [as_text(activity.names[i]), *(float(column[i]) for column in columns.values())]
        for i in activity.ranking
    ]
    write_csv(file, ["name", *columns], rows)
