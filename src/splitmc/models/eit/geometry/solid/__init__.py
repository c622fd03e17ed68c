"""Tanks and bodies in three dimensions: their shapes, their electrodes and their meshes."""
