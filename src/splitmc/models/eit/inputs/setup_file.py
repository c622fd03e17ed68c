"""The TOML file that describes a tank, its electrodes and its protocol."""

from dataclasses import replace
from pathlib import Path

from splitmc.errors import InputError
from splitmc.files.paths import PathLike, existing_file, split_source
from splitmc.files.toml import Section, read_sections
from splitmc.models.eit.inputs.eidors import is_eidors, read_eidors
from splitmc.models.eit.inputs.measurement_section import (
    PROTOCOL_KEYS,
    current_unit,
    read_protocols,
    voltage_unit,
)
from splitmc.models.eit.inputs.protocols import Protocol
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.tank_sections import DOMAIN_KEYS, ELECTRODE_KEYS, read_tank

_SIZES = ("amplitude", "current_unit", "voltage_unit")
_KEYS = {
    "domain": DOMAIN_KEYS,
    "electrodes": ELECTRODE_KEYS,
    "measurement": (*PROTOCOL_KEYS, "frame_rate", "frequency", "magnitudes"),
}


def as_setup(setup: Setup | PathLike | None) -> Setup | None:
    """Read it, if it is a file's name."""
    return setup if setup is None or isinstance(setup, Setup) else read_setup(setup)


def read_setup(path: PathLike) -> Setup:
    """Read a set-up file, in which paths are relative to it, or else a model of EIDORS."""
    if is_eidors(path):
        file = existing_file(split_source(path)[0], "set-up file")
        sections = {name: Section(file, name, {}) for name in _KEYS}
        sections["domain"].values["mesh"] = Path(path).name
    else:
        file = existing_file(path, "set-up file")
        sections = read_sections(file, _KEYS, optional=["electrodes", "measurement"])
    domain, electrodes, measurement = (sections[name] for name in _KEYS)
    model = None
    if "mesh" in domain and is_eidors(domain.source("mesh")):
        model = read_eidors(domain.source("mesh"))
    if not (electrodes.values or (model and model.electrodes)):
        raise InputError(
            f"{path} has no section [electrodes]. Add one."
            + " The model brings no electrodes, so name it as the mesh in a set-up file."
            * bool(model)
        )
    tank, select = read_tank(domain, electrodes, model), None
    protocols: tuple[Protocol, ...]
    if model and model.protocol and not {*measurement.values} & {*PROTOCOL_KEYS} - {*_SIZES}:
        if len(model.protocol.currents) != tank.count:
            raise electrodes.error(
                f"there are {tank.count}, but the model's stimulation is for "
                f"{len(model.protocol.currents)}. Give the patterns under [measurement]."
            )
        currents = model.protocol.currents
        if "amplitude" in measurement:
            currents = (
                currents / abs(currents).max() * measurement.number("amplitude", positive=True)
            )
        currents = currents * current_unit(measurement)
        protocols, select = (replace(model.protocol, currents=currents),), model.select
    else:
        protocols = read_protocols(measurement, tank.count)
    files = tuple(sorted(file for section in sections.values() for file in section.files))
    rate, frequency = (
        measurement.number(key, positive=True) if key in measurement else None
        for key in ("frame_rate", "frequency")
    )
    magnitudes = measurement.flag("magnitudes")
    unit = voltage_unit(measurement)
    return Setup(tank, protocols, unit, files, rate, frequency, magnitudes, select)
