"""The paper's experiment: a patch of five dipoles in a deep parcel, seen by 306 sensors."""

from dataclasses import replace

import numpy as np

from splitmc._types import Array, Indices, Seed
from splitmc.errors import InputError
from splitmc.files.paths import suggestion
from splitmc.models.meg.cortex import folded_cortex
from splitmc.models.meg.inputs import Channels, LeadField
from splitmc.models.meg.result_layout import meg_layout
from splitmc.models.meg.sphere import helmet_field
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.validation import positive_number

_PATCH_SIZE = 5
_LARGEST_MOMENT = 1e-8


def patch(positions: Array, members: Indices, rng: np.random.Generator) -> tuple[Indices, Array]:
    """A random one of the sources `members` with its four nearest, and uniform moments in A m."""
    distances = np.linalg.norm(positions[members] - positions[rng.choice(members)], axis=1)
    chosen = members[np.argsort(distances)[:_PATCH_SIZE]]
    return chosen, _LARGEST_MOMENT * rng.random(len(chosen))


def patch_example(
    parcel: str = "insula_01-rh", *, noise: float = 0.005, rng: Seed = 0
) -> GroupSparseProblem:
    """15,002 dipoles in 148 parcels of a generated cortex, in a spherical head.

    Args:
        parcel: Where the patch lies.
        noise: The noise's standard deviation, as a share of the largest measurement.
        rng: Picks the patch and the noise.
    """
    noise, generator = positive_number(noise, "noise"), np.random.default_rng(rng)
    cortex = folded_cortex()
    members = np.flatnonzero(cortex.parcels == parcel)
    if not len(members):
        names = np.unique(cortex.parcels).tolist()
        hint = suggestion(parcel, names) or f" They run from {names[0]} to {names[-1]}."
        raise InputError(f"The example has no parcel {parcel!r}.{hint}")
    gain = helmet_field(cortex.positions, cortex.normals)
    chosen, moments = patch(cortex.positions, members, generator)
    clean = gain[:, chosen] @ moments
    noise_std = noise * np.abs(clean).max()
    b = clean + noise_std * generator.standard_normal(len(clean))
    problem = GroupSparseProblem(gain, b, groups=cortex.parcels, noise_std=noise_std)

    channels = Channels("the example", np.full(len(gain), True))
    lead = LeadField(channels, gain[:, :, None], positions=cortex.positions, unit="A m")
    layout = meg_layout(problem, lead, np.arange(gain.shape[1]), np.zeros(1))
    depth = np.linalg.norm(cortex.positions[chosen], axis=1).mean()
    truth = {
        "true_active": (("parcel",), (problem.dictionary.labels == parcel).astype(np.int8)),
        "true_sources": (("dipole", "xyz"), cortex.positions[chosen]),
        "source_hemisphere": (("source",), np.repeat([0, 1], gain.shape[1] // 2)),
    }
    problem.layout = replace(
        layout,
        constants={**layout.constants, **truth},
        settings={"parcel": parcel, "noise": noise},
        facts={
            "Sources": f"{gain.shape[1]:,} in {len(problem.group_power)} parcels, "
            f"seen by {len(gain)} sensors",
            "Truth": f"{len(chosen)} dipoles in {parcel}, "
            f"{100 * depth:.1f} cm from the head's centre",
            "Noise": f"{noise:.2%} of the largest measurement",
        },
    )
    return problem
