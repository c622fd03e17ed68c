import numpy as np
import pytest
from scipy.linalg import helmert
from tanks import SimulatedTank, disc

from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.meshing import collared_disc, tank_mesh
from splitmc.models.eit.geometry.tank import Tank
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.paper import paper_mesh, paper_tank

COUNT, WIDTH, CONTACT = 8, 0.4, 0.3
ANGLES = 2 * np.pi * np.arange(COUNT) / COUNT
TANK = Tank(circle(1.0), ANGLES, np.full(COUNT, WIDTH))


def transfer(mesh, field, contact=CONTACT):
    model = ElectrodeModel(TANK, mesh)
    return model.solve(Liquid(1.0, np.full(COUNT, contact)).conductances(model, field)).transfer


def series_transfer(radius, ratio, modes=300):
    """The unit disc with a concentric inclusion, by Fourier series of the wall's potential."""
    k = np.arange(-modes, modes + 1)
    echo = (1 - ratio) / (1 + ratio) * radius ** (2 * np.abs(k))

    def over_electrodes(n):
        return WIDTH * np.sinc(n * WIDTH / (2 * np.pi)) * np.exp(1j * np.multiply.outer(ANGLES, n))

    wall = np.diag(2 * np.pi * np.abs(k) * (1 - echo) / (1 + echo))
    wall = wall + over_electrodes(k - k[:, None]).sum(axis=0) / CONTACT
    coupling = over_electrodes(k) / CONTACT
    admittance = WIDTH / CONTACT * np.eye(COUNT) - coupling @ np.linalg.solve(
        wall, coupling.conj().T
    )
    return np.linalg.pinv(admittance.real, rcond=1e-9)


@pytest.fixture(scope="module")
def meshes():
    return [collared_disc(TANK, 0.6, elements, 4 * elements) for elements in (80, 320, 1280)]


@pytest.mark.parametrize("ratio", [0.1, 8.0])
def test_refinement_converges_to_the_series_for_a_concentric_inclusion(meshes, ratio):
    exact, errors = series_transfer(0.6, ratio), []
    for mesh in meshes:
        errors.append(np.linalg.norm(transfer(mesh, np.log(ratio)) - exact) / np.linalg.norm(exact))
    assert errors[2] < 2e-3
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert np.linalg.norm(series_transfer(0.6, 1.0) - exact) > 0.1 * np.linalg.norm(exact)


def test_an_independent_solver_agrees():
    other = SimulatedTank(disc(1.0), np.degrees(ANGLES), WIDTH, 1.0, 1.0, CONTACT)
    mesh, currents = tank_mesh(TANK, 4000), helmert(COUNT).T
    field = np.log(4) * (np.hypot(*(mesh.centroids - [0.3, 0.2]).T) < 0.35)
    expected = other.potentials(currents, [(0.3, 0.2, 0.35, 4)])
    assert np.abs(transfer(mesh, field) @ currents - expected).max() < 5e-3 * np.abs(expected).max()


def test_reciprocity():
    mesh = tank_mesh(TANK, 500)
    R = transfer(mesh, np.random.default_rng(0).standard_normal(mesh.unknown))
    assert np.abs(R - R.T).max() < 1e-12 * np.abs(R).max()


def test_the_jacobian_and_the_gradient_match_differences():
    rng, model = np.random.default_rng(0), ElectrodeModel(TANK, collared_disc(TANK, 0.8, 200, 400))
    point, direction = np.exp(rng.standard_normal(model.size)), rng.standard_normal(model.size)
    ahead, behind = (model.solve(point + h * direction).transfer for h in (1e-6, -1e-6))
    slope, fields, basis = (ahead - behind) / 2e-6, model.solve(point), helmert(COUNT).T
    expected = (basis.T @ slope @ basis)[np.triu_indices(COUNT - 1)]
    assert model.jacobian(fields, basis) @ direction == pytest.approx(expected, abs=1e-7)
    weights = basis @ np.cov(rng.standard_normal((COUNT - 1, 9))) @ basis.T
    assert model.gradient(fields, weights) @ direction == pytest.approx(np.sum(weights * slope))


def test_meshes_have_the_size_asked_for_and_are_finest_at_the_electrodes():
    paper = paper_mesh(paper_tank())
    assert (len(paper.triangles), paper.unknown) == (5816, 1940)
    mesh = tank_mesh(TANK, 2000)
    assert abs(mesh.unknown - 2000) <= 2
    assert mesh.areas.sum() == pytest.approx(np.pi, rel=2e-3)
    edge, middle = mesh.areas[
        mesh.locate(np.array([0.995 * TANK.boundary.point(WIDTH / 2), [0, 0]]))
    ]
    assert edge < middle / 3


def test_a_model_without_its_collars_nodes_is_the_same_model(meshes):
    whole, rng = ElectrodeModel(TANK, meshes[0]), np.random.default_rng(0)
    liquid, cells = Liquid(1.7, rng.uniform(0.1, 0.5, COUNT)), meshes[0].unknown
    small = whole.condensed(liquid.conductances(whole))
    conductances, basis = liquid.conductances(whole, rng.normal(size=cells)), helmert(COUNT).T
    found = []
    for model in (whole, small):
        fields = model.solve(conductances)
        gradient = model.gradient(fields, basis[:, :3] @ basis[:, :3].T)
        found.append((fields.transfer, gradient[:cells], model.jacobian(fields, basis)[:, :cells]))
    assert len(fields.potentials) < len(meshes[0].nodes) / 3
    for expected, got in zip(*found, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-11)
