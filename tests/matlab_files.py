"""MATLAB files with what SciPy cannot write: objects, either byte order, and version 7.3.

A dict is a struct, a list is a cell, and a tuple of dicts is a struct array.
"""

import struct
import zlib
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import scipy.sparse as sp


@dataclass
class Object:
    """An object as MATLAB saves it. "inline" stands for the classes from before `classdef`."""

    kind: str
    empty: bool = False


@dataclass
class Declared:
    """An array of this shape that has no values."""

    shape: tuple


REFERENCE = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4").T  # to an object's contents


def save_v7(path, variables, compress=True, order="<"):
    def element(kind, data):
        if 0 < len(data) <= 4:
            return struct.pack(f"{order}I", len(data) << 16 | kind) + data.ljust(4, b"\0")
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def numbers(kind, code, values):
        return element(kind, np.asarray(values, order + code).tobytes("F"))

    def word(text):
        return element(1, text.encode())

    def fields(*records):
        names = "".join(name.ljust(32, "\0") for name in records[0])
        values = (matrix(value) for record in records for value in record.values())
        return numbers(5, "i4", 32) + word(names) + b"".join(values)

    def contents(value):
        match value:
            case Object("function_handle", True):
                return 16, (0, 0), b""
            case Object("function_handle"):
                return 16, (1, 1), matrix({"function": "@(x)x", "workspace": Object("workspace")})
            case Object("inline"):
                return 3, (1, 1), word("inline") + fields({"numArgs": 1.0})
            case Object(kind):
                return 17, None, word("MCOS") + word(kind) + matrix(REFERENCE)
            case Declared(shape):
                return 6, shape, b""
            case dict():
                return 2, (1, 1), fields(value)
            case tuple():
                return 2, (1, len(value)), fields(*value)
            case list():
                return 1, (1, len(value)), b"".join(map(matrix, value))
            case str():
                codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
                return 4, (1, len(codes)), numbers(17, "u2", codes)
        if value is REFERENCE:
            return 13, value.shape, numbers(6, "u4", value)
        return 6, np.atleast_2d(value).shape, numbers(9, "f8", value)

    def matrix(value, name=""):
        kind, shape, data = contents(value)
        sides = numbers(5, "i4", shape) if shape else b""
        return element(14, numbers(6, "u4", [kind, 0]) + sides + word(name) + data)

    with open(path, "wb") as stream:
        stream.write(b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49))
        # The contents of all objects follow, as an array with no name.
        for name, value in [*variables.items(), ("", np.ones(8))]:
            data = matrix(value, name)
            if compress:
                data = zlib.compress(data)
                data = struct.pack(f"{order}II", 15, len(data)) + data
            stream.write(data)


def save_v73(path, variables):
    """MATLAB's HDF5 layout: a 512-byte preface, reversed axes, and groups for sparse matrices."""

    def references(group, name, values):
        store = group.file.require_group("#refs#")
        links = [
            [put(store, f"{group.name}/{name}/{k}".replace("/", "_"), value).ref]
            for k, value in enumerate(values)
        ]
        group[name] = np.array(links, h5py.ref_dtype)

    def put(group, name, value):
        attrs = {}
        if isinstance(value, Object):
            decode = {"function_handle": 1, "inline": 2}.get(value.kind, 3)
            put(group, name, {"numArgs": 1.0} if decode < 3 and not value.empty else REFERENCE)
            mark = {"empty": 1} if value.empty else {"object_decode": decode}
            attrs = {"class": np.bytes_(value.kind), **mark}
        elif isinstance(value, Declared):
            group.create_dataset(name, value.shape, chunks=(10, 10), dtype="f8")
        elif isinstance(value, dict):
            inner = group.create_group(name)
            for key, field in value.items():
                put(inner, key, field)
        elif isinstance(value, tuple):
            inner = group.create_group(name)
            for key in value[0]:
                references(inner, key, [record[key] for record in value])
        elif isinstance(value, list):
            references(group, name, value)
            attrs = {"class": np.bytes_("cell")}
        elif sp.issparse(value):
            matrix, inner = sp.csc_array(value), group.create_group(name)
            attrs = {"sparse": np.uint64(matrix.shape[0])}
            inner["jc"] = matrix.indptr.astype("u8")
            if matrix.nnz:
                inner["data"], inner["ir"] = matrix.data, matrix.indices.astype("u8")
        elif isinstance(value, str):
            group[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            attrs = {"class": np.bytes_("char")}
        elif np.iscomplexobj(value):
            group[name] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
        else:
            group[name] = np.atleast_2d(value).T
        group[name].attrs.update({f"MATLAB_{key}": mark for key, mark in attrs.items()})
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "v7": save_v7,
    "v7 plain": partial(save_v7, compress=False),
    "v7 big-endian": partial(save_v7, order=">"),
    "v7.3": save_v73,
}
