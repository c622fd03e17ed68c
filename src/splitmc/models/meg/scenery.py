"""What a result holds for its pictures and exports: the cortex, the grid and the sensors."""

import numpy as np

from splitmc._types import Indices
from splitmc.models.meg.inputs import LeadField, Surfaces
from splitmc.models.meg.preparation import Prepared
from splitmc.problems.layout import Entries

SCENERY_UNITS = {"cortex_points": "m", "sensor_positions": "m", "grid_affine": "mm"}


def scenery(lead: LeadField, sources: Indices, prepared: Prepared) -> Entries:
    """`Layout.scenery`, as far as the inputs allow, for a problem on these sources of `lead`."""
    return _cortex(lead, sources) | _grid(lead, sources) | _sensors(lead, prepared)


def surface_numbers(surfaces: Surfaces, sources: Indices) -> Entries:
    return {
        "source_hemisphere": (("source",), surfaces.hemisphere[sources]),
        "source_vertex": (("source",), surfaces.vertex[sources]),
        "surface_vertices": (("hemisphere",), np.array(surfaces.counts)),
    }


def _cortex(lead: LeadField, sources: Indices) -> Entries:
    entries: Entries = {}
    if (surfaces := lead.surfaces) is not None:
        on = surfaces.hemisphere >= 0
        entries = surface_numbers(surfaces, sources) | {
            "forward_hemisphere": (("forward_source",), surfaces.hemisphere[on].astype(np.int32)),
            "forward_vertex": (("forward_source",), surfaces.vertex[on].astype(np.int32)),
        }
    if (mesh := lead.mesh) is not None:
        vertices, triangles = mesh.drawn
        place = np.full(len(mesh.vertex_of) + 1, -1, dtype=np.int32)
        place[sources] = np.arange(len(sources))
        entries |= {
            "cortex_points": (("vertex", "xyz"), mesh.points[vertices].astype(np.float32)),
            "cortex_triangles": (("triangle", "corner"), triangles.astype(np.int32)),
            "cortex_hemisphere": (("vertex",), mesh.hemisphere[vertices].astype(np.int32)),
            "cortex_source": (("vertex",), place[mesh.nearest_source[vertices]]),
        }
    return entries


def _grid(lead: LeadField, sources: Indices) -> Entries:
    if (grid := lead.grid) is None:
        return {}
    return {
        "grid_shape": (("grid_axis",), np.array(grid.shape, dtype=np.int32)),
        "grid_affine": (("affine_row", "affine_column"), grid.affine),
        "source_voxel": (("source", "grid_axis"), grid.voxels[sources].astype(np.int32)),
    }


def _sensors(lead: LeadField, prepared: Prepared) -> Entries:
    data, used = prepared.response.channels, prepared.used
    names = np.array(data.shown_names)[used.data] if data.shown_names else np.array(used.names)
    entries: Entries = {
        "sensor_names": (("sensor",), names),
        "sensor_kinds": (("sensor",), np.array([kind or "unknown" for kind in used.kinds])),
        "sensor_patterns": (("sensor", "whitened"), prepared.patterns.astype(np.float32)),
    }
    for channels, rows in ((data, used.data), (lead.channels, used.lead)):  # The model's own win.
        if channels.positions is not None and np.isfinite(places := channels.positions[rows]).any():
            entries["sensor_positions"] = (("sensor", "xyz"), places.astype(np.float32))
    if prepared.to_times is not None:  # No copy: `Layout.align` may change its signs.
        entries["mode_courses"] = (("mode", "time"), prepared.to_times)
    return entries
