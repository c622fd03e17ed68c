"""Electrical impedance tomography, with the complete electrode model."""

from splitmc.models.eit.imaging import problem
from splitmc.models.eit.paper import example
from splitmc.models.eit.recordings import read_recordings
from splitmc.models.eit.setup_file import read_setup

__all__ = ["example", "problem", "read_recordings", "read_setup"]
