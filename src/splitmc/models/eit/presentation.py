"""How an EIT posterior appears in a result: its fields, its geometry and its summary lines."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from splitmc._types import Array, Mask
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.protocols import in_use
from splitmc.models.eit.likelihood.bodies import outline_error
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.gains import Gains
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.layout import Layout

LENGTHS = ("nodes", "outline", "electrodes", "correlation_length")
_PREFIXES = {-2: "µ", -1: "m", 0: "", 1: "k"}


def tank_layout(
    tank: Tank,
    mesh: Mesh,
    used: Mask,
    contrast: float,
    fields: Callable[[dict[str, Array]], dict[str, Array]],
    known: Mapping[str, tuple[tuple[str, ...], Any]] | None = None,
    **rest: Any,
) -> Layout:
    """The layout of conductivities on `mesh`, with further `known` constants."""
    constants = {
        "nodes": (("node", "xy"), mesh.nodes),
        "triangles": (("element", "corner"), mesh.triangles[: mesh.unknown]),
        **tank_constants(tank, used),
        "contrast": ((), contrast),
        **(known or {}),
    }
    if tank.subject == "body":
        constants["body"] = (), np.int8(1)
    if mesh.unknown < len(mesh.triangles):
        constants["collar_triangles"] = ("collar_element", "corner"), mesh.triangles[mesh.unknown :]
    unit = conductivity_unit(tank)
    return Layout(
        model="eit",
        fields=fields,
        dims={"conductivity": ("element",), "background": ()},
        units={"conductivity": unit, "background": unit} | dict.fromkeys(LENGTHS, "m"),
        constants=constants,
        **rest,
    )


def tank_square(tank: Tank) -> Array:
    """Left, right, bottom and top of the square that images cover."""
    low, high = tank.boundary.corners.min(axis=0), tank.boundary.corners.max(axis=0)
    return ((low + high)[:, None] / 2 + (high - low).max() * np.array([-0.5, 0.5])).ravel()


def tank_constants(tank: Tank, used: Mask) -> dict[str, tuple[tuple[str, ...], Any]]:
    return {
        "electrodes": (("electrode", "point", "xy"), tank.electrode_points),
        "electrode_used": (("electrode",), used.astype(np.int8)),
        "bounds": (("side",), tank_square(tank)),
    }


def conductivity_unit(tank: Tank) -> str:
    return "S/m" if tank.depth else "S"


def fitted_facts(
    tank: Tank, likelihood: Likelihood, settings: ImagingSettings, level: float, has_reference: bool
) -> dict[str, str]:
    """What was fitted or given, in physical units. `level` is the log background at the MAP."""

    def marked(text: str, given: Any) -> str:
        return f"{text} ({'from the data' if given is None else 'given'})"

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
        "Data": f"{space.made.sum():,} voltages on {space.used.sum()} electrodes, "
        f"{space.size:,} of them independent; "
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
    elif mesh:
        error += f", and {in_unit(mesh, 'V')} from the mesh, most of it on the driven electrodes"
    facts["Model error"] = marked(error, settings.model_error)
    if likelihood.gains:
        facts["Background"] += "; with gains, it is only nominal"
    if likelihood.moves:
        sizes = {name: term.size for name, term in likelihood.terms.items()}
        return facts | body_facts(likelihood.gains, sizes, has_reference)
    return facts | (body_facts(likelihood.gains) if likelihood.gains else {})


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
    voltages = space.ungrounded(recording.voltages)
    squares = (voltages - space.voltages(space.of_voltages(voltages))) ** 2
    # Ratios magnify the errors of a body's faintest voltages.
    if squares.sum() < (0.05 if gains else 0.01) ** 2 * np.sum(voltages**2):
        return ()
    uses = in_use(recording.measurements)[:, :, None] | in_use(recording.currents)[:, None]
    held = (uses * squares).sum(axis=(1, 2)) / squares.sum()
    worst = int(held.argmax())
    if held[worst] < 0.85 or uses[worst][space.made].mean() > 0.4:
        return ()
    return (
        f"The voltages that use electrode {worst + 1} disagree with the rest. If its contact is "
        f"bad, leave it out with --drop-electrodes {worst + 1}.",
    )


def in_unit(value: float, unit: str) -> str:
    """A positive value with the prefix that suits it, as in 0.81 mS."""
    power = int(np.clip(np.floor((np.log10(value) + 1) / 3), -2, 1)) if value else 0
    return f"{value / 1000.0**power:.3g} {_PREFIXES[power]}{unit}"
