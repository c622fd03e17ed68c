"""The places where a patch may lie, and their whitened fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.linalg.graphs import divided
from splitmc.problems.patches import neighbours
from splitmc.problems.patches.shapes import BLUR, CUT, SHAPES, Sources

_SAMPLE = 3000
_NEGLIGIBLE = 1e-4  # the share of a usual field's power that may be left to the noise
_NEAR, _FITTED = 48, 16


@dataclass(frozen=True)
class Surface:
    """The lengths of a mesh's edges, as a sparse matrix, and each source's vertex in it, or −1."""

    edges: Any
    vertex_of: Indices


class SourceSpace:
    """Sources with their fields, in the principal axes of those fields.

    Args:
        gain: (channel, source, 1) for moments along the normals, or (channel, source, 3).
        whiten: (datum, channel).
        positions: In m. Without them a patch is a single source.
        normals: Zero for a source whose moment is free, and None if all are.
        loose: The variance of a moment across its normal, where that along it is 1.

    Attributes:
        axes: (datum, axis), orthonormal. The fields in `sources` have only the first few.
        spectrum: The share of a usual field's power along each axis.
        unit: The moment that counts as 1 in `sources`.
        strength: The power of each source's fields for that moment, which is usually about 1.
        probe: One mixture of the fields, by which a resumed run knows them.
        placed: Whether there are positions.
        directed: Whether moments have a direction. Otherwise they all count as along x.
    """

    def __init__(
        self,
        gain: np.ndarray,
        whiten: Array,
        positions: Array | None = None,
        normals: Array | None = None,
        surface: Surface | None = None,
        loose: float = 0.0,
    ) -> None:
        count, self.placed, self.directed = gain.shape[1], positions is not None, gain.shape[2] == 3
        if normals is None or not self.directed:
            normals = np.tile([float(not self.directed), 0.0, 0.0], (count, 1))
        normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)

        sample = np.tensordot(whiten, gain[:, :: -(-count // _SAMPLE)], 1)
        self.probe = sample.reshape(len(sample), -1) @ np.cos(np.arange(sample[0].size))
        power = np.einsum("dsx,dsx->s", sample, sample)
        if not power.any():
            raise InputError("The sources give no field in these data. Check the forward model.")
        self.unit = float(np.median(power[power > 0]) ** -0.5)
        sample = (sample[:, power > 0] / np.sqrt(power[power > 0, None])).reshape(len(whiten), -1)
        values, axes = np.linalg.eigh(sample @ sample.T)
        self.axes, self.spectrum = axes[:, ::-1].copy(), np.maximum(values[::-1], 0) / values.sum()
        kept = 1 + int(np.searchsorted(np.cumsum(self.spectrum), 1 - _NEGLIGIBLE))
        onto = (self.unit * whiten.T @ self.axes[:, :kept]).astype(gain.dtype)
        fields = np.ascontiguousarray(np.tensordot(gain, onto, (0, 0)), dtype=np.float32)
        self.strength = np.einsum("sxd,sxd->s", fields, fields).astype(np.float64)
        along, free = fields[:, 0].copy(), np.empty((0, 3, fields.shape[2]), np.float32)
        if self.directed:
            along, free = np.einsum("sxd,sx->sd", fields, normals.astype(np.float32)), fields

        if positions is None:
            positions = np.outer(np.arange(count), [1.0, 0.0, 0.0])
        positions = np.ascontiguousarray(positions, dtype=np.float64)
        distance, near = neighbours.nearest(positions, _NEAR)
        spacing = np.sqrt(np.mean(distance[:, :6] ** 2, axis=1) * 1.2) * self.placed
        off = np.full(count, self.placed) if surface is None else surface.vertex_of < 0
        links = [neighbours.space_links(positions, off, normals if self.directed else along)]
        if surface is not None and not off.all():
            links.append(divided(surface.edges, surface.vertex_of)[2])
        members = neighbours.members_within(
            links, CUT * np.maximum(SHAPES[:, 0].max(), BLUR * spacing)
        )
        slopes = _slopes(positions, near[:, : _FITTED if self.placed and self.directed else 0])
        self.sources = Sources(
            along,
            free.reshape(-1, along.shape[1]),
            np.ascontiguousarray(normals, dtype=np.float64),
            float(loose),
            positions,
            spacing,
            *members,
            near.astype(np.int32),
            slopes,
        )

    def __len__(self) -> int:
        return len(self.sources.along)


def _slopes(positions: Array, near: Indices) -> np.ndarray:
    """The least-squares gradient over the near sources, damped across a flat neighbourhood."""
    if not near.size:
        return np.empty((len(near), 3, 0), np.float32)
    offsets = positions[near] - positions[near].mean(axis=1, keepdims=True)
    offsets = offsets.transpose(0, 2, 1)
    spread = offsets @ offsets.transpose(0, 2, 1)
    spread += np.eye(3) * (0.01 * np.trace(spread, axis1=1, axis2=2) + 1e-12)[:, None, None]
    return np.ascontiguousarray(np.linalg.solve(spread, offsets), dtype=np.float32)
