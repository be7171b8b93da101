"""Real linear equations of any shape and rank, solved to the last digits."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .linalg import EPS, Array, hmul, mul, shifted
from .precise import Wide

# Room for a condition number of 1e15, and for units that differ by as much again.
_SLICES = 4
_MAX_STEPS = 40


class Solved(NamedTuple):
    z: Array
    miss: Array
    """What ``z`` leaves of the right-hand side, with each equation scaled to unit size."""
    wanted: Array
    """The right-hand side, scaled likewise."""
    error: Array
    """An estimate of the error of each entry of ``z``."""


def least_norm(M: Wide, wanted: Array, rows: Array, columns: Array) -> Solved:
    """The ``z`` of least norm with ``M z = wanted``, or else the nearest to it.

    ``2**rows`` and ``2**columns`` are natural units for the equations and the unknowns. In them, a singular
    value at rounding level counts as zero.
    """
    rows, columns = rows.copy(), columns.copy()
    for _ in range(2):
        rows += np.frexp(np.abs(shifted(M.high, columns - rows[:, None])).max(axis=1))[1]
        columns -= np.frexp(np.abs(shifted(M.high, columns - rows[:, None])).max(axis=0))[1]
    M = M.map(lambda word: shifted(word, columns - rows[:, None]))
    wanted = shifted(wanted, -rows[:, None])
    size = np.frexp(np.abs(wanted).max(axis=0))[1]
    wanted = shifted(wanted, -size)
    z, error = np.zeros((2, len(columns), wanted.shape[1]))
    miss = wanted.copy()
    # A real plant falls into its real and imaginary halves. Solved apart, neither can spill into the other.
    for equations, unknowns in _independent_parts(M.high):
        if wanted[equations].any():
            part = M.map(operator.itemgetter(np.ix_(equations, unknowns)))
            z[unknowns], miss[equations], error[unknowns] = _solve(part, wanted[equations], columns[unknowns])
    units = columns[:, None] + size
    return Solved(shifted(z, units), shifted(miss, size), shifted(wanted, size), shifted(error, units))


def _independent_parts(M: Array) -> Iterator[tuple[Array, Array]]:
    from scipy.sparse import bmat, csgraph, csr_matrix

    pattern = csr_matrix(M != 0)
    _, labels = csgraph.connected_components(bmat([[None, pattern], [pattern.T, None]]), directed=False)
    for label in np.intersect1d(labels[: len(M)], labels[len(M) :]):
        yield np.flatnonzero(labels[: len(M)] == label), np.flatnonzero(labels[len(M) :] == label)


def _solve(M: Wide, wanted: Array, units: Array) -> tuple[Array, Array, Array]:
    U, sigma, Vt = scipy.linalg.svd(M.high)
    rank = int((sigma > 4 * max(M.high.shape) * EPS * sigma[0]).sum())
    count, free = wanted.shape[1], Vt[rank:].T
    # The directions in which z is free are refined along with it.
    # The more the units differ, the more digits it takes to be accurate in the user's.
    spread = 2.0 ** min(np.ptp(units), 100)
    slices = 2 if spread * sigma[0] < 1e8 * sigma[rank - 1] else _SLICES
    target = Wide.of(np.hstack([wanted, np.zeros((len(wanted), free.shape[1]))]), slices)
    z, previous = Wide.of(np.hstack([np.zeros((len(free), count)), free]), slices), math.inf
    for _ in range(_MAX_STEPS):
        miss = (target - M @ z).high
        step = mul(Vt[:rank].T, hmul(U[:, :rank], miss) / sigma[:rank, None])
        z = z + Wide.of(step)
        change = (np.abs(step).max(axis=0) / np.maximum(np.abs(z.high).max(axis=0), EPS)).max()
        if change <= EPS / spread or not change < previous / 2:
            break
        previous = change
    error = np.abs(step[:, :count])
    if not free.size:
        return z.high, miss, error
    weights = (units - units.max())[:, None]
    z = z.map(lambda word: shifted(word, weights))
    z, basis = z.map(lambda word: word[:, :count]), z.map(lambda word: word[:, count:])
    for _ in range(3):  # each pass makes the basis orthonormal to 16 more digits of its condition number
        triangle = scipy.linalg.qr(basis.high, mode="r", check_finite=False)[0][: free.shape[1]]
        basis = basis @ Wide.of(lapack.dtrtri(triangle)[0])
    for _ in range(3):
        step = (along := basis @ (basis.adjoint() @ z)).high
        z = z - along
    return shifted(z.high, -weights), miss[:, :count], error + np.abs(shifted(step, -weights))
