"""What the readers hand over, whichever program wrote the files."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.meg.lattice import Lattice
from splitmc.models.meg.mesh import CortexMesh

ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
"""The types of sensor that measure against a reference, each type against its own."""

MAGNETIC = ("mag", "grad", "meg", "meg mag", "meg grad")


@dataclass(frozen=True)
class Channels:
    """The rows of a lead field, of data or of a covariance.

    Attributes:
        where: The file and its role, for messages.
        good: False for a channel that is marked bad, or that is neither MEG nor EEG.
        names: None where rows are known only by their order.
        kinds: The sensor type of each row, where known.
        projections: The patterns that are to be projected out, as (row, pattern).
        positions: (row, 3), in the axes of the sources' positions. NaN where unknown.
        shown_names: Names for the result, where rows are matched by their order.
        untold: The types that are among the rows, where they matter and cannot be told apart.
    """

    where: str
    good: Mask
    names: list[str] | None = None
    kinds: list[str] | None = None
    projections: Array | None = None
    positions: Array | None = None
    shown_names: list[str] | None = None
    untold: str = ""


@dataclass(frozen=True)
class Surfaces:
    """Each source's hemisphere (0 left, 1 right) and vertex, and each surface's vertex count.

    In a mixed source space, those in the volume have the hemisphere −1.
    """

    hemisphere: Indices
    vertex: Indices
    counts: tuple[int, int]


@dataclass(frozen=True)
class LeadField:
    """The field of unit dipoles.

    Attributes:
        gain: (channel, source, 1) for fixed dipoles, or (channel, source, 3) for x, y and z.
        normals: The cortical normal of each source, in the axes of `gain`. Zero in a volume.
        positions: In m, with x to the right, y to the front and z up.
        volume: Whether some sources lie on a grid rather than on the cortex.
        unit: That of a dipole's moment, where known.
        head_position: The transform from the MEG device to the head.
        compensation: The grade of CTF's gradient compensation.
        mesh: The cortex on which the sources lie.
        grid: The voxels of those sources that lie on a regular grid.
        to_mri: The transform from `positions` to FreeSurfer's surface RAS, in m.
        to_scanner: The same, to the MRI's scanner RAS.
    """

    channels: Channels
    gain: np.ndarray
    normals: Array | None = None
    positions: Array | None = None
    surfaces: Surfaces | None = None
    volume: bool = False
    unit: str = ""
    head_position: Array | None = None
    compensation: int | None = None
    mesh: CortexMesh | None = None
    grid: Lattice | None = None
    to_mri: Array | None = None
    to_scanner: Array | None = None


@dataclass(frozen=True)
class Response:
    """The average of `trials` trials, as (channel, time). Times are in s from the stimulus."""

    channels: Channels
    data: Array
    times: Array
    trials: float = 1
    has_baseline: bool = False
    head_position: Array | None = None
    compensation: int | None = None
    maxwell_filtered: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Conditions:
    """The conditions of one file. An average is made only when it is asked for.

    Attributes:
        conditions: Their names, and the way to each response.
        selections: Further names that are understood, such as a tag of several kinds of epoch.
        default: What to take when no condition is named, if that is clear.
    """

    where: str
    conditions: dict[str, Callable[[], Response]]
    selections: dict[str, Callable[[], Response]] = field(default_factory=dict)
    default: str | None = None

    def find(self, condition: str | None) -> str:
        """The file's own spelling of a condition's name."""
        choices = ", ".join(map(repr, self.conditions))
        if condition is None:
            if self.default is not None or len(self.conditions) == 1:
                return self.default or next(iter(self.conditions))
            raise InputError(
                f"{self.where} holds several conditions. Name one with --condition: {choices}."
            )
        known = [*self.conditions, *self.selections]
        if condition in known:
            return condition
        found = [name for name in known if _folded(name) == _folded(str(condition))]
        if len(found) != 1:
            cause = "several conditions like" if found else "no condition"
            raise InputError(f"{self.where} has {cause} {condition!r}. Choose from: {choices}.")
        return found[0]

    def response(self, name: str) -> Response:
        return (self.selections | self.conditions)[name]()


@dataclass(frozen=True)
class Covariance:
    """The noise of single trials."""

    channels: Channels
    matrix: Array


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def listing(names: list[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
