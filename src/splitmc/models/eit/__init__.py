"""Electrical impedance tomography, with the complete electrode model."""

from splitmc.models.eit.imaging import problem
from splitmc.models.eit.inputs.recordings import read_recordings
from splitmc.models.eit.inputs.setup_file import read_setup
from splitmc.models.eit.paper import example
from splitmc.models.eit.recording.building import series

__all__ = ["example", "problem", "read_recordings", "read_setup", "series"]
