"""The extreme eigenvalues of a graph's Laplacians, L₋ = AᵀA and L₊ = |A|ᵀ|A|."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proxpda.network import Network

#: Up to here a dense eigensolver takes less time than importing scipy.
DENSE_AGENTS_MAX = 400


@dataclass(frozen=True)
class Spectrum:
    #: σ, the smallest nonzero eigenvalue of L₋.
    sigma: float
    #: λ_max(L₋).
    signed_max: float
    #: λ_max(L₊).
    signless_max: float


def degrees(network: Network) -> NDArray[np.intp]:
    """The number of neighbours of each agent."""
    ends = np.asarray(network.edges, dtype=np.intp).ravel()
    return np.bincount(ends, minlength=len(network.agents))


def spectrum(network: Network) -> Spectrum:
    """The spectrum of a connected graph. A lone agent, whose BᵀB is I, gets ones."""
    count = len(network.agents)
    if count == 1:
        return Spectrum(1.0, 1.0, 1.0)
    solver = _dense if count <= DENSE_AGENTS_MAX else _sparse
    # The last digits depend on the BLAS and its threads, and must not reach β.
    return Spectrum(*(float(f"{value:.9g}") for value in solver(network)))


def _dense(network: Network) -> tuple[float, float, float]:
    heads, tails = np.asarray(network.edges).T
    laplacian = np.diag(degrees(network).astype(float))
    laplacian[heads, tails] = laplacian[tails, heads] = -1.0
    signed = np.linalg.eigvalsh(laplacian)
    return signed[1], signed[-1], np.linalg.eigvalsh(np.abs(laplacian))[-1]


def _sparse(network: Network) -> tuple[float, float, float]:
    from scipy import sparse
    from scipy.sparse import linalg

    count = len(network.agents)
    heads, tails = np.asarray(network.edges).T
    half = sparse.csc_array((np.ones(len(heads)), (heads, tails)), shape=(count, count))
    degree = degrees(network).astype(float)
    laplacian = (sparse.diags_array(degree) - half - half.T).tocsc()
    identity = sparse.eye_array(count, format="csc")
    start = np.random.default_rng(0).standard_normal(count)

    def nearest(matrix: sparse.csc_array, shift: float, how_many: int) -> float:
        """The greatest of the eigenvalues nearest to a shift just outside the spectrum."""
        factors = linalg.splu(
            (matrix - shift * identity).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0
        )
        inverse = linalg.LinearOperator(matrix.shape, factors.solve, dtype=float)
        values = linalg.eigsh(
            matrix, how_many, sigma=shift, OPinv=inverse, v0=start, return_eigenvectors=False
        )
        return float(values.max())

    def extreme(matrix: sparse.csc_array, end: str, how_many: int, shift: float) -> float:
        # Lanczos is quick on well-knit graphs, whose factors would be dense. It stalls on long
        # thin ones, whose eigenvalues crowd together and whose factors are sparse.
        try:
            values = linalg.eigsh(
                matrix, how_many, which=end, v0=start, ncv=40, maxiter=30, tol=1e-11
            )[0]
        except linalg.ArpackNoConvergence:
            return nearest(matrix, shift, how_many)
        return float(values.max())

    above = (1.0 + 1e-9) * float(np.max(degree[heads] + degree[tails]))
    # Adding I keeps the zero eigenvalue from defeating a relative tolerance.
    sigma = extreme(laplacian + identity, "SA", 2, 1.0 - 1.0 / count**2) - 1.0
    return sigma, extreme(laplacian, "LA", 1, above), extreme(abs(laplacian), "LA", 1, above)
