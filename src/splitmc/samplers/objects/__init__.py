"""Sampling objects, their number included."""
