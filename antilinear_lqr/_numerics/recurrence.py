"""The real recurrence ``x[k+1] = T x[k] + f[k]``, by forward substitution in a block bidiagonal system."""

import numpy as np
from scipy.linalg import blas, lapack

from .linalg import Array, mul

# Past this many multiplications a step, Python's overhead no longer matters and a plain loop is faster.
_BANDED_WORK = 4096
# The band for one stretch of time stays in cache.
_BAND_ENTRIES = 2**16


def propagate(T: Array, x: Array) -> None:
    """``x`` has shape (time, run, state). It holds ``x[0]`` and then the forcing, which is overwritten.

    ``T`` is one matrix, or one for each step.
    """
    _, runs, n = x.shape
    if runs * n * max(n, 32) <= _BANDED_WORK:
        _propagate_banded(T, x)
        return

    for k, step in enumerate(np.broadcast_to(T, (len(x) - 1, n, n))):
        if runs == 1:
            x[k + 1, 0] = blas.dgemv(1.0, step, x[k, 0], 1.0, x[k + 1, 0])
        else:
            x[k + 1] += mul(step, x[k].T).T


def _propagate_banded(T: Array, x: Array) -> None:
    """Let LAPACK take the steps, as the forward substitution of a banded triangular system.

    No power of ``T`` is formed, so the rounding errors are those of a plain loop.
    """
    samples, runs, n = x.shape
    chunk = max(1, min(samples, _BAND_ENTRIES // (2 * n * n)))
    band = np.zeros((chunk + 1, n, 2 * n))
    for start in range(0, samples - 1, chunk):
        if T.ndim == 3 or not start:
            if T.ndim == 3:
                steps = T[start : start + chunk]
            else:
                steps = np.broadcast_to(T, (chunk, n, n))
            for j in range(n):
                band[: len(steps), j, n - j : 2 * n - j] = -steps[:, :, j]

        piece = x[start : start + chunk + 1].transpose(1, 0, 2)
        right = piece.reshape(runs, -1).T
        columns = band.reshape(-1, 2 * n)[: len(right)].T
        piece[...] = lapack.dtbtrs(columns, right, "L", "N", "U")[0].T.reshape(piece.shape)
