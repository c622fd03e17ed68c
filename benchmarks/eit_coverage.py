"""How often 90 % intervals hold smooth truths, with the scales and the likelihood learned as usual.

The tank has 16 electrodes and adjacent currents. The voltages come from the finer mesh, with noise
of 0.1 % of the largest. Each truth has a spread between 0.02 and 0.7 and a length between 0.15 and
0.8 of the radius, both even in the logarithm, and gets one chain.

`python benchmarks/eit_coverage.py [TRUTHS [solid] [undriven]]`. The solid tank is a pail with two
rings. `undriven` leaves out the voltages on driven electrodes, as the pail's instrument does.
"""

import sys

import numpy as np
from eit_solid_model import pail
from loky import get_reusable_executor

import splitmc as sm
from splitmc.models import eit
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.protocols import Protocol, pairs
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.tank_models import tank_models
from splitmc.models.eit.priors.smooth import SmoothImage
from splitmc.models.eit.settings import ImagingSettings


def coverage(seed, solid, undriven):
    """The share that is covered, the truth's spread, and the sampler."""
    rng, wall = np.random.default_rng(seed), circle(0.14)
    tank = pail() if solid else Tank(wall, wall.length * np.arange(16) / 16, np.full(16, 0.025))
    models, conductivity = tank_models(tank, None), 1.0 if solid else 1e-3
    liquid = Liquid(conductivity, np.full(16, 2e-3 / conductivity))
    radius = tank.boundary.radius
    std, length = np.exp(rng.uniform(*np.log([[0.02, 0.15 * radius], [0.7, 0.8 * radius]])))
    settings = ImagingSettings(prior_std=std, correlation_length=length)
    image, n = SmoothImage(models, settings, 0.1), models.mesh.unknown
    truth = image.field(image.prior.sized(n + 1).color(rng.standard_normal(n + 1)))

    def frame(field):
        transfer = models.fine.solve(liquid.conductances(models.fine, field)).transfer
        clean = pairs(16).T @ transfer @ pairs(16) * 1e-3
        clean[Protocol(pairs(16), pairs(16)).driven & undriven] = np.nan
        noise = 1e-3 * np.nanmax(np.abs(clean)) * rng.standard_normal(clean.shape)
        return Recording(tank, 1e-3 * pairs(16), pairs(16), clean + noise)

    problem = eit.problem(frame(truth), frame(0.0))
    run = sm.sample(problem, draws=600, warmup=150, chains=1, rng=seed, check=False, progress=False)
    low, high = np.quantile(run.posterior["conductivity"].values[0], [0.05, 0.95], axis=0)
    value = liquid.conductivity * np.exp(truth)
    return np.mean((low < value) & (value < high)), std, run.attrs["sampler"]


if __name__ == "__main__":
    truths = int(sys.argv[1]) if len(sys.argv) > 1 else 16
    pool, shares = get_reusable_executor(2, env={"OMP_NUM_THREADS": "1"}), np.empty(truths)
    flags = ([word in sys.argv] * truths for word in ("solid", "undriven"))
    for k, found in enumerate(pool.map(coverage, range(truths), *flags)):
        shares[k] = found[0]
        print("{:.1%} at a spread of {:.2f}, by {}".format(*found), flush=True)
    print(
        f"Over {truths} truths, 90 % intervals cover {shares.mean():.1%} of the unknowns "
        f"(standard error {shares.std(ddof=1) / truths**0.5:.1%}; "
        f"single truths from {shares.min():.0%} to {shares.max():.0%})."
    )
