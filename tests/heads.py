"""A small head, made with MNE: two hemispheres, 60 MEG and 12 EEG channels, and eight parcels."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pytest
from nibabel import freesurfer, gifti
from scipy.spatial import ConvexHull

VERTICES = 300
NAMES = ["Unknown", "front", "back", "top", "low", "Medial_wall"]
ACTIVE, TRIALS = "back-lh", 9
TIMES = np.arange(-60, 60) / 500


def spiral(count, lowest=-1.0):
    height = 1 - (1 - lowest) * (np.arange(count) + 0.5) / count
    turn, ring = 2.39996 * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def vertex_labels():
    """An index into NAMES for each vertex, and −1 for a few."""
    x, y, z = spiral(VERTICES).T
    labels = np.select([x > 0.9, x < -0.9, y > 0.5, y < -0.5, z > 0], [0, 5, 1, 2, 3], 4)
    labels[::50] = -1
    return labels


def write_annot(path, labels=None, names=NAMES):
    colours = np.array([[10 * i + 5, 7, 9, 0] for i in range(len(names))])
    freesurfer.write_annot(path, vertex_labels() if labels is None else labels, colours, names)
    return path


def write_gifti(path, structure):
    image = gifti.GiftiImage(meta=gifti.GiftiMetaData(AnatomicalStructurePrimary=structure))
    for index, name in enumerate(NAMES):
        image.labeltable.labels.append(gifti.GiftiLabel(key=100 + index))
        image.labeltable.labels[-1].label = name
    values = (100 + vertex_labels()).astype(np.int32)
    image.add_gifti_data_array(gifti.GiftiDataArray(values, "NIFTI_INTENT_LABEL"))
    image.to_filename(path)
    return path


def sensors(mne):
    kinds = ["mag"] * 20 + ["grad"] * 40 + ["eeg"] * 12 + ["stim"]
    info = mne.create_info([f"{kind} {i}" for i, kind in enumerate(kinds)], 500, kinds)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for i, normal in enumerate(np.vstack([spiral(20, -0.3)] * 3)):
        east = np.cross([0, 0, 1], normal) / np.hypot(*normal[:2])
        east = np.cross(normal, east) if i >= 40 else east
        info["chs"][i]["loc"][:] = [*0.11 * normal, *east, *np.cross(normal, east), *normal]
    for channel, normal in zip(info["chs"][60:], spiral(12, 0), strict=False):
        channel["loc"][:] = [*0.09 * normal, *[0] * 9]
    return info


def ball(count):
    """Points on the unit sphere, and triangles that face outward."""
    unit = spiral(count)
    triangles = ConvexHull(unit).simplices
    inward = np.linalg.det(unit[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return unit, triangles


def records(**fields):
    """A MATLAB struct array."""
    rows = list(zip(*fields.values(), strict=True))
    array = np.empty(len(rows), dtype=[(name, "O") for name in fields])
    for index, row in enumerate(rows):
        array[index] = row
    return array


def source_space(mne):
    """Decimated, with the patch of vertices that each source stands for."""
    unit, triangles = ball(VERTICES)
    with TemporaryDirectory() as folder:
        (surf := Path(folder, "head", "surf")).mkdir(parents=True)
        for side, x in (("lh", -30), ("rh", 30)):
            white = unit * [22, 50, 35] + [x, 0, 15]
            freesurfer.write_geometry(surf / f"{side}.white", white, triangles)
            freesurfer.write_geometry(surf / f"{side}.sphere", 100 * unit, triangles)
        return mne.setup_source_space("head", "oct3", subjects_dir=folder, add_dist="patch")


@cache
def head():
    """forward, cov, and two conditions in `evokeds`. In the first, ACTIVE peaks at 60 ms."""
    mne, rng = pytest.importorskip("mne"), np.random.default_rng(0)
    with mne.use_log_level("error"):
        info = sensors(mne)
        sphere = mne.make_sphere_model((0, 0, 0), 0.09, relative_radii=(0.9, 1), sigmas=(1, 0.5))
        forward = mne.make_forward_solution(info, None, source_space(mne), sphere)
        fixed = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
        spread = np.repeat([2e-13, 4e-12, 3e-6], [20, 40, 12])
        root = spread[:, None] * (np.eye(72) + 0.05 * rng.standard_normal((72, 72)))
        cov = mne.Covariance(root @ root.T, info.ch_names[:72], [], [], 5000)
        sources = np.flatnonzero(vertex_labels()[forward["src"][0]["vertno"]] == 2)[:3]
        course = 1e-7 * np.exp(-(((TIMES - 0.06) / 0.02) ** 2))
        evokeds = []
        for name, strength in (("Left Touch", 1), ("Rest", 0)):
            data = root @ rng.standard_normal((72, len(TIMES))) / np.sqrt(TRIALS)
            data += strength * np.outer(fixed[:, sources].sum(axis=1), course)
            data = np.vstack([data + 5 * spread[:, None], 0 * TIMES])
            evokeds.append(mne.EvokedArray(data, info, TIMES[0], name, TRIALS))
    return SimpleNamespace(
        mne=mne, info=info, forward=forward, fixed=fixed, cov=cov, evokeds=evokeds, course=course
    )


def write_files(folder, suffix=".fif"):
    """The head's files, as the keyword arguments of a Study."""
    made = head()
    files = {
        role: folder / f"tête 1-{kind}{suffix}"
        for role, kind in (("forward", "fwd"), ("evoked", "ave"), ("cov", "cov"))
    }
    made.forward.save(files["forward"], verbose="error")
    made.mne.write_evokeds(files["evoked"], made.evokeds, verbose="error")
    made.cov.save(files["cov"], verbose="error")
    return files | {"parcels": [write_annot(folder / f"{h}.atlas.annot") for h in ("lh", "rh")]}
