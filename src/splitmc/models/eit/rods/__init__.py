"""Solid objects in a round tank, solved on their outlines with no mesh."""
