"""A simulated pail with two rings of electrodes and two balls."""

from dataclasses import replace

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.solid.meshing import solid_mesh
from splitmc.models.eit.geometry.solid.shapes import Prism
from splitmc.models.eit.geometry.solid.tank import SolidTank, placed
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.imaging import problem
from splitmc.models.eit.inputs.protocols import Protocol, pairs
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects.problem import ObjectProblem

_RADIUS, _HEIGHT, _RINGS, _WIDTH = 0.12, 0.2, (0.135, 0.065), 0.015
_COUNT, _CURRENT, _NOISE = 24, 1e-3, 5e-4  # The noise is a share of the largest voltage.
_BALL = 0.025
_BALLS = {(0.06, 0.0, 0.13): 0.6, (-0.03, 0.05, 0.07): 1.6}  # Each has this times the liquid's.


def solid_example() -> NonlinearProblem | ObjectProblem:
    """The data come from another mesh and finer voxels than any that the posterior uses."""
    angles = 2 * np.pi * np.arange(_COUNT) / _COUNT
    places = [_RADIUS * np.cos(angles), _RADIUS * np.sin(angles), np.resize(_RINGS, _COUNT)]
    shape, sides = Prism(circle(_RADIUS), 0, _HEIGHT), np.full((_COUNT, 2), _WIDTH)
    tank = SolidTank(shape, placed(shape, np.transpose(places), sides, np.ones(_COUNT, bool)))
    grid = solid_mesh(tank, 130_000)
    voxels = Voxels.over(shape, grid, 20_000)
    model, liquid = ElectrodeModel(tank, voxels, grid), Liquid(0.2, np.full(_COUNT, 0.01))
    protocol, rng = Protocol(_CURRENT * pairs(_COUNT, 4), pairs(_COUNT)), np.random.default_rng(0)

    def frame(field: Array) -> Recording:
        exact = protocol.voltages(liquid.transfer(model, field))
        exact[protocol.driven] = np.nan
        noise = _NOISE * np.nanmax(np.abs(exact)) * rng.standard_normal(exact.shape)
        return Recording(tank, protocol.currents, protocol.measurements, exact + noise)

    field = np.zeros(voxels.unknown)
    for centre, factor in _BALLS.items():
        field[np.linalg.norm(voxels.centroids - centre, axis=1) < _BALL] = np.log(factor)
    built = problem(frame(field), frame(0 * field))
    truth = " and ".join(
        f"one with {factor:g} times the liquid's conductivity at ({100 * x:g}, {100 * y:g}, "
        f"{100 * z:g}) cm"
        for (x, y, z), factor in _BALLS.items()
    )
    note = f"The data are simulated, for two balls of radius {100 * _BALL:g} cm: {truth}."
    built.layout = replace(built.layout, notes=(note, *built.layout.notes))
    return built
