"""The complete electrode model, with linear finite elements on triangles or tetrahedra.

For conductivities σ and contact conductances c = 1/z, the potentials u of the nodes and U of the
electrodes solve M [u; U] = [0; I], where

    [u; U]ᵀ M [u; U] = Σ_e σ_e ∫_e |∇u|² + Σ_l c_l ∫_l (u − U_l)² + g (Σ_l U_l)².

The last term picks the ground. M is linear in (σ, c), so its entries are one fixed sparse map of
them, written straight into the Cholesky factor's storage. The fields W = M⁻¹ [0; Id] give the
transfer matrix R, with U = R I for every pattern, and by reciprocity its derivative
dR = −Wᵀ dM W with no further solve.

Between two plates that all but touch, much current runs from edge to edge. How much depends on the
last millimetre of the gap and of the contact, which no set-up states and no mesh resolves. So in
space each such seam may add σ b (U_k − U_l)², for the σ along it and a length b of either sign.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from splitmc._types import Array, Indices
from splitmc.linalg.block_cholesky import BlockPattern
from splitmc.linalg.compiling import compiled
from splitmc.linalg.sparse_cholesky import CholeskyPattern
from splitmc.models.eit.geometry.boundary import outer_loop
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.geometry.tank import AnyTank, Tank

Grid = Mesh | Tetrahedra
Unknowns = Mesh | Voxels


class ElectrodeModel:
    """The transfer matrix of a tank, as a function of its conductances.

    The conductances are one vector: σ for each unknown of `mesh`, one more σ for the collar
    (unused where there is none), and c for each electrode. In the plane they are those of a sheet,
    in S and S/m, and otherwise in S/m and S/m².

    Args:
        grid: The mesh to solve on. By default, the triangles of `mesh` itself.
    """

    _constant: Array | None = None

    def __init__(self, tank: AnyTank, mesh: Unknowns, grid: Grid | None = None) -> None:
        solved_on: Any = grid or mesh
        self.grid: Grid = solved_on
        self.electrodes = count = tank.count
        self.size = mesh.unknown + 1 + count
        grid, n = self.grid, len(self.grid.nodes) + count

        # The terms' rows are the cells, then the seams, then the electrodes.
        bulk, contact = _bulk_terms(grid), _contact_terms(tank, grid)
        pairs, along = _seams(tank, mesh)
        shares = sp.vstack([mesh.shares(solved_on), along], "csr")
        shares.resize((shares.shape[0], mesh.unknown + 1))
        self._owners = sp.block_diag([shares, sp.eye_array(count)], "csr")
        seams = len(grid.cells) + np.arange(len(pairs)), *(len(grid.nodes) + pairs.T)
        rows = np.concatenate([bulk[0], seams[0], shares.shape[0] + contact[0]])
        i, j = (np.concatenate([bulk[k], seams[k], contact[k]]) for k in (1, 2))

        # Each term is w (u_i − u_j)²; the sum of those on one pair of nodes is one "link".
        keys, link = np.unique(np.maximum(i, j) * n + np.minimum(i, j), return_inverse=True)
        self._places, self._shape = (link, rows), (len(keys), self._owners.shape[0])
        self._weigh(bulk[3], np.zeros(len(pairs)), contact[3])
        self._connect(*np.divmod(keys, n), n)

    def _connect(
        self, i: Indices, j: Indices, n: int, constant: sp.coo_array | None = None
    ) -> None:
        """Lay out the factor for links between these nodes, and a lower triangle that is added."""
        ground = np.array(np.tril_indices(self.electrodes)) + n - self.electrodes
        entries = np.hstack([[i, j], ground, *([] if constant is None else [constant.coords])])
        graph = sp.coo_array((np.ones(entries.shape[1]), tuple(entries)), shape=(n, n))
        self._pattern = pattern = (
            CholeskyPattern(graph, self.electrodes)
            if isinstance(self.grid, Mesh)
            else BlockPattern(graph, self.grid.nodes)
        )
        self._ground = pattern.slots(*ground)
        self._ends = np.array([pattern.place[i], pattern.place[j]], dtype=np.uint32)
        self._slots = np.array([pattern.slots(*pair) for pair in ((i, i), (j, j), (i, j))], "u4")
        if constant is not None:
            self._constant = np.zeros(pattern.size)
            self._constant[pattern.slots(*constant.coords)] = constant.data

    def condensed(self, conductances: Array) -> "ElectrodeModel":
        """The model with its collar and contacts held at these values, and their nodes eliminated.

        It is for a plane grid, and its derivatives by what is held are zero.
        """
        held = np.arange(self.size) >= self.size - self.electrodes - 1
        n, ends = len(self._pattern.order), self._pattern.order[self._ends]
        unit = sp.eye_array(n, format="csr")
        drops = unit[ends[0]] - unit[ends[1]]
        fixed = sp.csr_array(drops.T * (self._links @ (conductances * held)) @ drops)
        links = sp.csr_array(self._links * ~held)
        links.eliminate_zeros()
        free = np.flatnonzero(np.diff(links.indptr))
        kept = np.union1d(ends[:, free], np.arange(n - self.electrodes, n))
        gone = np.setdiff1d(np.arange(n), kept)
        across = sp.csc_array(fixed[gone][:, kept])
        rest = fixed[kept][:, kept] - across.T @ spsolve(sp.csc_array(fixed[gone][:, gone]), across)

        other = copy.copy(self)
        other._links, other._shares = links[free], links[free].T.tocsr()
        i, j = np.searchsorted(kept, ends[:, free])
        other._connect(i, j, len(kept), sp.tril(rest, format="coo"))
        return other

    def moved(self, nodes: Array) -> "ElectrodeModel":
        """The model with its grid's nodes elsewhere. The electrodes keep their contact areas."""
        other = copy.copy(self)
        other.grid = replace(self.grid, nodes=nodes)
        other._weigh(_bulk_terms(other.grid)[3], *self._weights[1:])
        return other

    def bridged(self, bridges: Array) -> "ElectrodeModel":
        """The model with these b, in m, across the tank's seams."""
        other = copy.copy(self)
        other._weigh(self._weights[0], bridges, self._weights[2])
        return other

    def solve(self, conductances: Array) -> "Fields":
        """The fields of a unit current into each electrode. NaN where M is numerically singular."""
        values = _assemble(self._slots, self._links @ conductances, self._pattern.size)
        if self._constant is not None:
            values += self._constant
        values[self._ground] += conductances[: -self.electrodes].mean() / self.electrodes
        try:
            potentials = self._pattern.last_columns_of_inverse(self._pattern.factorise(values))
        except np.linalg.LinAlgError:
            potentials = np.full((len(self._pattern.order), self.electrodes), np.nan)
        # Centring turns each source into one whose current returns through all electrodes.
        transfer = potentials[-self.electrodes :]
        transfer = transfer - transfer.mean(axis=0)
        return Fields(transfer - transfer.mean(axis=1, keepdims=True), potentials)

    def gradient(self, fields: "Fields", weights: Array) -> Array:
        """The derivative of Σ weights ∘ R, for symmetric weights whose rows sum to zero."""
        mixed = fields.potentials @ weights
        return -(self._shares @ _link_products(self._ends, fields.potentials, mixed))

    def jacobian(self, fields: "Fields", basis: Array) -> Array:
        """The derivatives of the upper triangle of basisᵀ R basis, as (entries, conductances)."""
        return _slopes(self._shares, self._drops(fields, basis))

    def contact_jacobian(self, fields: "Fields", basis: Array) -> Array:
        """Its columns for the contacts alone."""
        return _slopes(self._shares[-self.electrodes :], self._drops(fields, basis))

    def along(
        self, fields: "Fields", basis: Array, blocks: Iterable[tuple[Indices, Array]]
    ) -> Array:
        """The same in some directions, each block being some conductances and columns for them."""
        drops, parts = self._drops(fields, basis), []
        for which, columns in blocks:
            if columns.shape[1] > 1:
                parts.append(_slopes(self._shares[which], drops) @ columns)
            else:
                weights = self._links @ np.bincount(which, columns[:, 0], self.size)
                parts.append(-(drops.T * weights @ drops)[np.triu_indices(basis.shape[1])][:, None])
        return np.hstack(parts)

    def _drops(self, fields: "Fields", basis: Array) -> Array:
        potentials = fields.potentials @ basis
        return potentials[self._ends[0]] - potentials[self._ends[1]]

    def _weigh(self, *weights: Array) -> None:
        assert self._constant is None, "a condensed model keeps its weights"
        self._weights = weights
        self._links = (
            sp.csr_array((np.concatenate(weights), self._places), shape=self._shape) @ self._owners
        )
        self._shares = self._links.T.tocsr()


