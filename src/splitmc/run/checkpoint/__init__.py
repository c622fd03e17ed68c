"""What survives a kill: the folder RUN.nc.checkpoint, and the chains' states inside a result."""

from splitmc.run.checkpoint.folder import Folder
from splitmc.run.checkpoint.saver import Checkpoint
from splitmc.run.checkpoint.state import last_checkpoint, saved_record

__all__ = ["Checkpoint", "Folder", "last_checkpoint", "saved_record"]
