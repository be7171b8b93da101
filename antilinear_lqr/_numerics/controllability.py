"""The uncontrollable modes of ``x[k+1] = A ~x[k] + B ~u[k]``.

A pole ``z`` is uncontrollable if ``[A - z I, B]`` of the real form loses rank (Hautus 1969). The staircase
form (Van Dooren 1981) finds a unitary ``U`` with::

    U' A ~U = [[A11, A12], [0, A22]],    U' B = [[B1], [0]]

so that the poles of ``A22`` are uncontrollable. It finds repeated and defective modes, but its rounding
errors can grow over many steps until such a mode looks controllable. So we follow it by the Hautus test on
``(A11, B1)``. Observability is the same question for ``(A.T, C.T)``.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .balancing import diagonal_similarity, max_plus_exponents
from .linalg import EPS, Array, adjoint, hmul, ldexp, mul, norm, power_of_two, same_dtype
from .poles import poles, spectral_radius
from .real_form import paired

# An eigenvector settles the matter only if it is coupled this well, and its pole stands this far alone.
_MIN_COUPLING = 1e-6
_SEPARATION = 1e-7
# A state with a smaller share of a mode than this may owe it to rounding.
_MIN_PARTICIPATION = 1e-7
# Inputs whose units differ by more than this many bits can mask one another.
_INPUT_SPREAD = 10


class UncontrollableMode(NamedTuple):
    pole: complex
    direction: Array
    """The ``w`` with ``w' B = 0`` and ``w' A ~A = pole^2 w'``."""
    participation: Array
    """The participation of each state in the mode, free of units; zero for those with no part in it."""


def uncontrollable_mode(A: Array, B: Array, radius: float = 0.0) -> UncontrollableMode | None:
    """A mode of modulus at least ``radius`` that a change of A and B by rounding makes uncontrollable.

    The test runs in `max_plus_exponents`, so the units of the states have no effect on it.
    """
    if A.imag.any() or B.imag.any():
        A, B = same_dtype(A, B)
    else:
        A = A.real
        B = B.real

    with np.errstate(all="ignore"):
        # A left eigenvector would decay along a delay line whose links were weaker than its pole.
        link = 0.0 if A.all() else spectral_radius(A)
        exponents, reached = max_plus_exponents(A, np.abs(B).max(axis=1, initial=0), link)
        A = diagonal_similarity(A, exponents)
        B = ldexp(B, -exponents[:, None])
        found = _staircase_then_hautus(A, B, reached, radius)
        if found and B.any() and np.ptp(_input_exponents(B)) > _INPUT_SPREAD:
            B = ldexp(B, -_input_exponents(B))
            more = max_plus_exponents(A, np.abs(B).max(axis=1), link)[0]
            A = diagonal_similarity(A, more)
            B = ldexp(B, -more[:, None])
            exponents = exponents + more
            found = _staircase_then_hautus(A, B, reached, radius)

        if found is None:
            return None
        pole, w = found
        participation = np.abs(w) / np.abs(w).max()
        participation[participation < _MIN_PARTICIPATION] = 0
        w = np.where(participation > 0, w, 0)
        direction = ldexp(w, exponents[participation > 0].min() - exponents)
        return UncontrollableMode(complex(pole), direction, participation)


def _input_exponents(B: Array) -> Array:
    """Exponents for the columns, fitted by least squares along with those for the rows."""
    E = np.ma.masked_where(B == 0, np.frexp(np.abs(B))[1])
    columns = np.zeros(B.shape[1])
    for _ in range(8):
        columns = (E - (E - columns).mean(axis=1)[:, None]).mean(axis=0).filled(0)
    return columns.round().astype(int)


