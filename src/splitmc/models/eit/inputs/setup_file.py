"""The TOML file that describes a tank, its electrodes and its protocol."""

from splitmc.files.paths import PathLike, existing_file
from splitmc.files.toml import read_sections
from splitmc.models.eit.inputs.measurement_section import (
    PROTOCOL_KEYS,
    read_protocols,
    voltage_unit,
)
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.tank_sections import DOMAIN_KEYS, ELECTRODE_KEYS, read_tank

_KEYS = {
    "domain": DOMAIN_KEYS,
    "electrodes": ELECTRODE_KEYS,
    "measurement": (*PROTOCOL_KEYS, "frame_rate", "frequency", "magnitudes"),
}


def read_setup(path: PathLike) -> Setup:
    """Read a set-up file. Paths in it are relative to it."""
    sections = read_sections(existing_file(path, "set-up file"), _KEYS, optional=["measurement"])
    tank = read_tank(sections["domain"], sections["electrodes"])
    measurement = sections["measurement"]
    protocols = read_protocols(measurement, tank.count)
    files = tuple(sorted(file for section in sections.values() for file in section.files))
    rate, frequency = (
        measurement.number(key, positive=True) if key in measurement else None
        for key in ("frame_rate", "frequency")
    )
    magnitudes = measurement.flag("magnitudes")
    return Setup(tank, protocols, voltage_unit(measurement), files, rate, frequency, magnitudes)
