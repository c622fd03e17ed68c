"""MEG results of the prior of patches, made by hand, with a cortex, a grid or sensors."""

import numpy as np
from heads import spiral
from made_runs import along_draws, chains, own
from scipy.spatial import ConvexHull

COUNT = 600  # vertices of a hemisphere
AFFINE = np.array([[5.0, 0, 0, -50], [0, 5, 0, -70], [0, 0, 5, -20], [0, 0, 0, 1]])


def surface():
    """Two ellipsoids, centred 30 mm to either side. Every vertex is a source."""
    unit = spiral(COUNT)
    triangles = ConvexHull(unit).simplices
    inward = np.linalg.det(unit[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    points = np.vstack([unit * [0.025, 0.07, 0.045] + [x, 0, 0] for x in (-0.03, 0.03)])
    sides = np.repeat([0, 1], COUNT)
    return {
        "cortex_points": (("vertex", "xyz"), points),
        "cortex_triangles": (("triangle", "corner"), np.vstack([triangles, triangles + COUNT])),
        "cortex_hemisphere": ("vertex", sides),
        "cortex_source": ("vertex", np.arange(2 * COUNT)),
        "source_positions": (("source", "xyz"), points),
        "source_hemisphere": ("source", sides),
        "source_vertex": ("source", np.tile(np.arange(COUNT), 2)),
        "surface_vertices": ("hemisphere", [COUNT, COUNT]),
    }


def volume(affine=AFFINE, shape=(21, 29, 17), radii=(48, 68, 38)):
    """The voxels within an ellipsoid. Positions lie in another frame, 40 mm higher."""
    voxels = np.argwhere(np.ones(shape))
    places = voxels @ affine[:3, :3].T + affine[:3, 3]
    inside = np.linalg.norm((places - [0, 0, 20]) / radii, axis=1) < 1
    return {
        "grid_shape": ("axis", list(shape)),
        "grid_affine": (("row", "column"), affine),
        "source_voxel": (("source", "axis"), voxels[inside]),
        "source_positions": (("source", "xyz"), (places[inside] + [0, 0, 40]) / 1000),
    }


def mixed():
    outer, inner = surface(), volume(radii=(18, 25, 15))
    outer["cortex_points"][1][:, 2] += 0.06
    voxels = inner["source_voxel"][1]
    parts = {
        "source_positions": inner["source_positions"][1],
        "source_hemisphere": np.full(len(voxels), -1),
        "source_vertex": np.arange(len(voxels)),
    }
    joined = {k: (outer[k][0], np.concatenate([outer[k][1], v])) for k, v in parts.items()}
    joined["source_voxel"] = ("source", "axis"), np.vstack([np.full((2 * COUNT, 3), -1), voxels])
    return outer | inner | joined


def patches(constants, *sources, width=0.012, **groups):
    """A run with sources, each a place in mm and a probability."""
    positions = constants["source_positions"][1]
    nearby = np.zeros(len(positions))
    for place, probability in sources:
        distance = np.linalg.norm(positions - np.array(place) / 1000, axis=1)
        nearby += probability * np.exp(-((distance / width) ** 2))
    summary = {
        "source_nearby": ("source", nearby),
        "source_probability": ("source", nearby / 10),
        "source_amplitude": ("source", 1e-9 * nearby),
    }
    groups |= {"constant_data": {"times": ("time", [0.09])} | constants, "summary": summary}
    return own({"source_count": along_draws(chains(1)[..., 0])}, groups, model="meg")