def _staircase_then_hautus(A: Array, B: Array, reached: Array, radius: float) -> tuple[complex, Array] | None:
    """An uncontrollable pole of modulus at least ``radius``, and its left eigenvector."""
    n = len(A)
    inner = int(reached.sum())
    size = float(power_of_two(np.abs(A).max() / 2))
    exponent = math.frexp(size)[1] - 1
    tolerance = 32 * len(A) * EPS
    A = ldexp(A, -exponent)
    B = ldexp(B, -np.frexp(np.abs(B).max(axis=0, initial=0))[1])
    basis = np.zeros_like(A, order="F")
    rank = 0
    basis[~reached, inner:] = np.eye(n - inner)
    if inner:
        basis[reached, :inner], rank = _staircase(A[np.ix_(reached, reached)], B[reached], tolerance)

    if rank == n:  # as it is, a delay line has its poles exactly at zero
        found = _hautus(A, B, radius / size, tolerance)
        return found and (size * found[0], found[1])

    A = hmul(basis, mul(A, basis.conj()))
    B = mul(adjoint(basis), B)
    pole = max(poles(A[rank:, rank:])[: n - rank], key=abs)
    if size * abs(pole) >= radius:
        return size * pole, basis[:, rank:] @ _left_vector(A[rank:, rank:], pole, B[rank:, :0])

    found = _hautus(A[:rank, :rank], B[:rank], radius / size, tolerance) if rank else None
    if found is None:
        return None
    return size * found[0], basis @ _left_vector(A, found[0], B)


def _left_vector(A: Array, pole: complex, B: Array) -> Array:
    """The left singular vector of the Hautus matrix at this pole, for its smallest singular value."""
    if np.iscomplexobj(A):
        A, B, pole = mul(A, A.conj()), np.hstack([B, mul(A, B.conj())]), pole**2
    shift = pole if pole.imag else pole.real
    return scipy.linalg.svd(np.hstack([A - shift * np.eye(len(A)), B]), full_matrices=False)[0][:, -1]


def _staircase(A: Array, B: Array, tolerance: float) -> tuple[Array, int]:
    """A unitary basis, and how many of its leading columns span the reachable states."""
    n = len(A)
    reached = 0
    block = B
    A = np.asfortranarray(A)
    basis = np.zeros_like(A, order="F")

    while reached < n:
        known = basis[:, : max(reached, 1)]
        block = block - mul(known, hmul(known, block))
        U, sigma, _ = scipy.linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
        rank = min(int((sigma > tolerance).sum()), n - reached)
        if rank == 0:
            break

        # Weak directions lose their orthogonality when scaled up, so project once more.
        new_basis = U[:, :rank] - mul(known, hmul(known, U[:, :rank]))
        new_basis = scipy.linalg.qr(new_basis, mode="economic")[0]
        basis[:, reached : reached + rank] = new_basis
        reached = reached + rank
        block = mul(A, new_basis.conj())

    if reached < n:
        basis = scipy.linalg.qr(basis)[0]
    return basis, reached


def _hautus(A: Array, B: Array, radius: float, tolerance: float) -> tuple[complex, Array] | None:
    """The largest pole ``z`` beyond ``radius`` at which ``[A - z I, B]`` of the real form loses rank."""
    is_complex = np.iscomplexobj(A)
    if is_complex:
        A = paired(A, True)
        B = paired(B, True)

    values, left = scipy.linalg.eig(A, left=True, right=False)
    left = left.astype(complex)
    coupling = np.sqrt((np.abs(hmul(left, B.astype(complex))) ** 2).sum(axis=1))
    tested: list[complex] = []
    for i in np.argsort(-np.abs(values)):
        z = complex(values[i])
        w = left[:, i]
        if abs(z) < radius:
            break

        # The poles are symmetric about the real axis, and those of a complex plant about the other too.
        mirrored = z.imag < 0 or (is_complex and z.real < -_MIN_COUPLING)
        if mirrored or any(abs(z - other) <= tolerance for other in tested):
            continue

        if coupling[i] > tolerance:
            if coupling[i] >= _MIN_COUPLING and (np.abs(values - z) < _SEPARATION).sum() == 1:
                continue
            tested.append(z)
            if scipy.linalg.svdvals(np.hstack([A - z * np.eye(len(A)), B]))[-1] > tolerance:
                continue
            w = _left_vector(A, z, B)

        if not is_complex:
            return z, w
        both = (z, w[0::2] + 1j * w[1::2]), (z.conjugate(), w[0::2].conj() + 1j * w[1::2].conj())
        return max(both, key=lambda mode: norm(mode[1]))
    return None
