"""Loading and checking in one call, for an array of any shape."""

from splitmc.files.arrays import dense_numbers, load


def read_array(source, *, what, missing=False, prefer=()):
    return dense_numbers(load(source, what, prefer), f"{source} ({what})", missing=missing)
