"""Other methods of localisation, each with the settings among which it is tuned."""

import itertools
from functools import cache

import meg_sesame
import mne
import numpy as np
from meg_trials import head
from scipy.spatial import KDTree

PEAK_RADIUS = 0.015
AXES = 100
"""gamma_map gets the data along this many of the lead field's principal axes."""


def _grid(**choices):
    return [dict(zip(choices, one, strict=True)) for one in itertools.product(*choices.values())]


_LINEAR = _grid(factor=(0.01, 0.1, 1.0, 10.0, 100.0), loose=(0.0, 0.2))
SETTINGS = {
    "sLORETA": _LINEAR,
    "dSPM": _LINEAR,
    "mixed_norm": _grid(alpha=(50.0, 25.0, 10.0, 3.0, 1.0, 0.3), n_mxne_iter=(1, 10)),
    "gamma_map": _grid(alpha=(100.0, 30.0, 10.0, 3.0, 1.0, 0.3)),
    "SESAME": _grid(fixed=(True, False), noise=(0.02, 0.05, 0.2)),
}


def localise(method, trial, **setting):
    """The places and the parcels that a method names, best first."""
    if method == "SESAME":
        return _sesame(trial, **setting)
    size = (_linear if method in ("sLORETA", "dSPM") else _sparse)(method, trial, **setting)
    peaks, names = _peaks(size), head().coarse_parcels
    if method in ("sLORETA", "dSPM"):
        return _tree().data[peaks], list(dict.fromkeys(names[peaks]))
    return _centroids(size), _by_sum(size)


@cache
def _tree():
    return KDTree(head().coarse["source_rr"])


@cache
def _fixed():
    return mne.convert_forward_solution(head().coarse, force_fixed=True)


@cache
def _axes():
    gain = head().whiten @ _fixed()["sol"]["data"]
    return np.linalg.svd(gain / np.linalg.norm(gain, axis=0), full_matrices=False)[0][:, :AXES].T


def _peaks(size, most=8):
    """The highest local maxima."""
    order = np.argsort(-size)[: np.count_nonzero(size)]
    near = (_tree().query_ball_point(_tree().data[source], PEAK_RADIUS) for source in order)
    tops = (s for s, around in zip(order, near, strict=True) if size[s] >= size[around].max())
    return list(itertools.islice(tops, most))


def _centroids(size, most=8):
    """The centres of the heaviest clusters of a sparse map."""
    at, places = np.flatnonzero(size), []
    points, size = _tree().data[at], size[at]
    near = np.linalg.norm(points[:, None] - points, axis=2) < PEAK_RADIUS
    while size.any() and len(places) < most:
        taken = size * near[(near @ size * (size > 0)).argmax()]
        places.append(taken @ points / taken.sum())
        size = size - taken
    return np.reshape(places, (-1, 3))


def _by_sum(size):
    names, index = np.unique(head().coarse_parcels, return_inverse=True)
    sums = np.bincount(index, size)
    return list(names[np.argsort(-sums)[: np.count_nonzero(sums)]])


@cache
def _operator(loose):
    h = head()
    return mne.minimum_norm.make_inverse_operator(
        h.info, h.coarse, h.cov, loose=loose, fixed=not loose
    )


@cache
def _prepared(method, lambda2, loose):
    return mne.minimum_norm.prepare_inverse_operator(_operator(loose), 1, lambda2, method)


def _linear(method, trial, factor, loose):
    lambda2 = factor / (trial.snr if trial.snr < 10 else 40) ** 2
    inverse = _prepared(method, lambda2, loose)
    found = mne.minimum_norm.apply_inverse(trial.evoked, inverse, lambda2, method, prepared=True)
    return np.abs(found.data[:, 0])


@cache
def _reduced():
    """The forward solution, its info and a unit covariance, with the axes as channels."""
    names = [head().info.ch_names[i] for i in mne.pick_types(head().info, "grad")[:AXES]]
    forward = mne.pick_channels_forward(head().coarse, names)
    forward["sol"]["data"] = _axes() @ head().whiten @ head().coarse["sol"]["data"]
    forward["_orig_sol"] = forward["sol"]["data"].copy()
    info = mne.create_info(names, 1000, "grad")
    return forward, info, mne.Covariance(np.eye(AXES), names, [], [], 10_000)


def _sparse(method, trial, alpha, **options):
    """The size of the field that each source gives."""
    h, solve = head(), getattr(mne.inverse_sparse, method)
    model = trial.evoked, h.coarse, h.cov
    if method == "gamma_map":
        forward, info, cov = _reduced()
        model = mne.EvokedArray(_axes() @ h.whiten @ trial.evoked.data, info), forward, cov
        options = {"maxit": 500}
    size = np.zeros(h.coarse["nsource"])
    try:
        found = solve(*model, alpha, loose=0, depth=1, **options)
    except Exception as error:
        if "No active dipoles" in str(error):
            return size
        raise
    spaces = zip(h.coarse["src"], found.vertices, strict=True)
    active = np.concatenate([np.isin(space["vertno"], vertices) for space, vertices in spaces])
    fields = h.whiten @ _fixed()["sol"]["data"][:, active]
    size[active] = np.abs(found.data[:, 0]) * np.linalg.norm(fields, axis=0)
    return size


@cache
def prepare_sesame(fixed):
    return meg_sesame.Sesame(_fixed() if fixed else head().coarse)


def _sesame(trial, fixed, **options):
    size, names = np.zeros(head().coarse["nsource"]), head().coarse_parcels
    chance = dict.fromkeys(names, 0.0)
    for weight, at in prepare_sesame(fixed).particles(trial, **options):
        size[at] += weight
        for name in set(names[at]):
            chance[name] += weight
    return _centroids(size), sorted(filter(chance.get, chance), key=chance.get, reverse=True)
