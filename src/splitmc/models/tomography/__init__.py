"""Ray tomography."""
