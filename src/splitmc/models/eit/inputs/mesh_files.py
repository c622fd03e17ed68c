"""A user's mesh of triangles or tetrahedra."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.paths import existing_file, reading
from splitmc.linalg.machine import require_memory
from splitmc.models.eit.geometry.boundary import Boundary, outer_loop, sides_of
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.solid import tetrahedra
from splitmc.models.eit.geometry.solid.meshing import require_room
from splitmc.models.eit.inputs.domains import is_flat

MAX_TRIANGLES = 500_000
_COARSER = "Give a coarser mesh."
_KINDS = {2: ("triangle", "triangles", "surface"), 3: ("tetra", "tetrahedra", "volume")}
_FEW_TURNED = 0.05  # Some meshers give cells either orientation, but none turns just a few.


def read_mesh(source: str) -> tuple[Array, Indices]:
    """Return the nodes and the cells of a mesh in one piece, in any format of meshio."""
    path = existing_file(source, "mesh")
    limits.check_bytes(path, limits.MAX_TEXT_BYTES, _COARSER)
    require_memory(6.0 * path.stat().st_size, f"Reading the mesh {path}", _COARSER)
    with reading(path, "a mesh"):
        mesh = _through_meshio(path)
        dimension = max([2, *(block.dim for block in mesh.cells)])
        kind, plural, whole = _KINDS[dimension]
        blocks = [block for block in mesh.cells if block.dim == dimension]
        others = {block.type for block in blocks if not block.type.startswith(kind)}
        if others or not blocks:
            found = f"{', '.join(sorted(others))} cells" if others else "no triangles or tetrahedra"
            raise InputError(f"{path} (mesh) has {found}. Mesh the whole {whole} with {plural}.")
        cells = np.vstack([block.data[:, : dimension + 1] for block in blocks]).astype(np.intp)
        if cells.min() < 0 or cells.max() >= len(mesh.points):
            raise ValueError("a cell names a node that is not there")
    return checked_mesh(mesh.points, cells, f"{path} (mesh)", oriented=True)[:2]


def checked_mesh(
    points: Array, cells: Indices, where: str, oriented: bool
) -> tuple[Array, Indices, Indices]:
    """Return the nodes that are in use, the cells, and the number that each node had.

    Args:
        oriented: Whether the order of a tetrahedron's corners may mean something.
    """
    solid = cells.shape[1] == 4
    if solid:
        require_room(len(cells), 16, f"It is that of {where}. {_COARSER}")
    elif len(cells) > MAX_TRIANGLES:
        raise InputError(
            f"{where} has {len(cells):,} triangles, above the limit of {MAX_TRIANGLES:,}. "
            "Give a coarser mesh: a few thousand are enough."
        )
    used, numbered = np.unique(cells, return_inverse=True)
    points, cells = points[used], numbered.reshape(cells.shape)
    if not np.isfinite(points).all():
        raise InputError(f"{where} has NaN or infinite coordinates. Export it again.")
    if not solid and not is_flat(points):
        raise InputError(
            f"{where} is a surface in space: its triangles do not lie in a plane of constant z. "
            "Fill it with tetrahedra, or give the cross-section at the electrodes, in x and y."
        )
    nodes = np.array(points[:, : 2 + solid], dtype=float)
    # Gmsh repeats a cell for each physical group that holds it.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    try:
        if solid:
            cells = _checked_tetrahedra(nodes, cells, oriented)
        else:
            _check_triangles(nodes, cells)
    except InputError as error:
        raise InputError(f"{where}: {error} Mend it in your mesher.") from None
    return nodes, cells, used


def _through_meshio(path: Path) -> Any:
    """Read a mesh. On a file that it cannot read, meshio prints and exits."""
    import meshio

    with path.open("rb") as stream:
        is_ansys = stream.read(200).lstrip().startswith(b"(")
    kind = "gmsh" if path.suffix.lower() == ".msh" and not is_ansys else None
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            return meshio.read(path, kind)
    except SystemExit:
        raise ValueError(printed.getvalue()) from None
    except ImportError as error:
        raise InputError(
            f"{path} (mesh): this format needs the package {error.name}. Install it, or save the "
            "mesh as .msh or .vtu."
        ) from None


def _check_triangles(nodes: Array, triangles: Indices) -> None:
    areas = Mesh.whole(nodes, triangles).areas
    if areas.min() <= 1e-12 * areas.max():
        raise InputError(f"Triangle {areas.argmin() + 1} has no area.")
    if (pieces := _pieces(len(nodes), *sides_of(triangles))) > 1:
        raise InputError(f"It falls into {pieces} pieces, which share no node.")
    if areas.sum() > (1 + 1e-6) * Boundary(nodes[outer_loop(nodes, triangles)]).area:
        raise InputError("Its triangles overlap.")


def _checked_tetrahedra(nodes: Array, cells: Indices, oriented: bool) -> Indices:
    """The cells, all with a positive volume."""
    corners = nodes[cells]
    volumes = tetrahedra.signed_volumes(corners)
    if (flat := np.abs(volumes) <= 1e-11 * np.ptp(corners, axis=1).max(axis=1) ** 3).any():
        raise InputError(f"Tetrahedron {flat.argmax() + 1} has no volume.")
    turned = (volumes > 0) != (np.mean(volumes > 0) > 0.5)
    inverted = turned & (oriented and turned.mean() <= _FEW_TURNED)
    cells = tetrahedra.oriented(nodes, cells)
    order, twin = tetrahedra.paired_faces(cells)
    if (crowded := twin & np.roll(twin, 1)).any():
        raise InputError(
            f"Its tetrahedra overlap: number {order[crowded.argmax()] // 4 + 1} shares a face with "
            "two others."
        )
    # Two neighbours lie on either side of their face, so they go round it in opposite senses.
    pairs = np.stack([order[twin], order[np.roll(twin, 1)]])
    faces = cells[:, tetrahedra.FACES].reshape(-1, 3)[pairs]
    senses = np.sign(faces - np.roll(faces, 1, axis=2)).sum(axis=2)
    folded = pairs[:, senses[0] == senses[1]].ravel() // 4
    if inverted.any() or len(folded):
        first = inverted.argmax() if inverted.any() else np.bincount(folded).argmax()
        raise InputError(
            f"Tetrahedron {first + 1} is inverted: it is inside out, compared with its neighbours."
        )
    if (pieces := _pieces(len(cells), *pairs // 4)) > 1:
        raise InputError(f"It is disconnected: it falls into {pieces} pieces, which share no face.")
    return cells


def _pieces(count: int, first: Indices, second: Indices) -> int:
    """Into how many `count` things fall, if each of `first` hangs on that of `second`."""
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return int(connected_components(graph, directed=False)[0])
