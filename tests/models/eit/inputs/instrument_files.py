"""Instruments' files, written here from a simulated tank."""

import struct

import numpy as np
from numpy.testing import assert_allclose
from tanks import SimulatedTank, disc, pair_patterns, undriven

ADJACENT = pair_patterns(16)
QUIET = undriven(ADJACENT, ADJACENT)
NAME = "Erika_Mustermann"
TANK = SimulatedTank(disc(0.15), np.arange(16) * 22.5, 0.02, across=20)
# The potentials are OHMS @ currents.
OHMS = TANK.potentials(np.eye(16) - 1 / 16, [(0.06, 0.03, 0.04, 0.1)])
GROWTH = np.array([1, 1.01, 1.02])


def rotating(current):
    """Drive k, k + 1, and measure from the next two electrodes on."""
    u = OHMS @ ADJACENT * current
    return np.array(
        [u[(k + j + 1) % 16, k] - u[(k + j) % 16, k] for k in range(16) for j in range(2, 15)]
    )


def goemf(current=0.004, growth=GROWTH):
    frames = np.zeros((len(growth), 256), "<f4")
    frames[:, :208] = np.outer(growth, rotating(current))
    frames[:, 208:224] = current / 0.00512
    return frames


def draeger(growth=GROWTH, version=51, amplitude="Amplitude [uA]:   7000\r\n"):
    header = (
        f"\r\n---Draeger EIT-Software---\r\nPatient: {NAME}\r\nDate: 17.03.1961\r\n"
        f"Framerate [Hz]:    50\r\n{amplitude}"
    ).encode()
    numbers = np.ones((len(growth), 601)) * 30
    numbers[:, 2:210] = (np.outer(growth, rotating(0.007)) + 30 * 0.00019607) / 0.00098242
    frames = b"".join(row[1:].tobytes() + NAME.encode().ljust(695) for row in numbers)
    return struct.pack("<3I", version, 12 + len(header), 0) + header + b"**\r\n\r\n\r\n" + frames


def sciospec(
    factor=1.0, *, skip=0, second=0.0, length=18, mode=1, meters=None, first=1, listed=16, count=1
):
    """32 channels; the 16 from `first` on are electrodes. Frequency k has k times the volts."""
    lines = [
        length,
        2,
        f"{NAME}_00001",
        f"1961.03.17. 23:59:{second:06.3f}",
        1e3,
        1e3 * 10 ** (count - 1),
    ]
    lines += [1, count, 0.002, 20.0, 0.0, 1.0, 1, mode, 1, 1]
    for key, last in (("", first + listed), ("IndependentFromInjectionPattern", 33)):
        numbers = range(1 if key else first, last)
        lines.append(f"MeasurementChannels{key}: {','.join(map(str, numbers))}")
    lines = lines[:length] if length > 9 else [9, *lines[2:10]]
    for k, pattern in enumerate(pair_patterns(16, skip).T):
        lines.append(f"{first + k} {first + (k + skip + 1) % 16}")
        u = OHMS @ pattern * 0.002 * factor
        channels = np.full(32, 9.0, dtype=complex)
        for frequency in range(1, count + 1):
            channels[first - 1 : first + 15] = frequency * (u if meters is None else meters.T @ u)
            lines.append("\t".join(f"{c.real:.12E}\t{c.imag:.12E}" for c in channels))
    return "".join(f"{line}\r\n" for line in lines)


WHOLE = sciospec()


def assert_tank(frames, growth=GROWTH, made=QUIET):
    """The frames' own currents and measurements give their voltages, in SI units."""
    assert len(frames) == len(growth)
    for frame, factor in zip(frames, growth, strict=True):
        expected = factor * frame.measurements.T @ OHMS @ frame.currents
        assert_allclose(frame.voltages, np.where(made, expected, np.nan), rtol=1e-5, atol=1e-12)
        assert frame.currents is frames[0].currents
        assert frame.measurements is frames[0].measurements
        assert frame.notes == frames[0].notes
