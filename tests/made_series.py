"""Results of an EIT series, made by hand so that their truth is known."""

import numpy as np
from made_runs import along_draws, fit, own

PERIOD, RATE = 40, 20.0  # frames a breath, and frames a second
RIGHT_LUNG, LEFT_LUNG, OUTSIDE = (28, 18), (28, 45), (0, 0)
SHARES, CENTRE = np.array([0.6, 0.4, 0.55, 0.45]), np.array([0.46, 0.48])
LEFT_OUT = [50, 51, 52]


def series(frames=200, *, body=True, breaths=True, timed=True, modes=6, draws=200):
    """Two lungs, whose log conductivity falls by 0.3 on the right and 0.2 on the left."""
    rng = np.random.default_rng(3)
    centres = (np.arange(64) + 0.5) / 32 - 1
    x, y = np.meshgrid(centres, -centres)
    depth = 0.75 if body else 1.0
    inside = np.hypot(x, y / depth) < 1
    x, y = x[inside], y[inside]

    def blob(place):
        return np.exp(-((x - centres[place[1]]) ** 2 / 0.06 + (y + centres[place[0]]) ** 2 / 0.14))

    def around(turn):
        return 0.15 * np.stack([np.sin(turn), depth * np.cos(turn)], axis=-1)

    tidal, std = -0.3 * blob(RIGHT_LUNG) - 0.2 * blob(LEFT_LUNG), 0.02 - 0.01 * np.hypot(x, y)
    waves = np.sin(rng.normal(0, 4, (modes - 2, 2)) @ [x, y] + 1)
    mode_mean = np.vstack([tidal, 0.01 * waves / np.arange(1, modes - 1)[:, None], 0 * x])
    mode_std = np.outer(1 / np.arange(1, modes + 1) ** 2, std)
    weights = rng.normal(0, 0.4, (frames, modes))
    weights[:, 0] = -0.5 * np.cos(2 * np.pi * np.arange(frames) / PERIOD)
    used = ~np.isin(np.arange(frames), LEFT_OUT)
    weights[~used] = 0
    arcs = np.arange(16)[:, None] * np.pi / 8 + np.linspace(-0.05, 0.05, 4)
    constants = {
        "inside": (("row", "column"), inside.astype(np.int8)),
        "bounds": ("side", [-0.15, 0.15, -0.15, 0.15]),
        "outline": (("corner", "xy"), around(np.arange(96) * np.pi / 48)),
        "electrodes": (("electrode", "point", "xy"), around(arcs)),
        "electrode_used": ("electrode", (np.arange(16) != 2).astype(np.int8)),
        "body": np.int8(body),
        "frame_used": ("frame", used.astype(np.int8)),
        "frame_weights": (("frame", "mode"), weights.astype(np.float32)),
        "mode_mean": (("mode", "pixel"), mode_mean.astype(np.float32)),
        "mode_std": (("mode", "pixel"), mode_std.astype(np.float32)),
        "global_mean": ("frame", weights @ mode_mean.mean(axis=1)),
        "global_std": ("frame", np.full(frames, 0.002)),
        "peak_frame": min(PERIOD // 2, frames - 1),
    }
    if timed:
        constants["time"] = "frame", np.arange(frames) / RATE
    smooth = np.sin(rng.normal(0, 4, (30, 2)) @ [x, y] + rng.uniform(0, 7, (30, 1)))
    noise = rng.standard_normal((1, draws, 30)) @ (smooth / np.linalg.norm(smooth, axis=0))
    image = along_draws((tidal + std * noise).astype(np.float32), "pixel")
    posterior, coords = {"peak_change": image}, None
    if body and breaths:
        marks = np.arange(0, frames - PERIOD, PERIOD)[:, None] + [0, PERIOD // 2, PERIOD]
        drift, points = 0.001 * (np.arange(len(marks)) % 9)[:, None], np.array([-1, 0, 2])
        constants |= {
            "breath_frames": (("breath", "phase"), marks),
            "breath_size": (("breath", "quantile"), 0.05 + drift + 0.002 * points),
            "breath_share": (
                ("breath", "region", "quantile"),
                (SHARES + drift)[..., None] + 0.01 * points,
            ),
            "breath_centre": (
                ("breath", "axis", "quantile"),
                (CENTRE + drift)[..., None] + 0.01 * points,
            ),
        }
        even = np.linspace(-1, 1, draws)[None, :, None]  # 5 % and 95 % lie at ∓0.9
        posterior = {
            "tidal_change": image,
            "share": along_draws(SHARES + 0.02 * even, "region"),
            "centre_of_ventilation": along_draws(CENTRE + 0.01 * even, "axis"),
        }
        coords = {
            "region": ["right", "left", "front", "back"],
            "axis": ["right_to_left", "front_to_back"],
        }
    groups = {"constant_data": constants, "fit": fit()}
    return own(posterior, groups, coords, model="eit_series", sampler="series", draw_kind="exact")
