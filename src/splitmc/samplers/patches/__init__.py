"""An unknown number of patches, with their amplitudes integrated out."""
