"""A forward model of EIDORS, as MATLAB saves it: its mesh, its electrodes and its patterns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.files.arrays import dense_numbers
from splitmc.files.limits import shape_text
from splitmc.files.paths import split_source
from splitmc.files.variables import read_variables
from splitmc.models.eit.geometry.boundary import outer_loop
from splitmc.models.eit.geometry.solid.tetrahedra import outer_faces
from splitmc.models.eit.inputs.mesh_files import checked_mesh
from splitmc.models.eit.inputs.protocols import Protocol, balanced


@dataclass(frozen=True, eq=False)
class EidorsModel:
    """A checked mesh, with each electrode's nodes and the patterns where the file has them.

    Attributes:
        select: Which values of a whole frame the patterns measure, if the file says.
    """

    nodes: Array
    cells: Indices
    electrodes: list[Indices]
    protocol: Protocol | None
    select: Mask | None


def is_eidors(source: object) -> bool:
    return split_source(str(source))[0].lower().endswith(".mat")


def read_eidors(source: str) -> EidorsModel:
    """From `FILE.mat` or `FILE.mat:NAME`. The model may lie within an image or an inverse model."""
    model, where = _chosen(source)
    points, cells = (dense_numbers(model[key], f"{where}.{key}") for key in ("nodes", "elems"))
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"{where}.nodes is {shape_text(points.shape)}, not nodes x 2 or 3.")
    if cells.ndim != 2 or cells.shape[1] not in (3, points.shape[1] + 1) or not len(cells):
        raise InputError(
            f"{where}.elems is {shape_text(cells.shape)}. Give triangles or tetrahedra, one a row."
        )
    numbered = _numbers(cells, len(points), f"{where}.elems").reshape(cells.shape)
    nodes, elems, used = checked_mesh(points, numbered, where, oriented=False)
    wall = outer_faces(elems) if elems.shape[1] == 4 else outer_loop(nodes, elems)
    electrodes, owner = [], np.zeros(len(points), int)
    for k, electrode in enumerate(_structs(model, "electrode", where), start=1):
        key = "nodes" if np.size(electrode.get("nodes", ())) else "faces"
        name = f"{where}.electrode({k})"
        if not np.size(electrode.get(key, ())) or isinstance(electrode[key], str):
            raise InputError(f"{name} has no nodes. Each electrode must lie on the mesh.")
        own = np.unique(_numbers(dense_numbers(electrode[key], name), len(points), name))
        if not np.isin(own, used[wall]).all():
            raise InputError(f"{name} lies off the surface: some of its nodes are inside the mesh.")
        if other := owner[own].max():
            raise InputError(
                f"{where}: electrodes {other} and {k} overlap, since they share nodes."
            )
        owner[own] = k
        electrodes.append(np.searchsorted(used, own))
    protocol = _protocol(_structs(model, "stimulation", where), len(electrodes), where)
    select = model.get("meas_select")
    if protocol and (isinstance(select, np.ndarray) or sp.issparse(select)):
        select = dense_numbers(select, f"{where}.meas_select").ravel(order="F") != 0
        if select.sum() == len(protocol.order(with_driven=True)[0]) < len(select):
            return EidorsModel(nodes, elems, electrodes, protocol, select)
    return EidorsModel(nodes, elems, electrodes, protocol, None)


def _chosen(source: str) -> tuple[dict[str, Any], str]:
    file, name = split_source(source)
    found = dict(_models(read_variables(file, name and name.partition(".")[0]), ""))
    names = [key for key in found if not name or f"{key}.".startswith(f"{name}.")]
    # An inverse model holds the mesh of its image too, which has no electrodes.
    names = [key for key in names if "electrode" in found[key]] or names
    if not names:
        raise InputError(
            f"{source} holds no EIDORS model, which is a struct with nodes and elems. In MATLAB, "
            "write it with: save('model.mat', 'fmdl')"
        )
    if len(names) > 1:
        raise InputError(
            f"{source} holds several models: {', '.join(names)}. Name one, as in {file}:{names[0]}"
        )
    return found[names[0]], f"{file}:{names[0]}".removesuffix(":")


def _models(struct: dict[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if "nodes" in struct and "elems" in struct:
        yield name, struct
        return
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _models(value, f"{name}.{key}".removeprefix("."))


def _structs(model: dict[str, Any], key: str, where: str) -> list[dict[str, Any]]:
    value = model.get(key)
    if value is None or (isinstance(value, np.ndarray) and not value.size):
        return []
    entries = value if isinstance(value, list) else [value]
    if not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{where}.{key} is not an array of structs, as EIDORS makes it.")
    return entries


def _numbers(values: Array, count: int, where: str) -> Indices:
    """Nodes, counted from 0."""
    values = values.ravel()
    if not np.all((values == np.rint(values)) & (values >= 1) & (values <= count)):
        raise InputError(f"{where} names a node that is not there: they count from 1 to {count:,}.")
    return values.astype(np.intp) - 1


def _protocol(stimulations: list[dict[str, Any]], count: int, where: str) -> Protocol | None:
    """Each stimulation has its own measurements. The protocol has each distinct one once."""
    if not (stimulations and count):
        return None
    drives, meters = [], []
    for k, stimulation in enumerate(stimulations, start=1):
        name = f"{where}.stimulation({k})"
        if not {"stim_pattern", "meas_pattern"} <= stimulation.keys():
            raise InputError(f"{name} needs a stim_pattern and a meas_pattern.")
        drive = dense_numbers(stimulation["stim_pattern"], f"{name}.stim_pattern").ravel()
        rows = np.atleast_2d(dense_numbers(stimulation["meas_pattern"], f"{name}.meas_pattern"))
        if len(drive) != count or rows.shape[1] != count:
            raise InputError(
                f"{name} has {len(drive)} currents and measurements of {rows.shape[1]} electrodes, "
                f"but the model has {count} electrodes."
            )
        drives += [drive] * len(rows)
        meters += list(rows)
    (currents, pattern), (measurements, measurement) = map(_distinct, (drives, meters))
    return Protocol(balanced(currents, where), measurements, listed=(measurement, pattern))


def _distinct(rows: list[Array]) -> tuple[Array, Indices]:
    """As columns, in the order in which they first come, and the place of each row among them."""
    unique, first, place = np.unique(rows, return_index=True, return_inverse=True, axis=0)
    return unique[np.argsort(first)].T, np.argsort(np.argsort(first))[place.ravel()]
