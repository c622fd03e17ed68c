"""The paper's EIT experiment: a unit disc with 32 electrodes and a known collar."""

import numpy as np

from splitmc._types import Array, Seed
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.meshing import collared_disc
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.protocols import trigonometric
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.forward import Forward
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.presentation import in_unit, tank_layout
from splitmc.models.eit.priors import smooth
from splitmc.models.eit.priors.matern import matern_whitener
from splitmc.problems.layout import Measurements
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.validation import positive_number

_ELECTRODES = 32
_CURRENT = 1e-3
_CONTRAST = 1.5
LIQUID = Liquid(1.0, np.full(_ELECTRODES, 0.01))


def paper_tank() -> Tank:
    """Evenly spaced electrodes, which cover half of the wall."""
    wall = circle(1.0)
    pitch = wall.length / _ELECTRODES
    return Tank(wall, pitch * np.arange(_ELECTRODES, dtype=float), np.full(_ELECTRODES, pitch / 2))


def paper_mesh(tank: Tank) -> Mesh:
    """5,816 triangles, of which the 1,940 inside a radius of 0.9 are unknown."""
    return collared_disc(tank, 0.9, 1940, 3876)


def example(noise: float = 0.003, rng: Seed = 0) -> NonlinearProblem:
    """The paper's experiment at its size, with data from a mesh of 10,788 triangles.

    Args:
        noise: The noise's standard deviation, as a share of the largest voltage.
        rng: The seed of the noise.
    """
    noise = positive_number(noise, "noise")
    tank, currents = paper_tank(), _CURRENT * trigonometric(_ELECTRODES)
    fine, mesh = collared_disc(tank, 0.9, 5418, 5370), paper_mesh(tank)
    generator = ElectrodeModel(tank, fine)
    clean = LIQUID.transfer(generator, _truth(fine)) @ currents
    noise_std = noise * np.abs(clean).max()
    voltages = clean + noise_std * np.random.default_rng(rng).standard_normal(clean.shape)

    # With white noise, the independent coordinates hold all that the 992 voltages say.
    recording = Recording(tank, currents, np.eye(_ELECTRODES), voltages)
    space = IndependentSpace(recording, np.ones(clean.shape, dtype=bool))
    model = ElectrodeModel(tank, mesh)
    model = model.condensed(LIQUID.conductances(model, np.zeros(mesh.unknown)))
    forward = Forward(model, space, LIQUID, space.from_entries)
    layout = tank_layout(
        tank,
        mesh,
        space.used,
        _CONTRAST,
        lambda variables: {"conductivity": np.exp(variables["x"])},
        {"background": ((), 1.0), "true_conductivity": (("element",), np.exp(_truth(mesh)))},
        settings={"noise": noise},
        facts={
            "Data": f"{clean.size} simulated voltages on {_ELECTRODES} electrodes",
            "Noise": f"{in_unit(noise_std, 'V')}, or {100 * noise:g}% of the largest voltage",
        },
        measurements=Measurements(
            voltages.T.ravel(), lambda x: space.voltages(forward(x)).T.ravel(), "Voltage (V)"
        ),
    )
    whitener = matern_whitener(mesh, smooth.STD, smooth.CORRELATION_LENGTH)
    problem = NonlinearProblem(
        forward,
        space.of_voltages(voltages),
        forward.jacobian,
        vjp=forward.vjp,
        noise_std=noise_std,
        prior=GaussianPrior(whitener=whitener),
        layout=layout,
    )
    problem.lone_vjp = True
    return problem


def _truth(mesh: Mesh) -> Array:
    """The log conductivity: a disc that conducts 3 times better, and an ellipse 3 times worse."""
    x, y = mesh.centroids[: mesh.unknown].T
    disc = np.hypot(x - 0.35, y - 0.3) < 0.25
    ellipse = np.hypot((x + y + 0.6) / 0.27, (x - y + 0.1) / 0.55) < 1
    return np.log(3) * (disc.astype(float) - ellipse)
