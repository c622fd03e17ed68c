"""What the fitted errors of a solid tank leave to its image."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from tanks import pair_patterns, undriven, write_setup

from splitmc.models import eit
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.solid.meshing import solid_mesh
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.tank_models import tank_models
from splitmc.models.eit.priors.matern import matern_whitener


def test_a_faint_ball_on_the_axis_of_one_ring_does_not_pass_for_a_fall_of_the_surface(tmp_path):
    write_setup(
        tmp_path,
        domain={"radius": 0.15, "height": 0.26},
        electrodes={"count": 16, "z": 0.13, "width": 0.02},
    )
    setup, pairs = eit.read_setup(tmp_path / "tank.toml"), pair_patterns(16)
    tank, liquid = setup.tank, Liquid(0.1, np.full(16, 0.01))
    voxels = Voxels.over(tank.shape, grid := solid_mesh(tank, 10_000), 3000)
    model = ElectrodeModel(tank, voxels, grid)
    ball = -0.5 * (np.linalg.norm(voxels.centroids - [0, 0, 0.13], axis=1) < 0.03)
    water, full = (
        1e-3 * pairs.T @ model.solve(liquid.conductances(model, field)).transfer @ pairs
        for field in (0.0, ball)
    )
    made = undriven(pairs, pairs)
    errors = 0.5 * (full - water)[made].std() * np.random.default_rng(0).standard_normal((16, 16))
    problem = eit.problem((full + errors + errors.T)[made], water[made], setup=setup, elements=2000)

    field, places = problem.anchor.x[:-1], tank_models(tank, 2000).mesh.centroids
    assert np.hypot(*places[field.argmin(), :2]) < 0.04
    assert field.min() < -0.005


def test_neither_the_contacts_nor_a_quiet_wall_hide_a_field_that_driven_electrodes_see(tmp_path):
    write_setup(
        tmp_path,
        domain={"radius": 0.15, "height": 0.3},
        electrodes={"count": 16, "z": [0.2, 0.1], "width": 0.01},
    )
    setup, pairs = eit.read_setup(tmp_path / "tank.toml"), pair_patterns(16)
    models, rng = tank_models(setup.tank, 2000), np.random.default_rng(0)
    model, liquid = models.fine, Liquid(1.0, np.full(16, 2e-3))
    whitener = matern_whitener(models.mesh, 0.15, 0.06).tocsc()
    frames = [
        1e-3 * pairs.T @ model.solve(liquid.conductances(model, field)).transfer @ pairs
        for field in (spsolve(whitener, rng.standard_normal(models.mesh.unknown)), 0.0)
    ]
    problem = eit.problem(*rng.normal(frames, 1e-3 * np.max(frames)), setup=setup, elements=2000)

    scales = problem.hierarchy.scales
    assert scales.named(scales.logs(problem.anchor.h))["prior_scale"] == pytest.approx(
        0.15, rel=0.4
    )
    assert "Prior" not in problem.layout.facts
