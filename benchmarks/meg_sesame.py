"""SESAME (Sommariva and Sorrentino, 2014), from the package `sesameeg`.

As shipped it takes minutes for a trial. So the many trials of accuracy give it quicker routines for
the same likelihood and the same copies, which leave its algorithm and random numbers as they are.
"""

import io
import math
import sys
from contextlib import ExitStack, redirect_stdout
from types import SimpleNamespace
from unittest.mock import MagicMock, patch

import mne
import numpy as np
from meg_trials import head
from scipy.linalg import lapack


class Sesame:
    def __init__(self, forward):
        sys.modules["sesameeg.viz"] = MagicMock()  # Its pictures would need Qt.
        np.in1d = np.isin  # noqa: NPY201 - It calls a name that NumPy has dropped.
        from sesameeg.mne import prepare_sesame

        h = head()
        blank = mne.EvokedArray(h.color @ np.ones((len(h.whiten), 1)), h.info)
        with redirect_stdout(io.StringIO()):
            self._made = prepare_sesame(forward, blank, noise_cov=h.cov, n_parts=2)
        self._gain = np.asfortranarray(h.whiten @ forward["sol"]["data"])

    def particles(self, trial, noise, hastened=True):
        """The weight and the sources of each.

        `noise` is its noise level as a share of the largest datum, but at least the true one.
        """
        import sesameeg

        made, data = self._made, head().whiten @ trial.evoked.data
        np.random.seed(trial.centres[0])  # noqa: NPY002
        with _hastened(hastened), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            run = sesameeg.Sesame(
                made.source_space,
                self._gain,
                data,
                n_matrix=made.neigh,
                np_matrix=made.neigh_p,
                noise_std=max(1.0, noise * float(np.abs(data).max())),
                fixed_ori=made.fixed_ori,
                lam=2.0,  # the trials' mean count
            )
            run.apply_sesame(estimate_dip_mom=False)
        weights, particles = np.exp(run.posterior.logweights), run.posterior.particles
        return [(w, [d.loc for d in p.dipoles]) for w, p in zip(weights, particles, strict=True)]


def _hastened(wanted):
    from sesameeg import particles, sesame

    stack, kind = ExitStack(), particles.Particle
    changes = [
        (kind, "compute_loglikelihood_unit", _likelihood),
        (kind, "__deepcopy__", _copy),
        (kind, "_check_sigma", lambda *_: True),
        (particles, "ss", SimpleNamespace(factorial=math.factorial)),
        (sesame.time, "sleep", lambda _: None),
    ]
    for owner, name, value in changes if wanted else ():
        stack.enter_context(patch.object(owner, name, value, create=True))
    return stack


def _likelihood(self, data, gain, noise_std=None):
    b, self.loglikelihood_unit = data[:, 0], -np.vdot(data, data)
    if self.n_dips:
        k = 1 if self.fixed_ori else 3
        G = gain[:, [k * dipole.loc + a for dipole in self.dipoles for a in range(k)]]
        G *= self.dip_mom_std / noise_std
        L, x, _ = lapack.dposv(G.T @ G + np.eye(G.shape[1]), y := b @ G)
        self.loglikelihood_unit += y @ x - 2 * noise_std**2 * np.log(L.diagonal()).sum()
    return self.loglikelihood_unit


def _copy(self, _):
    twin = object.__new__(type(self))
    vars(twin).update(vars(self), dipoles=np.array([type(d)(d.loc) for d in self.dipoles]))
    return twin
