"""MEG and EEG: which parcels of the cortex are active."""

from splitmc.models.meg.example import patch_example
from splitmc.models.meg.study import Study

__all__ = ["Study", "patch_example"]
