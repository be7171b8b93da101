"""Stepping ``x[k+1] = T ~x[k] + f[k]`` through time.

Each function takes an array of shape (time, run, state) that holds ``x[0]`` followed by the forcing
``f``, and overwrites the forcing with the states.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ._linalg import Array

# Past this many multiplications a step, Python's overhead no longer matters and a plain loop is faster.
_BANDED_WORK = 1024
_BAND_ENTRIES = 2**15


def propagate(T: Array, x: Array) -> None:
    _, runs, n = x.shape
    if runs * n * max(n, 16) <= _BANDED_WORK:
        _propagate_banded(T, x)
    else:
        transposed = T.T.astype(complex)
        for k in range(len(x) - 1):
            x[k + 1] += x[k].conj() @ transposed


def propagate_varying(A: Array, B: Array, gains: Array, x: Array) -> None:
    """The same with ``T = A - B gains[k]``."""
    for k in range(len(x) - 1):
        now = x[k].conj()
        x[k + 1] += now @ A.T - (now @ gains[k].T) @ B.T


def _propagate_banded(T: Array, x: Array) -> None:
    """Let LAPACK take the steps, as the forward substitution of a banded triangular system.

    Conjugating every odd sample makes the recurrence linear, with ``~T`` and ``T`` taking turns. No power
    of ``T`` is formed, so the rounding errors are those of a plain loop.
    """
    samples, runs, n = x.shape
    chunk = 2 * max(1, min(samples, _BAND_ENTRIES // (2 * n * n)) // 2)
    band = np.zeros((chunk + 1, n, 2 * n), complex)
    for j in range(n):
        band[0::2, j, n - j : 2 * n - j] = -T[:, j].conj()
        band[1::2, j, n - j : 2 * n - j] = -T[:, j]
    band = band.reshape(-1, 2 * n).T
    np.conjugate(x[1::2], out=x[1::2])
    for start in range(0, samples - 1, chunk):
        piece = x[start : start + chunk + 1].transpose(1, 0, 2)
        right = piece.reshape(runs, -1).T
        piece[...] = lapack.ztbtrs(band[:, : len(right)], right, "L", "N", "U")[0].T.reshape(piece.shape)
    np.conjugate(x[1::2], out=x[1::2])
