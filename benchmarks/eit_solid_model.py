"""The electrode model on tetrahedra: as the mesh grows, beside other solvers, and beside pyEIT.

The other solvers are left out unless cvxopt (for CHOLMOD), pypardiso and qdldl are installed.
"""

import tracemalloc
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from common import best_time, machine_line, markdown_table, timed
from eit_model import each
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.models.eit import electrode_model
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.solid.meshing import solid_mesh
from splitmc.models.eit.geometry.solid.shapes import Prism
from splitmc.models.eit.geometry.solid.tank import SolidTank, placed
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import Protocol, pairs
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.forward import Forward
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.priors.matern import matern_whitener

LIQUID = Liquid(1.0, np.full(16, 1e-3))


def pail():
    shape, angles = Prism(circle(0.15), 0, 0.3), np.pi / 8 * np.arange(16)
    places = np.transpose([0.15 * np.cos(angles), 0.15 * np.sin(angles), np.resize([0.2, 0.1], 16)])
    return SolidTank(shape, placed(shape, places, np.full((16, 2), 0.01), np.ones(16, bool)))


def forward_of(model, tank):
    recording = Recording(tank, pairs(16), pairs(16), np.zeros((16, 16)))
    space = IndependentSpace(recording, ~Protocol(pairs(16), pairs(16)).driven)
    return Forward(model, space, LIQUID, space.from_entries), space


def gradient_row(tank, grid):
    tracemalloc.start()
    voxels = Voxels.over(tank.shape, grid, 3000)
    forward, space = forward_of(ElectrodeModel(tank, voxels, grid), tank)
    prior = sm.GaussianPrior(whitener=matern_whitener(voxels, 0.3, 0.05))
    problem = sm.NonlinearProblem(
        forward, np.zeros(space.size), vjp=forward.vjp, noise_std=1.0, prior=prior
    )
    points, setting_up = np.random.default_rng(0).standard_normal((4, voxels.unknown)), _peak()
    problem.potential(points[-1])
    peak = _peak()
    tracemalloc.stop()
    return len(grid.cells), 1e3 * each(problem.potential, points), peak, setting_up


def _peak():
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.reset_peak()
    return peak


def superlu(matrix, sources):
    options = {"SymmetricMode": True}
    return lambda: splu(matrix, "MMD_AT_PLUS_A", 0.0, options=options).solve(sources)


def cholmod(matrix, sources):
    import cvxopt.cholmod

    lower = sp.tril(matrix, format="coo")
    own = cvxopt.spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int))
    factor = cvxopt.cholmod.symbolic(own)

    def solve():
        cvxopt.cholmod.numeric(own, factor)
        cvxopt.cholmod.solve(factor, columns := cvxopt.matrix(sources))
        return np.array(columns)

    return solve


def pardiso(matrix, sources):
    from pypardiso import PyPardisoSolver

    solver, upper = PyPardisoSolver(mtype=2), sp.csr_matrix(sp.triu(matrix))
    solver.factorize(upper)
    solver.set_phase(23)  # It keeps the analysis.
    return lambda: solver._call_pardiso(upper, np.asfortranarray(sources))


def qdldl(matrix, sources):
    from qdldl import Solver

    solver = Solver(matrix)
    return lambda: solver.update(matrix) or np.transpose([solver.solve(b) for b in sources.T])


def solver_row(tank, grid):
    """One factorisation and 16 solves. Ours also assembles the matrix, and the others get it."""
    model = ElectrodeModel(tank, Voxels.over(tank.shape, grid, 8), grid)
    conductances, n = LIQUID.conductances(model), len(grid.nodes) + 16
    bulk, contact = electrode_model._bulk_terms(grid), electrode_model._contact_terms(tank, grid)
    unit, weights = sp.eye_array(n, format="csr"), np.append(bulk[3], contact[3] / 1e-3)
    drops = unit[np.append(bulk[1], contact[1])] - unit[np.append(bulk[2], contact[2])]
    matrix = sp.csc_array(drops.T @ sp.diags_array(weights) @ drops)[1:, 1:]
    sources, centring = np.zeros((n - 1, 16)), np.eye(16) - 1 / 16
    sources[-16:] = centring
    transfer, ours = (
        model.solve(conductances).transfer,
        best_time(lambda: model.solve(conductances)),
    )
    ratios = dict.fromkeys([cholmod, pardiso, qdldl, superlu])
    for library in ratios:
        with suppress(ImportError):
            solve = library(matrix, sources)
            np.testing.assert_allclose(centring @ solve()[-16:], transfer, atol=1e-6)
            ratios[library] = best_time(solve) / ours
    return len(grid.cells), 1e3 * ours, *ratios.values()


def against_pyeit(tank, grid):
    """Both give the derivatives of 208 voltages by every tetrahedron's conductivity."""
    from pyeit.eit import protocol
    from pyeit.eit.fem import EITForward
    from pyeit.mesh import PyEITMesh

    count = len(grid.cells)
    cells = SimpleNamespace(
        unknown=count,
        shares=lambda _: sp.eye_array(count),
        shares_of=lambda *_: sp.csr_array((0, count)),
    )
    forward, space = forward_of(ElectrodeModel(tank, cells, grid), tank)
    voltages = np.transpose([space.voltages(e).T[space.made.T] for e in np.eye(space.size)])
    fields = 1e-3 * np.random.default_rng(0).standard_normal((4, count))
    ours = each(lambda field: (forward(field), voltages @ forward.jacobian(field)), fields)
    nearest = np.linalg.norm(grid.nodes - tank.places[:, None], axis=2).argmin(axis=1)
    inner = np.linalg.norm(grid.nodes - [0, 0, 0.15], axis=1).argmin()
    mesh = PyEITMesh(grid.nodes, grid.cells, np.ones(count), nearest, int(inner))
    theirs, (_, values) = timed(EITForward(mesh, protocol.create(16)).compute_jac)
    gap = np.linalg.norm(values - voltages @ forward(0 * fields[0])) / np.linalg.norm(values)
    return (
        f"On {count:,} tetrahedra a solve with its Jacobian takes {ours:.3g} s, and pyEIT's "
        f"{theirs:.3g} s: {theirs / ours:.0f} times. Its point electrodes' voltages are {gap:.1%} "
        "from ours."
    )


if __name__ == "__main__":
    print(machine_line(), "One thread.\n")
    with threadpool_limits(1):
        tank = pail()
        grids = [solid_mesh(tank, cells) for cells in (16_000, 50_000, 110_000, 240_000)]
        gradient_row(tank, solid_mesh(tank, 5000))  # Loads the compiled loops.
        header = ["Tetrahedra", "ms per gradient", "MB", "MB in the set-up"]
        print(markdown_table(header, [gradient_row(tank, grid) for grid in grids]), flush=True)
        header = ["Tetrahedra", "Ours, ms", "CHOLMOD", "PARDISO", "QDLDL", "SuperLU"]
        print("\n" + markdown_table(header, [solver_row(tank, grid) for grid in grids[::2]]))
        print("\n" + against_pyeit(tank, grids[0]))
