"""The sections [domain] and [electrodes] of a set-up file."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.files.toml import Section
from splitmc.models.eit.geometry.boundary import Boundary, circle, outer_loop
from splitmc.models.eit.geometry.chest import PERIMETER, chest
from splitmc.models.eit.geometry.solid.pads import Pads
from splitmc.models.eit.geometry.solid.shapes import Meshed, Prism, Shape
from splitmc.models.eit.geometry.solid.tank import SolidTank, placed
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra
from splitmc.models.eit.geometry.tank import AnyTank, Tank
from splitmc.models.eit.inputs.domains import read_outline
from splitmc.models.eit.inputs.eidors import EidorsModel
from splitmc.models.eit.inputs.electrode_places import (
    blamed_on,
    checked_count,
    surface_points,
    wall_centres,
)
from splitmc.models.eit.inputs.mesh_files import read_mesh
from splitmc.models.eit.inputs.node_electrodes import on_surface, on_wall

DOMAIN_KEYS = (
    *("radius", "outline", "mesh", "box", "perimeter", "depth", "height"),
    *("length_unit", "subject"),
)
_PLACING = ("first_angle", "clockwise", "spacing", "angles", "positions", "width")
_SOLID = ("z", "shape", "plate_height")
ELECTRODE_KEYS = ("count", *_PLACING, *_SOLID, "contact_impedance")
_MAX_LENGTH = 10.0  # m. A larger tank is a slip of the unit.
_FLATTEST = 200.0  # the most that one side of a solid may be of another
_LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def read_tank(domain: Section, electrodes: Section, model: EidorsModel | None) -> AnyTank:
    """`model` is what the key `mesh` names, if that is one of EIDORS."""
    unit = _LENGTH_UNITS[domain.choice("length_unit", _LENGTH_UNITS)]
    is_chest = _is_chest(domain)
    subject = (
        domain.choice("subject", ("body", "tank")) if is_chest or "subject" in domain else None
    )
    mesh = None
    if domain.one_of("radius", "outline", "mesh", "box") == "mesh":
        nodes, cells = (model.nodes, model.cells) if model else read_mesh(domain.source("mesh"))
        mesh = unit * nodes, cells
    # Electrodes that the set-up file places take the place of the model's.
    own = model.electrodes if model and not {*electrodes.values} & {*_PLACING, *_SOLID} else []
    if own:
        checked_count(electrodes, len(own))
    if shape := _solid(domain, unit, mesh):
        if own and isinstance(shape, Meshed):
            shape, pads = on_surface(shape.mesh, own)
        else:
            pads = _pads(electrodes, shape, unit, is_chest)
        return SolidTank(shape, pads, _impedance(electrodes, len(pads.areas)), subject)

    for key in (key for key in _SOLID if key in electrodes):
        raise electrodes.error(
            f"{key} belongs to a 3-D set-up. Give the liquid's height under [domain], or remove it."
        )
    boundary = _wall(domain, unit, mesh)
    depth = unit * domain.number("depth", positive=True) if "depth" in domain else None
    _check_lengths(domain, radius=boundary.radius, depth=depth or 0)
    if own and mesh:
        centres, widths = on_wall(boundary, mesh[0], own)
    else:
        centres = wall_centres(electrodes, boundary, unit, is_chest)
        widths = unit * electrodes.numbers("width", len(centres), positive=True)
    impedance = _impedance(electrodes, len(centres))
    with blamed_on(electrodes):
        return Tank(boundary, centres, widths, depth, impedance, mesh, subject)


def _is_chest(domain: Section) -> bool:
    """Whether the outline is the built-in one. A file of that name comes first."""
    named = "outline" in domain and domain.word("outline") == "chest"
    built_in = named and not (domain.path.parent / domain.text("outline")).is_file()
    if "perimeter" in domain and not built_in:
        raise domain.error('perimeter sizes only the built-in outline = "chest". Remove it.')
    return built_in


def _wall(domain: Section, unit: float, mesh: tuple[Array, Indices] | None) -> Boundary:
    if mesh:
        return Boundary(mesh[0][outer_loop(*mesh)])
    if "radius" in domain:
        return circle(unit * domain.number("radius", positive=True))
    if "outline" not in domain:
        raise domain.error("the tank has no shape. Give one of radius, outline, box and mesh.")
    if not _is_chest(domain):
        return Boundary(unit * read_outline(domain.source("outline")))
    if "perimeter" not in domain:
        return chest(PERIMETER)
    perimeter = unit * domain.number("perimeter", positive=True)
    _check_length(domain, "the perimeter", perimeter, "cm")
    return chest(perimeter)


def _solid(domain: Section, unit: float, mesh: tuple[Array, Indices] | None) -> Shape | None:
    shape: Shape
    if mesh and mesh[1].shape[1] == 4:
        domain.one_of("mesh", "height", "depth")
        shape = Meshed(Tetrahedra(*mesh))
    elif domain.one_of("box", "height", "depth") == "box":
        (left, right), (near, far), (low, high) = unit * _ranges(domain)
        corners = np.array([[left, near], [right, near], [right, far], [left, far]])
        shape = Prism(Boundary(corners), low, high, is_box=True)
    elif "height" in domain:
        shape = Prism(_wall(domain, unit, mesh), 0, unit * domain.number("height", positive=True))
    else:
        return None
    sides = np.ptp(shape.bounds, axis=1)
    _check_lengths(domain, radius=shape.boundary.radius, height=sides[2])
    if sides.max() > _FLATTEST * sides.min():
        raise domain.error(
            f"the tank measures {sides[0]:.4g} x {sides[1]:.4g} x {sides[2]:.4g} m, which is too "
            "thin to mesh. Give all lengths in one unit. A shallow tank is plane, with a depth."
        )
    return shape


def _ranges(domain: Section) -> Array:
    listed = domain.values["box"]
    if isinstance(listed, list) and len(listed) == 3 and all(isinstance(r, list) for r in listed):
        rows = [Section(domain.path, domain.name, {"a range of the box": r}) for r in listed]
        ranges = np.array([row.numbers("a range of the box", 2) for row in rows])
        if np.all(ranges[:, 0] < ranges[:, 1]):
            return ranges
    raise domain.error(
        "box must be the ranges of x, y and z, each from low to high, as in "
        "[[0, 0.2], [0, 0.3], [0, 0.1]]."
    )


def _check_lengths(domain: Section, **lengths: float) -> None:
    for name, length in lengths.items():
        _check_length(domain, f"the tank's {name}", length, "mm")


def _check_length(domain: Section, what: str, length: float, likely_unit: str) -> None:
    if length > _MAX_LENGTH:
        raise domain.error(
            f"{what} comes to {length:.4g} m. Give lengths in m, or state their unit, as in "
            f'length_unit = "{likely_unit}".'
        )


def _pads(electrodes: Section, shape: Shape, unit: float, is_chest: bool) -> Pads:
    points = surface_points(electrodes, shape, unit, is_chest)
    is_round = electrodes.choice("shape", ("disc", "square")) == "disc"
    if "plate_height" in electrodes and "shape" in electrodes and is_round:
        raise electrodes.error("a disc has no plate_height. Remove that, or the shape.")
    keys = "width", "plate_height" if "plate_height" in electrodes else "width"
    sides = unit * np.transpose([electrodes.numbers(k, len(points), positive=True) for k in keys])
    with blamed_on(electrodes):
        return placed(shape, points, sides, np.full(len(points), is_round and keys[1] == "width"))


def _impedance(electrodes: Section, count: int) -> Array | None:
    if "contact_impedance" not in electrodes:
        return None
    return electrodes.numbers("contact_impedance", count, positive=True)
