"""What the verdict, the page and the exports ask about one kind of result."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from splitmc.diagnostics.findings import Expectations
from splitmc.results import quantities
from splitmc.results.reading import Result

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block

Arrays = dict[str, Any]
Writer = Callable[[Path], None]

Exporter = Callable[[Path], dict[Path, Writer]]
"""From the name that the user gives, the files to write, each with its writer."""


class Deferred(NamedTuple):
    """A large entry of `Arrays`. It is made when its turn comes, so only one is ever in memory."""

    nbytes: int
    make: Callable[[], np.ndarray]


class View:
    """The view of any posterior. That of a model overrides what it knows better.

    A verdict needs a view too, so a view imports Matplotlib only when it is asked for figures.

    Attributes:
        options: What the user may choose about this kind of result.
        unpaired: Small fields that the page leaves out of its pair plot.
        sound_fit, fit_remark: What the reader should expect of the residual.
        ranked: The word for an entry of `ranking`.
    """

    expected: ClassVar = Expectations()
    options: ClassVar[tuple[str, ...]] = ()
    unpaired: ClassVar[tuple[str, ...]] = ()
    sound_fit, fit_remark = "near 1", ""
    ranked = ""

    def __init__(self, result: Result, **chosen: Any) -> None:
        self.result = result
        self.chosen = {name: value for name, value in chosen.items() if value is not None}

    def subject(self) -> str:
        """What the run is about, for the page's heading."""
        kind = self.result.model.replace("_", "-").capitalize()
        return f"{kind} inverse problem" if kind else "Draws from another sampler"

    def shown_fields(self) -> tuple[str, ...]:
        """The fields that `blocks` covers. The page shows any others in a general way."""
        return ()

    def blocks(self) -> Iterator["Block"]:
        """What was found."""
        return iter(())

    def name_of(self, field: str, index: int) -> str:
        """One unknown, by its flat index."""
        return self.result.label(field, index)

    def intervals(self) -> list[tuple[str, str]]:
        """For the summary: a few findings, each as a label and "median (5 % to 95 %)"."""
        return []

    def ranking(self) -> list[dict[str, Any]] | None:
        """The verdict's `parcels`, where a result has such."""
        return None

    def exporters(self) -> dict[str, Exporter]:
        """The formats besides .npz and .mat, by their suffixes."""
        return {}

    def arrays(self) -> Arrays:
        """For .npz and .mat: `mean` and so on for x, and `<field>_mean` for any other field."""
        result = self.result
        arrays: Arrays = {}
        for name in result.fields:
            for which in quantities.STATISTICS:
                values = quantities.statistic(result, name, which).reshape(result.shape(name))
                arrays[which if name == "x" else f"{name}_{which}"] = values
        if result.own:
            for key in map(str, result.groups.get("summary", ())):
                if key.rpartition("_")[0] not in result.fields:
                    arrays[key] = result.values("summary", key)
            for key in map(str, result.groups.get("constant_data", ())):
                arrays[key] = result.constant(key)
        return arrays


def one_file(write: Writer) -> Exporter:
    return lambda path: {path: write}
