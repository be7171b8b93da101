"""Units for the states, as powers of two, that keep matrices well scaled."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from .linalg import Array, shifted


def state_units(A: Array, driven: Array | float = 0.0, seen: Array | float = 0.0) -> Array:
    """Powers of two ``d`` that even out the entries of ``diag(d)^-1 A diag(d)``.

    ``driven`` and ``seen`` say how strongly inputs move each state and outputs show it; they are
    balanced along with ``A`` as its extra column and row.
    """
    n = len(A)
    bordered = np.zeros((n + 1, n + 1), order="F")
    np.abs(A, out=bordered[:n, :n])
    bordered[:n, n], bordered[n, :n] = driven, seen
    # LAPACK counts the diagonal, so it would leave an A near I alone. Without one, it leaves alone a state
    # that only drives or is only driven. So it runs twice, the second time with the damping of each state
    # there.
    diagonal, damping = np.diag_indices(n), np.abs(1 - bordered.diagonal()[:n])
    bordered[diagonal] = 0
    bordered, _, _, first, _ = lapack.dgebal(bordered, 1, 0, 1)
    bordered[diagonal] = damping
    return (first * lapack.dgebal(bordered, 1, 0, 1)[3])[:n]


def similar(A: Array, units: Array) -> Array:
    """``A`` for states that are measured in ``2**units``."""
    return shifted(A, units - units[:, None])


def path_units(A: Array, source: Array, least_rate: float = 0.0) -> tuple[Array, Array]:
    """Units ``2**e`` in which each state is as large as the strongest path to it from ``source`` makes it.

    Returns ``e``, and a mask of the states that have such a path. In these units no entry of ``source`` is
    above 1 and none of ``A`` above its rate, which is the largest mean of its entries around a cycle, or
    ``least_rate``. Unlike `state_units`, they follow any change of units by powers of two exactly, so what
    is computed in them cannot depend on the user's.
    """
    E, start = _exponents(A), _exponents(source)
    floor = float(_exponents(np.array(least_rate)))
    # Short cycles usually set the rate. If a longer one does, the paths never stop growing.
    rate = max(floor, np.ceil((E + E.T).max() / 2))
    found = _longest_paths(E - rate, start, 8 * len(A)) if rate > -np.inf else None
    if found is None:
        rate = max(floor, np.ceil(_largest_cycle_mean(E)))
        found = _longest_paths(E - (rate if rate > -np.inf else 0), start, math.inf)
    assert found is not None
    return found


def _exponents(M: Array) -> Array:
    """Binary exponents, and minus infinity for zero. Single precision holds their sums exactly."""
    size = np.maximum(np.abs(M.real), np.abs(M.imag)) if np.iscomplexobj(M) else M
    return np.where(size == 0, np.float32(-np.inf), np.frexp(size)[1].astype(np.float32))


def _largest_cycle_mean(E: Array) -> float:
    """By Karp's theorem; minus infinity if there is no cycle."""
    n = len(E)
    walks = np.zeros((n + 1, n), E.dtype)
    for k in range(n):
        walks[k + 1] = (E + walks[k]).max(axis=1)
    walks = walks[:, walks[n] > -np.inf].astype(float)
    return float(((walks[n] - walks[:n]) / np.arange(n, 0, -1)[:, None]).min(axis=0).max(initial=-np.inf))


def _longest_paths(E: Array, start: Array, budget: float) -> tuple[Array, Array] | None:
    """Bellman and Ford's method, given up after ``budget`` visits.

    States that no path leads to get their length from the paths that leave them, and so on by turns.
    """
    length, reached = start.copy(), None
    fixed, fresh, turn = np.zeros(len(E), bool), np.flatnonzero(start > -np.inf), 0
    while True:
        while fresh.size:
            if (budget := budget - fresh.size) < 0:
                return None
            offered = (E[:, fresh] + length[fresh]).max(axis=1)
            fresh = np.flatnonzero((offered > length) & ~fixed)
            length[fresh] = offered[fresh]
        known = length > -np.inf
        reached = known if reached is None else reached
        if known.all():
            return (-length if turn % 2 else length).astype(int), reached
        fresh, fixed = np.flatnonzero(known & ~fixed), known
        E, length, turn = E.T, np.where(known, -length, length), turn + 1
        if not fresh.size:  # what is left is not joined to the rest, so any unit will do for one state
            fresh = np.flatnonzero(~known)[:1]
            length[fresh] = 0
