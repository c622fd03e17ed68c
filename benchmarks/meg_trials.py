"""Simulated patches on the whole cortex, for methods that see a quarter of its sources."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
import scipy.sparse as sp
from meg_cases import PAPERS_NOISE, files
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.transform import Rotation

from splitmc.models.meg.example import patch

COARSE = 2562  # The first vertices of fsaverage5 are those of fsaverage4.
WIDE, MOVED = 0.012, 0.003
NOISES = {"paper's": None, "SNR 3": 3.0, "SNR 1": 1.0}


class Row(NamedTuple):
    patches: int
    noise: str
    twist: str = ""


ROWS = [
    *(Row(count, noise) for count in (1, 2, 3) for noise in NOISES),
    Row(1, "paper's", "head moved"),
    Row(2, "SNR 3", "head moved"),
    Row(1, "paper's", "wide"),
    Row(2, "SNR 3", "wide"),
]


class Trial(NamedTuple):
    """The patches' centres as sources of the fine cortex, the data, and their SNR."""

    centres: np.ndarray
    evoked: mne.Evoked
    snr: float


class Head:
    """The sample's head. `fine` makes the data, and `coarse` is what the methods get."""

    def __init__(self):
        mne.set_log_level("error")
        paths = files()
        self.info = mne.read_evokeds(paths["evoked"], 0).pick("meg", exclude="bads").info
        self.cov = mne.read_cov(paths["cov"])
        whole = mne.read_forward_solution(paths["forward"], include=self.info.ch_names)
        self.annotations, names = paths["parcels"], list(_names(paths["parcels"]))
        inside = [
            space["vertno"][own[space["vertno"]] != ""]
            for space, own in zip(whole["src"], names, strict=True)
        ]
        few = [vertices[vertices < COARSE] for vertices in inside]
        self.fine, self.coarse = (_restricted(whole, chosen) for chosen in (inside, few))
        mne.add_source_space_distances(self.coarse["src"], dist_limit=0)  # for averaged normals
        self.fine_parcels, self.coarse_parcels = (
            np.concatenate([own[at] for own, at in zip(names, chosen, strict=True)])
            for chosen in (inside, few)
        )
        fixed = mne.convert_forward_solution(self.fine, force_fixed=True)
        self.gain, self.normals = fixed["sol"]["data"].astype(float), fixed["source_nn"]
        self.positions = self.fine["source_rr"]
        self.whiten, _, self.color = mne.cov.compute_whitener(
            self.cov, self.info, pca=True, return_colorer=True
        )
        self._whiten_in_place = mne.cov.compute_whitener(self.cov, self.info)[0]
        self._links = sp.block_diag([_links(space) for space in self.fine["src"]], "csr")
        self._sphere = mne.make_sphere_model(self.positions.mean(axis=0), None)

    def trial(self, row, seed):
        rng = np.random.default_rng([*seed, ROWS.index(row)])
        parcels = rng.choice(np.unique(self.fine_parcels), row.patches, replace=False)
        centres, sources, moments = [], [], []
        for number, parcel in enumerate(parcels):
            members = np.flatnonzero(self.fine_parcels == parcel)
            chosen, own = patch(self.positions, members, rng)
            centres.append(chosen[0])
            if row.twist == "wide" and number == 0:
                chosen = np.flatnonzero(dijkstra(self._links, False, chosen[0], limit=WIDE) < 1)
                own = own.sum() * 4 / len(chosen) * rng.random(len(chosen))
            sources.append(chosen)
            moments.append(own * 0.5 ** rng.random())
        sources, moments = np.concatenate(sources), np.concatenate(moments)
        clean = self.gain[:, sources] @ moments
        if row.twist == "head moved":
            shift = Rotation.random(random_state=rng).apply([MOVED, 0, 0])
            clean += (self._in_sphere(sources, shift) - self._in_sphere(sources, 0)) @ moments
        size = np.linalg.norm(self.whiten @ clean) / np.sqrt(len(self.whiten))
        snr = NOISES[row.noise] or size / PAPERS_NOISE / np.abs(self._whiten_in_place @ clean).max()
        data = clean * snr / size + self.color @ rng.standard_normal(len(self.whiten))
        return Trial(np.array(centres), mne.EvokedArray(data[:, None], self.info), float(snr))

    def _in_sphere(self, sources, shift):
        """A moved head changes the real lead field by as much as it changes a sphere's."""
        info = self.info.copy()
        info["dev_head_t"]["trans"][:3, 3] += shift
        places = {"rr": self.positions[sources], "nn": self.normals[sources]}
        space = mne.setup_volume_source_space(pos=places)
        gain = mne.make_forward_solution(info, None, space, self._sphere)["sol"]["data"]
        return np.einsum("csx,sx->cs", gain.reshape(len(gain), -1, 3), places["nn"])


@cache
def head():
    return Head()


def _names(annotations):
    """Each vertex's parcel, and "" on the medial wall."""
    from nibabel.freesurfer import read_annot

    for path, side in zip(annotations, ("lh", "rh"), strict=True):
        labels, _, names = read_annot(path)
        names = [name.decode() for name in names]
        names = ["" if n in ("Unknown", "Medial_wall") else f"{n}-{side}" for n in names]
        yield np.array([*names, ""])[labels]


def _restricted(forward, vertices):
    kept = mne.SourceEstimate(np.zeros((sum(map(len, vertices)), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, kept)


def _links(space):
    return mne.surface.mesh_dist(space["tris"], space["rr"])[space["vertno"]][:, space["vertno"]]
