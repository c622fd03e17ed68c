"""Nested lists and dicts of arrays and plain values, as an .npz archive that holds no pickle."""

import json
import warnings
from typing import IO, Any

import numpy as np


def pack(tree: Any, stream: IO[bytes]) -> None:
    """Write `tree`. Numbers keep their type and every bit, and arrays their order in memory."""
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                raise TypeError("a checkpoint cannot hold an array of Python objects")
            name = f"a{len(arrays)}"
            arrays[name] = value
            return {"array" if isinstance(value, np.ndarray) else "scalar": name}
        if isinstance(value, dict):
            return {"dict": {key: plain(item) for key, item in value.items()}}
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    text = json.dumps(plain(tree))
    with warnings.catch_warnings():
        # A name such as σ needs a header that every NumPy in use can read.
        warnings.filterwarnings("ignore", "Stored array in format")
        np.savez(stream, tree=np.frombuffer(text.encode(), np.uint8), **arrays)


def unpack(stream: IO[bytes]) -> Any:
    """The tree that `pack` wrote, with lists for its tuples."""
    with np.load(stream, allow_pickle=False) as arrays:

        def restored(value: Any) -> Any:
            if not isinstance(value, dict):
                return [restored(item) for item in value] if isinstance(value, list) else value
            if "dict" in value:
                return {key: restored(item) for key, item in value["dict"].items()}
            return arrays[value["array"]] if "array" in value else arrays[value["scalar"]][()]

        return restored(json.loads(arrays["tree"].tobytes()))
