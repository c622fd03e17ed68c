"""The electrode model's speed: against plain scikit-fem, and as the mesh grows."""

import tracemalloc

import numpy as np
import scipy.sparse as sp
from common import best_time, machine_line, markdown_table
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP1, FacetBasis, MeshTri
from skfem.helpers import dot, grad
from skfem.models.poisson import mass, unit_load
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import trigonometric
from splitmc.models.eit.likelihood.forward import Forward
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.paper import LIQUID, paper_mesh, paper_tank
from splitmc.models.eit.priors.matern import matern_whitener

TANK, CURRENTS = paper_tank(), trigonometric(32)


def forward_on(mesh):
    recording = Recording(TANK, CURRENTS, np.eye(32), np.zeros(CURRENTS.shape))
    space = IndependentSpace(recording, np.ones(CURRENTS.shape, dtype=bool))
    return Forward(ElectrodeModel(TANK, mesh), space, LIQUID, space.from_entries), space


def plain_forward(mesh):
    """Assemble the bulk and call splu each time. The basis and the electrodes are made once."""
    grid = MeshTri(np.ascontiguousarray(mesh.nodes.T), np.ascontiguousarray(mesh.triangles.T))
    basis, wall = Basis(grid, ElementTriP1(), intorder=1), grid.boundary_facets()
    middles = np.angle([1, 1j] @ grid.p[:, grid.facets[:, wall]].mean(axis=1))
    masses, loads = [], []
    for centre, width, z in zip(TANK.centres, TANK.widths, LIQUID.contact, strict=True):
        facets = wall[np.abs(np.angle(np.exp(1j * (middles - centre)))) < width / 2]
        electrode = FacetBasis(grid, ElementTriP1(), facets=facets)
        masses.append(mass.assemble(electrode) / z)
        loads.append(unit_load.assemble(electrode) / z)
    contact, coupling = sum(masses), sp.csr_array(np.array(loads))
    corner = sp.diags_array(coupling.sum(axis=1))
    sources = np.vstack([np.zeros((basis.N - 1, CURRENTS.shape[1])), CURRENTS])
    stiffness = BilinearForm(lambda u, v, w: w.sigma * dot(grad(u), grad(v)))

    def forward(field):
        sigma = np.exp(np.pad(field, (0, len(mesh.triangles) - len(field))))
        bulk = stiffness.assemble(basis, sigma=np.repeat(sigma[:, None], basis.X.shape[1], 1))
        matrix = sp.block_array([[bulk + contact, -coupling.T], [-coupling, corner]], format="csc")
        potentials = splu(matrix[1:, 1:]).solve(sources)[-32:]
        return potentials - potentials.mean(axis=0)

    return forward


def each(function, points):
    """The time of one call. The model keeps its last three solves, so fewer points cost none."""
    assert len(points) > 3
    return best_time(lambda: [function(point) for point in points], 5) / len(points)


def against_plain():
    mesh = paper_mesh(TANK)
    (ours, space), plain = forward_on(mesh), plain_forward(mesh)
    fields = 0.5 * np.random.default_rng(0).standard_normal((20, mesh.unknown))
    expected = plain(fields[0])
    gap = np.abs(space.voltages(ours(fields[0])) - expected).max() / np.abs(expected).max()
    fast, slow = each(ours, fields), each(plain, fields)
    print(
        f"One forward evaluation on the paper's mesh: {1e3 * fast:.2f} ms, against "
        f"{1e3 * slow:.1f} ms with scikit-fem and splu: {slow / fast:.1f} times faster. "
        f"The voltages agree to {gap:.0e}.\n"
    )


def gradient_row(elements):
    mesh = tank_mesh(TANK, elements)
    points = np.random.default_rng(0).standard_normal((10, mesh.unknown))
    tracemalloc.start()
    forward, space = forward_on(mesh)
    prior = sm.GaussianPrior(whitener=matern_whitener(mesh, 0.7, 0.25))
    problem = sm.NonlinearProblem(
        forward, np.zeros(space.size), vjp=forward.vjp, noise_std=1.0, prior=prior
    )
    tracemalloc.reset_peak()
    problem.potential(points[-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return mesh.unknown, 1e3 * each(problem.potential, points), peak / 1e6


if __name__ == "__main__":
    print(machine_line(), "One thread.\n")
    with threadpool_limits(1):
        against_plain()
        gradient_row(500)  # Loads the compiled loops.
        rows = [gradient_row(elements) for elements in (2000, 5000, 10_000, 20_000)]
    rows = [(n, ms, ms / rows[0][1], mb, mb / rows[0][2]) for n, ms, mb in rows]
    print(markdown_table(["Triangles", "ms per gradient", "Ratio", "MB", "Ratio"], rows))
