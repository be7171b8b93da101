"""Poles of ``x[k+1] = A ~x[k] + B ~u[k]``, and which of them the input cannot move."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .balancing import state_units
from .linalg import EPS, Array, hmul, mul, norm, power_of_two, same_dtype
from .real_form import paired

# A computed pole this near the unit circle is on it, to rounding.
ON_CIRCLE = 1e-13
# An optimal pole this near the circle is marginal. There the Riccati equation has a double root,
# so rounding the data moves the pole by a few times sqrt(eps).
MARGINAL = 1e-7


def poles(A: Array) -> Array:
    """The 2n poles ``+-sqrt(eig(~A A))``."""
    with np.errstate(all="ignore"):
        d = state_units(A)
        A = A / d[:, None] * d
        size = power_of_two(np.abs(A).max())
        A /= size
        if not A.imag.any():
            roots = scipy.linalg.eigvals(A.real)
        elif norm(square := mul(A.conj(), A)) * np.sqrt(len(A)) > 0.05 * norm(A) ** 2:
            roots = np.sqrt(scipy.linalg.eigvals(square, overwrite_a=True))
        else:  # the product has cancelled, and lost digits that the real form keeps
            return size * scipy.linalg.eigvals(paired(A, True))
        return size * np.concatenate([roots, -roots])


def spectral_radius(A: Array) -> float:
    return float(np.abs(poles(A)).max())


def uncontrollable_mode(A: Array, B: Array, radius: float = 0.0) -> complex | None:
    """A pole of modulus at least ``radius`` that a change of A and B by rounding makes uncontrollable.

    Two tests run in turn, since each misses what the other finds. The staircase reduction finds
    repeated and defective modes, but its rounding errors can grow along a long chain of steps until
    a hidden mode looks reachable. The Hautus test on what it calls reachable has no such chain.
    """
    A, B = same_dtype(A, B)
    with np.errstate(all="ignore"):
        d = state_units(A, np.abs(_unit_columns(B)).max(axis=1))
        A, B = A / d[:, None] * d, _unit_columns(B / d[:, None])
        size = float(power_of_two(np.abs(A).max()))
        A /= size
        tolerance = 32 * len(A) * EPS
        basis, reached = _staircase(A, B, tolerance)
        A, B = hmul(basis, mul(A, basis.conj())), hmul(basis, B)
        if reached < len(A):
            mode = max(size * poles(A[reached:, reached:]), key=abs)
            if abs(mode) >= radius:
                return complex(mode)
        mode = _hautus(A[:reached, :reached], B[:reached], radius / size, tolerance) if reached else None
    return None if mode is None else size * mode


def _unit_columns(B: Array) -> Array:
    return B / power_of_two(np.abs(B).max(axis=0))


def _staircase(A: Array, B: Array, tolerance: float) -> tuple[Array, int]:
    """A unitary basis, and how many of its leading columns span the reachable states."""
    n, reached, block = len(A), 0, B
    basis = np.zeros_like(A, order="F")
    while reached < n:
        known = basis[:, : max(reached, 1)]
        block = block - mul(known, hmul(known, block))
        U, sigma, _ = scipy.linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
        rank = min(int((sigma > tolerance).sum()), n - reached)
        if rank == 0:
            break
        # Weak directions lose their orthogonality when scaled up, so project once more.
        fresh = U[:, :rank] - mul(known, hmul(known, U[:, :rank]))
        fresh = scipy.linalg.qr(fresh, mode="economic")[0]
        basis[:, reached : reached + rank] = fresh
        reached, block = reached + rank, mul(A, fresh.conj())
    if reached < n:
        basis = scipy.linalg.qr(basis)[0]
    return basis, reached


def _hautus(A: Array, B: Array, radius: float, tolerance: float) -> complex | None:
    """The largest pole ``z`` at which ``[A - z I, B]`` of the real form loses rank, if beyond ``radius``."""
    A, B = paired(A, True), paired(B, True).astype(complex)
    values, left = scipy.linalg.eig(A, left=True, right=False)
    left = left.astype(complex)
    coupling = np.sqrt((np.abs(hmul(left, B)) ** 2).sum(axis=1))
    tested: list[complex] = []
    for i in np.argsort(-np.abs(values)):
        z = complex(values[i])
        if abs(z) < radius:
            break
        # The poles are symmetric about both axes, so one quadrant will do.
        if z.real < -1e-6 or z.imag < 0 or any(abs(z - other) <= tolerance for other in tested):
            continue
        if coupling[i] <= tolerance:
            return z
        # An eigenvector settles the matter only if it is well coupled and its pole stands alone.
        if coupling[i] < 1e-6 or (np.abs(values - z) < 1e-7).sum() > 1:
            tested.append(z)
            if scipy.linalg.svdvals(np.hstack([A - z * np.eye(len(A)), B]))[-1] <= tolerance:
                return z
    return None
