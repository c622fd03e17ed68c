"""What an EIT measurement is, in SI units: the tank, the protocol and the voltages."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.solid.tank import SolidTank


@dataclass(frozen=True, eq=False)
class Tank:
    """A plane domain with electrodes on its boundary.

    Attributes:
        boundary: The wall, in m.
        centres: (L,), each electrode's centre as an arc length along `boundary`.
        widths: (L,), in m.
        depth: The liquid's depth in m. Where it is unknown, conductivities are per sheet, in S.
        contact_impedance: (L,), in ohm m² (ohm m where the depth is unknown). None to fit it.
        mesh: The user's own (nodes, triangles), whose outer loop is `boundary`.
        subject: "body", "tank", or None where it is not stated. A body is seen from the feet, with
            its front at +y and its right at −x.
    """

    boundary: Boundary
    centres: Array
    widths: Array
    depth: float | None = None
    contact_impedance: Array | None = None
    mesh: tuple[Array, Indices] | None = None
    subject: str | None = None

    def __post_init__(self) -> None:
        length, gaps, order = self.boundary.length, self.gaps, self.order
        if gaps.min() <= 1e-5 * length:
            k = int(gaps.argmin())
            first, second = sorted([order[k] + 1, order[(k + 1) % len(order)] + 1])
            raise InputError(
                f"Electrodes {first} and {second} overlap or touch: the boundary is {length:.4g} m "
                f"long, and holds {len(order)} electrodes of width {self.widths[order[k]]:.4g} m. "
                "Check their width (in m) and their places."
            )

    @property
    def count(self) -> int:
        return len(self.centres)

    @property
    def places(self) -> Array:
        """(L, 2), the electrodes' centres."""
        return self.boundary.point(self.centres)

    @property
    def order(self) -> Indices:
        """The electrodes along `boundary`."""
        return np.argsort(self.centres % self.boundary.length)

    @property
    def gaps(self) -> Array:
        """(L,), the bare wall after each electrode, in their `order`."""
        length, order = self.boundary.length, self.order
        centres, widths = self.centres[order] % length, self.widths[order]
        return np.diff(centres, append=centres[0] + length) - (widths + np.roll(widths, -1)) / 2

    @property
    def ends(self) -> Array:
        """(L, 2), the arc lengths at which each electrode starts and stops."""
        return self.centres[:, None] + self.widths[:, None] * np.array([-0.5, 0.5])

    @property
    def electrode_points(self) -> Array:
        """(L, point, 2), along each electrode."""
        return self.boundary.point(np.linspace(self.ends[:, 0], self.ends[:, 1], 7, axis=1))

    def wall_distances(self, points: Array) -> Array:
        return self.boundary.distances(points)


AnyTank = Tank | SolidTank


@dataclass(frozen=True, eq=False)
class Recording:
    """One frame: voltages = measurements.T @ U, for the electrode potentials U of each pattern.

    A column of `measurements` that does not sum to zero is read against a ground, which is
    unknown and may change from pattern to pattern.

    Attributes:
        currents: (L, P), in A. Each column sums to zero.
        measurements: (L, M), the weights of the electrodes in each measurement.
        voltages: (M, P), in V, and NaN where a measurement was not made.
        name: What to call the frame in file names.
        source: Its file and place there, for messages.
        time: In s from the first frame of its file, or None where the rate is unknown.
        notes: Sentences for the user about the file, the same on each of its frames.
        magnitudes: Whether the voltages are known to have lost their signs.
    """

    tank: AnyTank
    currents: Array
    measurements: Array
    voltages: Array
    name: str = "voltages"
    source: str = "the frame"
    time: float | None = None
    notes: tuple[str, ...] = ()
    magnitudes: bool = False

    @property
    def made(self) -> Mask:
        """(M, P), the measurements that have a voltage."""
        return ~np.isnan(self.voltages)
