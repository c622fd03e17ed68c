"""What a user sees of a run, in a form that JSON holds.

`make_format_1.py` records these readings with the release, and the tests take them again.
"""

import csv
import hashlib
import html
import re

import meshio
import nibabel
import numpy as np
import scipy.io

DRAWN = ("posterior", "sample_stats", "source_draws")


def checksum(data):
    return hashlib.sha256(data).hexdigest()[:16]


def digest(values):
    """The shape and kind of an array, with its text, or with sums and a few of its numbers."""
    values = np.asarray(values)
    if values.dtype.kind in "OUS":
        return {"shape": list(values.shape), "text": [str(v) for v in values.ravel()]}
    flat = values.ravel().astype(float)
    known = np.nan_to_num(flat)
    # The weights make a sum depend on the order. Being positive, they cancel nothing.
    weights = 1.5 + np.cos(np.arange(flat.size))
    places = np.unique((np.array([0, 0.31, 0.53, 0.999]) * flat.size).astype(int))
    return {
        "shape": list(values.shape),
        "kind": values.dtype.kind,
        "nan": int(np.isnan(flat).sum()),
        "sums": [float(np.abs(known).sum()), float(known.sum()), float(known @ weights)],
        "entries": known[places[: flat.size]].tolist(),
    }


def groups_of(run):
    """The datasets of an `InferenceData` or a `DataTree`."""
    if hasattr(run, "children"):
        return {name: node.to_dataset() for name, node in run.children.items()}
    return {name: run[name] for name in run.groups()}


def plain(attrs):
    return {name: np.asarray(value).tolist() for name, value in attrs.items()}


def contents(run):
    """Every attribute and variable. Stored draws are read, not computed, so their bits count."""
    found = {"attrs": plain(run.attrs)}
    for title, group in groups_of(run).items():
        found[f"{title} attrs"] = plain(group.attrs)
        for name, variable in group.variables.items():
            entry = {"dims": list(variable.dims), "attrs": plain(variable.attrs)}
            entry |= digest(variable.values)
            if title in DRAWN and name in group.data_vars:
                entry["bits"] = checksum(variable.values.astype("<f8").tobytes())
            found[f"{title}/{name}"] = entry
    return found


def first_new_draw(run, start):
    """In each chain, the first stored draw from number `start` on."""
    posterior = groups_of(run)["posterior"].sel(draw=slice(start, None)).isel(draw=0)
    return {name: digest(values) for name, values in posterior.data_vars.items()}


def page(path):
    text = path.read_text("utf-8")
    headings = re.findall(r"<h[23]>(.*?)</h[23]>", text)
    return {"headings": [html.unescape(h) for h in headings], "pictures": text.count("<img ")}


def exported(path):
    """The arrays in an exported file, as the program that it is meant for reads them."""
    return {name: digest(values) for name, values in _READERS[path.suffix](path).items()}


def _npz(path):
    with np.load(path) as arrays:
        return dict(arrays)


def _mat(path):
    arrays = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
    text = np.vectorize(lambda cell: cell.item(), otypes=[object])
    return {k: text(v) if v.dtype == object else v for k, v in arrays.items()}


def _vtu(path):
    mesh = meshio.read(path)
    cells = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    return {"points": mesh.points, **mesh.cells_dict, **mesh.point_data, **cells}


def _csv(path):
    with path.open(encoding="utf-8", newline="") as stream:
        head, *rows = csv.reader(stream)
    columns = dict(zip(head, np.transpose(rows), strict=True))
    return {k: v if k == "name" else v.astype(float) for k, v in columns.items()}


def _stc(path):
    data = path.read_bytes()
    floats, counts = np.frombuffer(data, ">f4"), np.frombuffer(data, ">u4")
    end = 3 + counts[2]
    values = floats[end + 1 :].reshape(counts[end], counts[2])
    return {"milliseconds": floats[:2], "vertices": counts[3:end], "values": values}


def _gifti(path):
    maps = nibabel.load(path).darrays
    return {f"{m.meta['Name']} {m.meta['AnatomicalStructurePrimary']}": m.data for m in maps}


_READERS = {".npz": _npz, ".mat": _mat, ".vtu": _vtu, ".csv": _csv, ".stc": _stc, ".gii": _gifti}