@dataclass(frozen=True, eq=False)
class Fields:
    """The transfer matrix R in ohms, whose rows sum to zero, and the potentials behind it."""

    transfer: Array
    potentials: Array


def _slopes(shares: sp.csr_array, drops: Array) -> Array:
    return _outer_products(shares.indptr, shares.indices, -shares.data, drops).T


def _bulk_terms(mesh: Grid) -> tuple[Indices, Indices, Indices, Array]:
    """(cell, i, j, w) with ∫ |∇u|² = Σ w (u_i − u_j)² over each cell's edges."""
    from skfem import Basis, MeshTet, MeshTri
    from skfem.models.poisson import laplace

    kind, corners = MeshTri if isinstance(mesh, Mesh) else MeshTet, mesh.cells.shape[1]
    grid = kind(np.ascontiguousarray(mesh.nodes.T), np.ascontiguousarray(mesh.cells.T))
    middle = np.full((corners - 1, 1), 1 / corners), np.array([1 / math.factorial(corners - 1)])
    local = laplace.elemental(Basis(grid, grid.elem(), quadrature=middle, disable_doflocs=True))
    i, j = local.indices.astype(np.intp)
    cell = np.tile(np.arange(len(mesh.cells)), corners**2)
    edge = i > j
    return cell[edge], i[edge], j[edge], -local.data[edge]


