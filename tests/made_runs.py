"""Results made by hand in the layout of the result file, so that their truth is known."""

import json

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial import Delaunay

DRAWS = ("chain", "draw")
HOSTILE = [
    "<script>document.title='run'</script>",
    '=HYPERLINK("x")',
    "$\\broken{$",
    'a,"b"\x1b[2J',
]


def chains(unknowns=3, *, count=4, draws=1000, rho=0.0, seed=0):
    """Stationary AR(1) chains of unit variance, whose ESS is (1 − rho)/(1 + rho) of the draws."""
    noise = np.random.default_rng(seed).standard_normal((count, draws, unknowns))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=1) if rho else noise


def along_draws(values, *dims, **attrs):
    return (*DRAWS, *dims), values, attrs


def foreign(x):
    """What another sampler writes: a posterior group and nothing else."""
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"x": along_draws(x, "x_dim_0")})})


def own(posterior, groups=None, coords=None, **attrs):
    """A result of splitmc. `posterior` is the draws of x, or a mapping of variables."""
    if isinstance(posterior, np.ndarray):
        posterior = {"x": along_draws(posterior, "x_dim_0")}
    root = {"splitmc_format": 1, "model": "nonlinear", "sampler": "hmc", "draw_kind": "mcmc"}
    root |= {"complete": 1, "thin": 1, "seconds": 2.0, "seed": 7}
    root |= {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in attrs.items()}
    tree = {"/": xr.Dataset(attrs=root), "posterior": xr.Dataset(posterior, coords)}
    return xr.DataTree.from_dict(tree | {k: xr.Dataset(v) for k, v in (groups or {}).items()})


def saved(run, path):
    run.to_netcdf(path, engine="h5netcdf")
    return path


def fit(scale=1.0, data=200):
    residual = scale * np.random.default_rng(1).standard_normal((20, data))
    observed = 10 * np.sin(np.linspace(0, 9, data))
    return {
        "observed": ("datum", observed),
        "predicted": (("sample", "datum"), observed - residual),
        "residual": (("sample", "datum"), residual),
    }


def disc(rings):
    """The nodes and about 6 rings² triangles of the unit disc."""
    turns = [
        r / rings * np.exp(2j * np.pi * np.arange(6 * r) / (6 * r)) for r in range(1, rings + 1)
    ]
    points = np.concatenate([[0], *turns])
    nodes = np.column_stack([points.real, points.imag])
    return nodes, Delaunay(nodes).simplices


def tank(*, rings=8, draws=150, known=False, sharp=False, **attrs):
    """A tank of radius 0.1 m and 2 S/m: a resistive object on top, a conductive one on the right.

    A `known` background comes with a collar. A `sharp` conductivity takes three values alone.
    """
    nodes, triangles = disc(rings)
    collar = known & (np.linalg.norm(nodes[triangles].mean(axis=1), axis=1) > 0.87)
    x, y = nodes[triangles[~collar]].mean(axis=1).T
    noise = chains(len(x) + 1, draws=draws)
    radius = 0.3 + 0.02 * noise[..., 1:] if sharp else 0.3
    log = np.log(4) * (1.0 * (np.hypot(x - 0.5, y) < radius) - (np.hypot(x, y - 0.5) < radius))
    log = log if sharp else log + 0.1 * noise[..., 1:]
    background = np.full((4, draws), 2.0) if known else 2 * np.exp(0.01 * noise[..., 0])
    conductivity = background[..., None] * np.exp(log)
    arcs = np.exp(1j * (np.arange(16)[:, None] * np.pi / 8 + np.linspace(-0.1, 0.1, 4)))
    constants = {
        "nodes": (("node", "xy"), 0.1 * nodes),
        "triangles": (("element", "corner"), triangles[~collar]),
        "electrodes": (("electrode", "point", "xy"), 0.1 * np.stack([arcs.real, arcs.imag], -1)),
        "electrode_used": ("electrode", np.arange(16) > 0),
        "bounds": ("bound", [-0.1, 0.1, -0.1, 0.1]),
        "contrast": 2.0,
        "true_conductivity": ("element", np.median(conductivity, axis=(0, 1))),
    }
    posterior = {"conductivity": along_draws(conductivity, "element", units="S/m")}
    if known:
        constants["background"] = 2.0
        constants["collar_triangles"] = (("collar_element", "corner"), triangles[collar])
    else:
        posterior["background"] = along_draws(background, units="S/m")
    groups = {
        "constant_data": constants,
        "estimates": {"conductivity_map": ("element", conductivity.mean(axis=(0, 1)))},
        "prior": {"conductivity": along_draws(2 * np.exp(noise[:1, :2, 1:]), "element")},
        "fit": fit(),
    }
    return own(posterior, groups, model="eit", **attrs)


def cortex(names=("sure-lh", "twin-lh", "rival-rh", "idle-rh"), *, draws=200, window=False):
    """Four parcels of ten sources. One is always active, and two share a source 7 to 3."""
    rng = np.random.default_rng(2)
    first = rng.random((4, draws)) < 0.7
    active = np.stack([first | True, first, ~first, first & False], axis=-1)
    theta = np.where(active, 1000, 0.1) * np.exp(0.2 * chains(4, draws=draws))
    parcel = np.repeat(np.arange(4), 10)
    positions = 0.02 * rng.standard_normal((40, 3)) + np.outer(parcel // 2 - 0.5, [0.08, 0, 0])
    constants = {
        "group_power": ("parcel", np.ones(4)),
        "noise_power_spread": 20.0,
        "source_positions": (("source", "xyz"), positions),
        "source_parcel": ("source", parcel),
        "source_hemisphere": ("source", parcel // 2),
        "source_vertex": ("source", np.tile(2 * np.arange(20)[::-1], 2)),
        "surface_vertices": ("hemisphere", [50, 60]),
        "true_sources": (("dipole", "xyz"), positions[:2]),
        "true_active": ("parcel", [1, 1, 0, 0]),
    }
    groups = {
        "constant_data": constants,
        "summary": {"sources_mean": ("source", 1e-9 * np.arange(40))},
        "estimates": {"theta_ias": ("parcel", theta[0, 0])},
        "fit": fit(),
    }
    if window:
        constants["times"] = ("time", [0.08, 0.09, 0.1])
        course = active[..., None] * np.array([1.0, 2.0, 1.0])
        groups["summary"]["time_course_mean"] = ("parcel", "time"), course.mean(axis=(0, 1))
        groups["source_draws"] = {"time_course": along_draws(course, "parcel", "time")}
    posterior = {"theta": along_draws(theta, "parcel")}
    return own(posterior, groups, {"parcel": list(names)}, model="meg", sampler="collapsed")


def picture_run(layout):
    """Exact draws of x[i] ~ N(i, 1), on a 3 × 4 "grid" taken by columns, or on a "mesh"."""
    if layout == "grid":
        size = 12
        constants = {"grid_index": (("row", "column"), np.arange(12).reshape(3, 4, order="F"))}
    else:
        size, (nodes, triangles) = 7, disc(2)
        constants = {
            "nodes": (("node", "xy"), nodes),
            "triangles": (("element", "corner"), triangles),
            "unknown_nodes": ("x_dim_0", np.arange(size)),
        }
    x = np.arange(size) + chains(size, draws=100)
    groups = {"constant_data": constants, "fit": fit()}
    return own(x, groups, model="linear", sampler="exact", draw_kind="exact")
