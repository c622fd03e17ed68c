"""Writes study-fwd.fif, study-ave.fif and study-cov.fif: two dipoles in a spherical head.

They lie at (−50, 10, 50) and (50, 0, 60) mm, and peak at 0.1 s with 30 and 20 nAm. It needs MNE.
"""

import mne
import numpy as np

mne.set_log_level("error")
rng = np.random.default_rng(0)
centre, count, trials = np.array([0, 0, 0.04]), 120, 50

# Radial magnetometers, on a spiral over a helmet.
heights = 1 - 1.2 * (np.arange(count) + 0.5) / count
rings = np.sqrt(1 - heights**2) * np.exp(2.4j * np.arange(count))
info = mne.create_info(count, 200.0, "mag")
info["dev_head_t"] = mne.transforms.Transform("meg", "head")
for channel, ring, height in zip(info["chs"], rings, heights, strict=True):
    normal, east = [ring.real, ring.imag, height], np.array([-ring.imag, ring.real, 0]) / abs(ring)
    channel["loc"][:] = [
        *(centre + 0.12 * np.array(normal)),
        *east,
        *np.cross(normal, east),
        *normal,
    ]

grid = mne.setup_volume_source_space(pos=10.0, sphere=(*centre, 0.075), exclude=20.0)
forward = mne.make_forward_solution(info, None, grid, mne.make_sphere_model(centre, None))

times = np.arange(-20, 41) / 200
moments = np.zeros((forward["nsource"], 3))
for place, moment in {(-50, 10, 50): (0, 0, 30e-9), (50, 0, 60): (0, 20e-9, 0)}.items():
    moments[np.linalg.norm(1e3 * forward["source_rr"] - place, axis=1).argmin()] = moment
data = np.outer(forward["sol"]["data"] @ moments.ravel(), np.exp(-(((times - 0.1) / 0.03) ** 2)))
data += rng.normal(0, 1e-13 / trials**0.5, data.shape)

mne.write_forward_solution("study-fwd.fif", forward, overwrite=True)
mne.EvokedArray(data, info, times[0], "tone", trials).save("study-ave.fif", overwrite=True)
mne.make_ad_hoc_cov(info, {"mag": 1e-13}).save("study-cov.fif", overwrite=True)