def _seams(tank: AnyTank, mesh: Unknowns) -> tuple[Indices, sp.csr_array]:
    """Their electrodes, and the unknowns' shares in their conductivity."""
    if isinstance(tank, Tank) or isinstance(mesh, Mesh):
        return np.empty((0, 2), np.intp), sp.csr_array((0, mesh.unknown + isinstance(mesh, Mesh)))
    pairs, points, _ = tank.seams
    counts = np.array([len(own) for own in points], np.intp)
    return pairs, mesh.shares_of(np.vstack([np.empty((0, 3)), *points]), counts)


def _contact_terms(tank: AnyTank, mesh: Grid) -> tuple[Indices, Indices, Indices, Array]:
    """(electrode, i, j, w) with ∫ (u − U)² = Σ w (u_i − u_j)², where U counts as a node.

    In the plane the integrals are exact, also where an electrode ends in the middle of an edge. On
    a surface they are sums over its nodes.
    """
    if isinstance(mesh, Tetrahedra):
        assert mesh.contacts is not None
        touch = mesh.contacts.tocoo()
        electrode = touch.row.astype(np.intp)
        return electrode, touch.col.astype(np.intp), len(mesh.nodes) + electrode, touch.data
    assert isinstance(tank, Tank)
    boundary = tank.boundary
    first = outer_loop(mesh.nodes, mesh.triangles)
    second = np.roll(first, -1)
    arcs = boundary.locate(mesh.nodes[first])
    spans = (np.roll(arcs, -1) - arcs) % boundary.length
    half = boundary.length / 2
    centres = (tank.centres[:, None] - arcs + half) % boundary.length - half
    low, high = (
        np.clip((centres + side * tank.widths[:, None]) / spans, 0, 1) for side in (-0.5, 0.5)
    )
    electrode, edge = np.nonzero(high - low > 1e-9)
    low, high = low[electrode, edge], high[electrode, edge]
    # The integrals of 1, t and t² over the covered part, where t runs from 0 to 1 along the edge.
    one, t, square = (spans[edge] * (high**p - low**p) / p for p in (1, 2, 3))
    a, b, hub = first[edge], second[edge], len(mesh.nodes) + electrode
    return (
        np.tile(electrode, 3),
        np.concatenate([a, b, a]),
        np.concatenate([hub, hub, b]),
        np.concatenate([one - t, t, square - t]),
    )


@compiled
def _assemble(slots: Any, links: Array, size: int) -> Array:
    values = np.zeros(size)
    for k in range(len(links)):
        values[slots[0, k]] += links[k]
        values[slots[1, k]] += links[k]
        values[slots[2, k]] = -links[k]
    return values


@compiled(fastmath={"contract", "reassoc"})
def _link_products(ends: Any, left: Array, right: Array) -> Array:
    products = np.empty(ends.shape[1])
    for k in range(len(products)):
        i, j = ends[0, k], ends[1, k]
        total = 0.0
        for c in range(left.shape[1]):
            total += (left[i, c] - left[j, c]) * (right[i, c] - right[j, c])
        products[k] = total
    return products


@compiled(fastmath={"contract"})
def _outer_products(start: Any, links: Any, weights: Array, drops: Array) -> Array:
    width = drops.shape[1]
    result = np.zeros((len(start) - 1, width * (width + 1) // 2))
    for owner in range(len(start) - 1):
        for p in range(start[owner], start[owner + 1]):
            drop, first = drops[links[p]], 0
            for a in range(width):
                row, tail = result[owner, first : first + width - a], drop[a:]
                scaled = weights[p] * drop[a]
                for b in range(len(tail)):
                    row[b] += scaled * tail[b]
                first += width - a
    return result
