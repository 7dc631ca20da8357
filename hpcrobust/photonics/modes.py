"""Full-vector modes of one or two rectangular cores in a uniform cladding.

The transverse field is in Nédélec elements and the axial field in Lagrange elements, which admits
no spurious modes. On a mesh of rectangles both are products of line elements, so scikit-fem
assembles along each axis and Kronecker products give the plane. Only a quarter of the
cross-section is solved: its wall at x = 0 picks the even or the odd mode.

A mesh always has the same cells, whose edges move with the geometry. Results are therefore
smooth in every dimension, which a surrogate needs.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu
from skfem import Basis, BilinearForm, ElementDG, ElementLineP2, ElementLinePp, MeshLine

from hpcrobust.errors import InputError

_CLADDING_WAVELENGTHS = 30  # to the outer wall, which a weakly guided mode must not reach
_CORE_WAVELENGTHS = (0.002, 30)  # the sizes that the mesh resolves
_DENSEST_MESH = 8  # a mode then takes about a gigabyte
_CORNER_CELL = 0.4  # of the core's shorter side: the field is singular at its corners
# Cells at mesh = 1. More are more accurate, and slower.
_CELLS_IN_HALF_WIDTH, _CELLS_IN_HALF_THICKNESS = 3, 2
_CELLS_MID_GAP, _CELLS_BESIDE_CORE, _CELLS_IN_CLADDING = 2, 2, 7
_BISECTIONS = 60  # enough for every digit of a float


class UnguidedError(ValueError):
    """The geometry does not guide the mode that was asked for."""


class Mode(NamedTuple):
    """Effective and group index. The group index leaves out material dispersion."""

    n_eff: float
    n_g: float


@dataclass(frozen=True)
class Waveguide:
    """A rectangular core, with its lengths in the same unit as the wavelength."""

    width: float
    thickness: float
    wavelength: float
    n_core: float
    n_clad: float
    mesh: float = 1.0  # the cells' density, along each axis

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(name, value)
        if self.n_core <= self.n_clad:
            raise InputError(f"n_core ({self.n_core}) must be above n_clad ({self.n_clad})")
        if self.mesh > _DENSEST_MESH:
            raise InputError(f"mesh must be at most {_DENSEST_MESH}, not {self.mesh}")
        low, high = _CORE_WAVELENGTHS
        for name in ("width", "thickness"):
            if not low <= (size := getattr(self, name) / self.wavelength) <= high:
                raise InputError(
                    f"{name} is {size:.3g} wavelengths, and must be {low} to {high}. "
                    "Give all lengths in the same unit"
                )

    def mode(self) -> Mode:
        """The fundamental TE mode."""
        half = self.width / 2
        core = self._graded(half, _CELLS_IN_HALF_WIDTH)
        edges = [0, *(half - core[1:]), *(half + self._cladding())]
        return self._solve(_MeshAxis(edges, 0, half), "TE mode", even=True)

    def supermodes(self, gap: float) -> tuple[Mode, Mode]:
        """The even and the odd TE mode of two such cores, ``gap`` apart."""
        require_positive("gap", gap)
        near, far = gap / 2, gap / 2 + self.width
        half = self._graded(self.width / 2, _CELLS_IN_HALF_WIDTH)
        # The splitting of the two modes comes from their faint tails, midway across the gap.
        midway = np.linspace(0, near / 2, self._cells(_CELLS_MID_GAP) + 1)
        between = [*midway, *(near - self._graded(near / 4, _CELLS_BESIDE_CORE))]
        edges = [*between, *(near + half), *(far - half)]
        across = _MeshAxis([*edges, *(far + self._cladding())], near, far)
        return (
            self._solve(across, "even mode", even=True),
            self._solve(across, "odd mode", even=False),
        )

    @property
    def wavenumber(self) -> float:
        """2π over the wavelength in vacuum."""
        return 2 * math.pi / self.wavelength

    def _graded(self, length: float, cells: int) -> NDArray[np.float64]:
        """Distances from a corner of the core, from 0 to ``length``, in growing cells."""
        corner = _CORNER_CELL * min(self.width, self.thickness)
        return corner * np.expm1(
            np.linspace(0, math.log1p(length / corner), self._cells(cells) + 1)
        )

    def _cells(self, usual: int) -> int:
        return math.ceil(usual * self.mesh)

    def _cladding(self) -> NDArray[np.float64]:
        return self._graded(_CLADDING_WAVELENGTHS * self.wavelength, _CELLS_IN_CLADDING)

    def _slab_index(self) -> float:
        """The index of an infinitely wide core: just above that of every mode sought."""
        scale = self.wavenumber * self.thickness / 2
        strength, low, high = scale * math.sqrt(self.n_core**2 - self.n_clad**2), 0.0, math.pi / 2
        for _ in range(_BISECTIONS):
            phase = (low + high) / 2
            low, high = (phase, high) if phase < strength * math.cos(phase) else (low, phase)
        return math.sqrt(self.n_core**2 - (phase / scale) ** 2)

    def _solve(self, across: "_MeshAxis", name: str, even: bool) -> Mode:
        """Solve (A - k² P) u = -β² (B - k² Q) u for u = (β Ex, β Ey, -j Ez), nearest the slab."""
        half, k2 = self.thickness / 2, self.wavenumber**2
        core = self._graded(half, _CELLS_IN_HALF_THICKNESS)
        up = _MeshAxis([*(half - core), *(half + self._cladding())], 0, half)
        x, y, kron = across.matrices(electric_wall=even), up.matrices(False), sparse.kron

        def permittivity(along_x: str, along_y: str) -> Any:
            core = kron(x[f"core_{along_x}"], y[f"core_{along_y}"])
            everywhere = kron(x[along_x], y[along_y])
            return self.n_clad**2 * everywhere + (self.n_core**2 - self.n_clad**2) * core

        twist = -kron(x["slope"], y["slope"].T)
        curl = sparse.bmat(
            [[kron(x["edge"], y["stiff"]), twist], [twist.T, kron(x["stiff"], y["edge"])]]
        )
        masses = [kron(x["edge"], y["node"]), kron(x["node"], y["edge"])]
        gradient = sparse.vstack([kron(x["slope"], y["node"]), kron(x["node"], y["slope"])])
        laplacian = kron(x["stiff"], y["node"]) + kron(x["node"], y["stiff"])
        p = sparse.block_diag([permittivity("edge", "node"), permittivity("node", "edge")])
        q = permittivity("node", "node")
        left = sparse.block_diag([curl - k2 * p, 0 * q])
        right = sparse.bmat(
            [[sparse.block_diag(masses), gradient], [gradient.T, laplacian - k2 * q]], "csr"
        )

        shift = k2 * self._slab_index() ** 2
        # Pivoting on the diagonal keeps the symmetric ordering, and with it a sparse factor.
        factor = splu((left + shift * right).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        inverse = LinearOperator(right.shape, lambda u: factor.solve(right @ u), dtype=float)
        values, vectors = eigs(inverse, k=1, v0=np.ones(right.shape[0]), tol=1e-12)
        beta2, field = shift - 1 / values[0].real, vectors[:, 0].real

        ex, ey, ez = np.split(field, [masses[0].shape[0], p.shape[0]])
        if beta2 <= k2 * self.n_clad**2:
            raise UnguidedError(
                f"the {name} is not guided at wavelength {self.wavelength:g}: its index is at or "
                f"below the cladding's. Use a larger core or gap, or a shorter wavelength"
            )
        if ex @ masses[0] @ ex < ey @ masses[1] @ ey:
            raise UnguidedError(f"the core is so tall that a TM mode lies above the {name}")
        # The derivative of an eigenvalue needs only its own field (Hellmann-Feynman).
        transverse = field[: p.shape[0]]
        growth = (transverse @ p @ transverse + beta2 * (ez @ q @ ez)) / (field @ right @ field)
        n_eff = math.sqrt(beta2 / k2)
        return Mode(n_eff, float(growth / n_eff))


def require_positive(name: str, value: float) -> None:
    """Raise ``InputError`` unless the value is finite and above 0."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be above 0, not {value}")


