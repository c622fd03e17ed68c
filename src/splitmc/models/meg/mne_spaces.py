"""The anatomy in MNE's source spaces: surfaces, normals, grids, and the way to the MRI."""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.points import transformed
from splitmc.models.meg.inputs import Surfaces
from splitmc.models.meg.lattice import Lattice, lattice_of
from splitmc.models.meg.mesh import CortexMesh
from splitmc.models.meg.sphere import normalised

HEAD_FRAME = 4
_RIGHT_HEMISPHERE = 102


def surfaces(spaces: Any) -> Surfaces | None:
    """Where the first two spaces, and only they, are surfaces."""
    if [i for i, space in enumerate(spaces) if space["type"] == "surf"] != [0, 1]:
        return None
    sides = [0, 1] + [-1] * (len(spaces) - 2)
    return Surfaces(
        hemisphere=np.repeat(sides, [len(space["vertno"]) for space in spaces]),
        vertex=np.concatenate([space["vertno"] for space in spaces]).astype(np.intp),
        counts=(int(spaces[0]["np"]), int(spaces[1]["np"])),
    )


def mesh(spaces: Any) -> CortexMesh | None:
    parts = [space for space in spaces if space["type"] == "surf"]
    if not parts or any(part.get("tris") is None or not len(part["tris"]) for part in parts):
        return None
    sizes = [len(part["rr"]) * (part["type"] == "surf") for part in spaces]
    starts = np.cumsum(sizes) - sizes
    vertex_of = [
        space["vertno"] + start if size else np.full(len(space["vertno"]), -1)
        for space, start, size in zip(spaces, starts, sizes, strict=True)
    ]

    def joined(key: str) -> Any:
        if any(part.get(key) is None for part in parts):
            return None
        pairs = zip(parts, starts[np.flatnonzero(sizes)], strict=True)
        return np.vstack([part[key].astype(np.intp) + start for part, start in pairs])

    sides = [int(space["id"] == _RIGHT_HEMISPHERE) for space in spaces]
    points = np.vstack([part["rr"] for part in parts]).astype(np.float64)
    return CortexMesh(
        points,
        joined("tris"),
        np.repeat(sides, sizes),
        np.concatenate(vertex_of),
        joined("use_tris"),
    )


def normals(forward: Any, corrected: bool = True) -> Array | None:
    """Zero for the sources in a volume, and None if all are."""
    spaces, parts = forward["src"], []
    oriented = "surf" if any(space["type"] == "surf" for space in spaces) else "discrete"
    for space in spaces:
        part = _normals(space) if space["type"] == oriented else np.zeros((len(space["vertno"]), 3))
        # A grid that was made without an MRI is "discrete", with the MRI's z for every normal.
        if corrected and space["type"] == "discrete" and len(part) > 1:
            part = part * np.any(part @ to_mri(forward)[2, :3] < 1 - 1e-6)
        parts.append(part)
    return np.concatenate(parts) if any(part.any() for part in parts) else None


def _normals(space: Any) -> Array:
    """In a decimated space, the mean normal of the patch that each source stands for."""
    if space.get("patch_inds") is None:
        return space["nn"][space["vertno"]]
    sums = np.array([space["nn"][space["pinfo"][i]].sum(axis=0) for i in space["patch_inds"]])
    return normalised(sums)


def to_mri(forward: Any) -> Array:
    """From the sources' positions to FreeSurfer's surface RAS."""
    in_head = forward["coord_frame"] == HEAD_FRAME
    return np.linalg.inv(forward["mri_head_t"]["trans"]) if in_head else np.eye(4)


def to_scanner(forward: Any) -> Array | None:
    """From the sources' positions to the scanner's RAS, which only a grid made on an MRI tells."""
    known = [space["mri_ras_t"] for space in forward["src"] if space.get("mri_ras_t") is not None]
    return known[0]["trans"] @ to_mri(forward) if known else None


def grid(forward: Any) -> Lattice | None:
    """MNE's own box where all volumes share one, and else the grid that their sources form."""
    spaces, positions = forward["src"], np.asarray(forward["source_rr"], dtype=np.float64)
    volumes = [space for space in spaces if space["type"] != "surf"]
    sizes = [len(space["vertno"]) for space in spaces]
    among = np.flatnonzero(np.repeat([space["type"] != "surf" for space in spaces], sizes))
    if (scanner := to_scanner(forward)) is None:
        return lattice_of(positions, among)
    positions, first = transformed(scanner, positions), volumes[0]
    if any(first.get(key) is None for key in ("shape", "src_mri_t", "mri_ras_t")):
        return lattice_of(positions, among)
    affine = first["mri_ras_t"]["trans"] @ first["src_mri_t"]["trans"]
    found = transformed(np.linalg.inv(affine), positions[among])
    voxels = np.full((len(positions), 3), -1)
    voxels[among] = np.rint(found)
    inside = (voxels[among] >= 0) & (voxels[among] < first["shape"])
    if not inside.all() or np.abs(found - voxels[among]).max(initial=0) > 0.01:
        return lattice_of(positions, among)
    return Lattice(tuple(map(int, first["shape"])), np.diag([1e3, 1e3, 1e3, 1]) @ affine, voxels)
