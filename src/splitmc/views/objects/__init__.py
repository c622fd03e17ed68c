"""The objects that a run has found, for the view of any model."""
