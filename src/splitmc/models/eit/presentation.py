"""How an EIT posterior appears in a result: its fields, its geometry and its summary lines."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from splitmc._types import Array, Mask
from splitmc.models.eit.checks.channels import stray_electrode
from splitmc.models.eit.electrode_model import Unknowns
from splitmc.models.eit.geometry.solid.shapes import Meshed
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.geometry.tank import AnyTank, Recording
from splitmc.models.eit.likelihood.bodies import outline_error
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.gains import Gains
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.solid import SolidLikelihood
from splitmc.models.eit.likelihood.tank_models import Models, SolidModels
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.layout import Entries, Layout

LENGTHS = ("nodes", "outline", "electrodes", "correlation_length", "voxel_bounds")
_PREFIXES = {-2: "µ", -1: "m", 0: "", 1: "k"}


def tank_layout(
    tank: AnyTank,
    mesh: Unknowns,
    used: Mask,
    contrast: float,
    fields: Callable[[dict[str, Array]], dict[str, Array]],
    known: Entries | None = None,
    **rest: Any,
) -> Layout:
    """The layout of conductivities on `mesh`, with further `known` constants."""
    constants = {
        **unknown_constants(mesh),
        **tank_constants(tank, used),
        "contrast": ((), contrast),
        **(known or {}),
    }
    if tank.subject == "body":
        constants["body"] = (), np.int8(1)
    if not isinstance(mesh, Voxels) and mesh.unknown < len(mesh.triangles):
        constants["collar_triangles"] = ("collar_element", "corner"), mesh.triangles[mesh.unknown :]
    unit = conductivity_unit(tank)
    return Layout(
        model="eit_solid" if isinstance(mesh, Voxels) else "eit",
        fields=fields,
        dims={"conductivity": ("element",), "background": ()},
        units={"conductivity": unit, "background": unit} | dict.fromkeys(LENGTHS, "m"),
        constants=constants,
        **rest,
    )


def unknown_constants(mesh: Unknowns) -> Entries:
    if isinstance(mesh, Voxels):
        lattice = ("voxel_z", "voxel_y", "voxel_x")
        return {
            "voxel_index": (lattice, mesh.index.astype(np.int32)),
            "voxel_fill": (lattice, mesh.fill.astype(np.float32)),
            "voxel_bounds": (("xyz", "end"), mesh.bounds),
        }
    return {
        "nodes": (("node", "xy"), mesh.nodes),
        "triangles": (("element", "corner"), mesh.triangles[: mesh.unknown]),
    }


def tank_square(tank: AnyTank) -> Array:
    """Left, right, bottom and top of the square that images cover."""
    low, high = tank.boundary.box
    return ((low + high)[:, None] / 2 + (high - low).max() * np.array([-0.5, 0.5])).ravel()


def tank_constants(tank: AnyTank, used: Mask) -> Entries:
    axes = "xyz" if isinstance(tank, SolidTank) else "xy"
    return {
        "electrodes": (("electrode", "point", axes), tank.electrode_points),
        "electrode_used": (("electrode",), used.astype(np.int8)),
        "bounds": (("side",), tank_square(tank)),
    }


def conductivity_unit(tank: AnyTank) -> str:
    return "S/m" if tank.depth else "S"


def marked(text: str, given: Any) -> str:
    """With where it comes from. `given` is what the user stated, or None."""
    return f"{text} ({'from the data' if given is None else 'given'})"


def data_in_words(space: IndependentSpace) -> str:
    return (
        f"{space.made.sum():,} voltages on {space.used.sum()} electrodes, "
        f"{space.size:,} of them independent"
    )


def fitted_facts(
    tank: AnyTank,
    likelihood: Likelihood,
    settings: ImagingSettings,
    level: float,
    has_reference: bool,
) -> dict[str, str]:
    """What was fitted or given, in physical units. `level` is the log background at the MAP."""
    depth, liquid, space = tank.depth or 1.0, likelihood.liquid, likelihood.space
    ratio = float(np.exp(level))
    contact, unit = liquid.contact[space.used] * depth, "ohm m²" if tank.depth else "ohm m"
    contacts = f"{np.median(contact):.3g} {unit}"
    if contact.max() > 1.05 * contact.min():
        contacts += f" at the median, from {contact.min():.3g} to {contact.max():.3g}"
    if np.median(liquid.contact * liquid.conductivity / tank.widths) < 0.005:
        contacts += ", too small for these data to tell from zero"
    given_contact = settings.contact_impedance or tank.contact_impedance
    contacts = marked(contacts, given_contact)
    if given_contact is None and not likelihood.sees_contacts:
        contacts = "not determined, and of little weight: no driven electrode is measured"
    background = in_unit(ratio * liquid.conductivity / depth, conductivity_unit(tank))
    facts = {
        "Data": f"{data_in_words(space)}; "
        + ("change from the reference" if has_reference else "absolute imaging"),
        "Background": marked(background, None if has_reference else settings.background),
        "Contact impedance": contacts,
    }
    if has_reference:
        drift = ratio * (1 + (settings.drift or 0)) - 1
        water = in_unit(ratio * liquid.conductivity / depth / (1 + drift), conductivity_unit(tank))
        facts["Background"] = marked(f"{water} in the reference", settings.background)
        facts["Drift"] = marked(
            f"{drift:+.1%} since the reference, to {background}", settings.drift
        )
    facts["Noise"] = (
        "counted with the model error, since no voltages disagree with each other"
        if likelihood.noise is None
        else marked(f"{in_unit(likelihood.noise, 'V')} on a voltage", settings.noise_std)
    )
    white, mesh = (likelihood.error_size(name) for name in ("white", "mesh"))
    error = f"{in_unit(white, 'V')} on an independent voltage"
    if mesh and settings.prior == "objects":
        error += f", and {in_unit(mesh, 'V')} from edges in finer detail than the model's"
    elif mesh and isinstance(tank, SolidTank):
        error += f", and {in_unit(mesh, 'V')} from what a finer model changes"
    elif mesh:
        error += f", and {in_unit(mesh, 'V')} from the mesh, most of it on the driven electrodes"
    facts["Model error"] = marked(error, settings.model_error)
    if likelihood.gains:
        facts["Background"] += "; with gains, it is only nominal"
    if likelihood.moves:
        sizes = {name: term.size for name, term in likelihood.terms.items()}
        return facts | body_facts(likelihood.gains, sizes, has_reference)
    return facts | (body_facts(likelihood.gains) if likelihood.gains else {})


def solid_facts(models: Models, likelihood: Likelihood | None = None) -> dict[str, str]:
    """The meshes of a 3-D run, and which posterior it samples."""
    if not isinstance(models, SolidModels):
        return {}
    coarse, fine = (len(model.grid.cells) for model in (models.model, models.fine))
    facts = {
        "Mesh": f"{models.mesh.unknown:,} voxels of {100 * models.mesh.steps.max():.2g} cm; "
        f"potentials on {fine:,} tetrahedra, and on {coarse:,} where speed counts"
    }
    if isinstance(likelihood, SolidLikelihood):
        facts["Posterior"] = "nonlinear, with the full model"
        if likelihood.linear:
            facts["Posterior"] = (
                "linearised about the best fit, since the change is weak: the full model departs "
                f"from that by {likelihood.bend:.0%} of the errors (--full-model samples it)"
            )
    return facts


def solid_notes(tank: AnyTank, breathes: bool = False) -> Iterator[str]:
    if not isinstance(tank, SolidTank):
        return
    if tank.is_one_ring:
        yield (
            "The electrodes lie in one plane, so the data cannot tell one side of it from the "
            "other, and say little about how far from it a change lies. A second ring would."
        )
    if isinstance(tank.shape, Meshed) and (breathes or tank.subject == "body"):
        yield (
            "The mesh's +x is taken as the subject's left, and its +y as the front. In a scanner's "
            "axes one of them is reversed (x in RAS, y in LPS), and so are those labels here."
        )


def body_facts(
    gains: Gains | None, sizes: Mapping[str, float] | None = None, has_reference: bool = True
) -> dict[str, str]:
    """What was found of gains, shape and movement. `sizes` has those of the errors that matter."""
    facts = (
        {"Channel gains": "none found, so differences from the reference count"}
        if has_reference
        else {}
    )
    if gains:
        facts["Channel gains"] = (
            f"the reference departs from the model by {np.expm1(gains.spread):.0%} a channel, so "
            "ratios to it count"
        )
    if sizes is None:
        return facts
    if gains:
        facts["Shape"] = f"uncertain by about {outline_error(gains.shape_spread):.0%} of the radius"
    parts = {"wall": "the wall by about", "electrodes": "single electrodes by about"}
    found = [
        f"{words} {in_unit(sizes[name], 'm')}" for name, words in parts.items() if name in sizes
    ]
    facts["Movement" if has_reference else "Out of place"] = ", and ".join(found) or "none found"
    return facts


def electrode_notes(recording: Recording, space: IndependentSpace, gains: bool) -> tuple[str, ...]:
    """A word on an electrode whose voltages hold nearly all of a large disagreement."""
    # Ratios magnify the errors of a body's faintest voltages.
    worst = stray_electrode(recording, space, recording.voltages, 0.05 if gains else 0.01)
    if worst is None:
        return ()
    return (
        f"The voltages that use electrode {worst + 1} disagree with the rest. If its contact is "
        f"bad, leave it out with --drop-electrodes {worst + 1}.",
    )


def in_unit(value: float, unit: str) -> str:
    """A positive value with the prefix that suits it, as in 0.81 mS."""
    power = int(np.clip(np.floor((np.log10(value) + 1) / 3), -2, 1)) if value else 0
    return f"{value / 1000.0**power:.3g} {_PREFIXES[power]}{unit}"
