"""Brainstorm's scouts: a file of them, or an atlas in a cortex file, which also has the surface."""

import re

import numpy as np

from splitmc._types import Indices
from splitmc.errors import InputError
from splitmc.models.meg.from_arrays import Variables, as_records, from_brainstorm_axes, triangulated
from splitmc.models.meg.inputs import LeadField
from splitmc.models.meg.mesh import CortexMesh

_SAME_PLACE = 0.005  # in m: a head model may lie on the white surface, and the atlas on the pial


def read_scouts(stored: Variables) -> tuple[int, list[tuple[str, Indices]], list[str]]:
    """The count of sources, each scout's name and sources, and its side as " L", " R" or "".

    Sources count from 1. They are the cortex's vertices, or in an atlas named "Volume N" the N
    points of a grid.
    """
    scouts, count = stored.get("Scouts"), stored.numbers("TessNbVertices", shape=())
    title = str(stored.get("Name"))
    if scouts is None:
        atlases = {str(one.get("Name")): one for one in as_records(stored.get("Atlas"))}
        choices = {name.casefold(): name for name, one in atlases.items() if len(one["Scouts"])}
        wanted = (stored.variable or "").casefold()
        if wanted not in choices and (wanted or len(choices) != 1):
            raise InputError(
                f"{stored.where} holds the atlases {', '.join(choices.values()) or '(none)'}. "
                f"Name one, as in {stored.file}:NAME"
            )
        title = choices[wanted or next(iter(choices))]
        scouts = atlases[title]["Scouts"]
        count = np.array(np.size(stored.get("Vertices")) // 3)
    if volume := re.match(r"volume (\d+)", title, re.I):
        count = np.array(int(volume[1]))
    members, sides = [], []
    for scout in as_records(scouts):
        vertices = np.unique(scout.get("Vertices", [])).astype(np.intp) - 1
        if count is None or np.any((vertices < 0) | (vertices >= count)):
            raise InputError(
                f"{stored.where} has scouts that do not fit its count of vertices. Export them "
                "from Brainstorm again."
            )
        members.append((str(scout.get("Label")), vertices))
        sides.append({"L": " L", "R": " R"}.get(str(scout.get("Region"))[:1], ""))
    return int(count or 0), members, sides


def cortex_mesh(stored: Variables, lead: LeadField) -> CortexMesh | None:
    """The file's surface, if the sources are its vertices."""
    count = lead.gain.shape[1]
    if lead.volume or np.size(stored.get("Vertices")) != 3 * count:
        return None
    points = stored.numbers("Vertices", shape=(count, 3))
    if points is None or lead.positions is None:
        return None
    points = from_brainstorm_axes(points)
    if np.median(np.linalg.norm(points - lead.positions, axis=1)) > _SAME_PLACE:
        return None
    return triangulated(stored, "Faces", points)
