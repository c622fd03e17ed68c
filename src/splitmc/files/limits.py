"""Limits on sizes, checked against a file's header before memory is taken."""

import math
from collections.abc import Sequence
from pathlib import Path

from splitmc.errors import InputError, told_apart

MAX_VALUES = 500_000_000  # 4 GB as float64
MAX_SPARSE_SIDE = 100_000_000
MAX_TEXT_BYTES = 500_000_000


def shape_text(shape: Sequence[int]) -> str:
    """Return a shape as messages print it: 16 x 79."""
    return " x ".join(str(side) for side in shape) or "1"


def check_dense(shape: Sequence[int], where: object) -> None:
    """Refuse an array of more than MAX_VALUES numbers."""
    if math.prod(int(side) for side in shape) > MAX_VALUES:
        raise InputError(
            f"{where} declares {shape_text(shape)} values, above the limit of {MAX_VALUES:,}. "
            "If the file is not damaged, save a smaller part of it, or a sparse matrix."
        )


def check_sparse(shape: Sequence[int], where: object) -> None:
    """Refuse a sparse matrix whose row pointers alone would fill the memory."""
    if max(shape) > MAX_SPARSE_SIDE:
        raise InputError(
            f"{where} declares a sparse matrix of {shape_text(shape)}, above the limit of "
            f"{MAX_SPARSE_SIDE:,} rows or columns. Check that the file is not damaged."
        )


def check_bytes(path: Path, limit: int, remedy: str) -> None:
    """Refuse a file of more than `limit` bytes."""
    if (size := path.stat().st_size) > limit:
        found, most = told_apart(size / 1e6, limit / 1e6)
        raise InputError(
            f"{path} has {found} MB, above the limit of {most} MB for such a file. {remedy}"
        )