class _MeshAxis:
    """Line elements along one axis: continuous cubics ("node") and broken quadratics ("edge")."""

    def __init__(self, edges: list[float], core_start: float, core_end: float) -> None:
        points = np.sort(edges)
        mesh = MeshLine(points[np.diff(points, prepend=-1) > 1e-12 * points[-1]])
        node = Basis(mesh, ElementLinePp(3), intorder=6)
        edge = node.with_element(ElementDG(ElementLineP2()))
        mass = BilinearForm(lambda u, v, _: u * v)
        core = BilinearForm(lambda u, v, w: u * v * (core_start < w.x[0]) * (w.x[0] < core_end))
        self._ends = node.nodal_dofs[0, [0, -1]]
        self._nodal = {
            "node": mass.assemble(node),
            "core_node": core.assemble(node),
            "stiff": BilinearForm(lambda u, v, _: u.grad[0] * v.grad[0]).assemble(node),
        }
        self._broken = {"edge": mass.assemble(edge), "core_edge": core.assemble(edge)}
        self._slope = BilinearForm(lambda u, v, _: u.grad[0] * v).assemble(node, edge)

    def matrices(self, electric_wall: bool) -> dict[str, Any]:
        """The integrals, with an electric wall far away and an electric or magnetic one at 0."""
        fixed = self._ends if electric_wall else self._ends[1:]
        free = np.setdiff1d(np.arange(self._slope.shape[1]), fixed)
        nodal = {name: matrix[free][:, free] for name, matrix in self._nodal.items()}
        return {**nodal, **self._broken, "slope": self._slope[:, free]}
