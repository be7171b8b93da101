"""The modes of a matrix, as the invariant subspaces of its clusters of eigenvalues.

One Schur form is reordered for each cluster by LAPACK's ``trsen``. Eigenvalues that rounding could confuse
stay in one cluster, with a triangular block, so the split is well defined for repeated poles too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .linalg import EPS, Array

# Eigenvalues nearer than this are always one cluster.
CLUSTERED = 1e-5


class Mode(NamedTuple):
    """``A right = right block``. The spectral projector is ``right @ left``."""

    poles: Array
    block: Array
    right: Array
    """Orthonormal in balanced units."""
    left: Array

    @property
    def speed(self) -> float:
        """The least distance of its poles from 1."""
        return float(np.abs(self.poles - 1).min())


def split_modes(A: Array, closeness: float = 0.0) -> list[Mode]:
    """The modes, slowest first. Those of a real matrix are real, and hold both poles of a conjugate pair.

    Poles also stay together if they differ by less than the share ``closeness`` of their distance from 1.
    """
    # With a unit diagonal only large entries are evened out, so those that are rounding cannot set the units.
    _, (d, _) = scipy.linalg.matrix_balance(np.abs(A) + np.eye(len(A)), permute=False, separate=True)
    balanced = A * (d / d[:, None])
    T, Z = scipy.linalg.schur(balanced)
    poles = _diagonal_poles(T)

    clusters = list(_clusters(balanced, poles, closeness))
    blocks, bases = zip(*(_leading(T, Z, members) for members in clusters), strict=True)
    ends = np.cumsum([len(block) for block in blocks])
    lefts = np.vsplit(np.linalg.inv(np.hstack(bases)), ends[:-1])

    modes = [
        Mode(poles[members], block, d[:, None] * basis, left / d)
        for members, block, basis, left in zip(clusters, blocks, bases, lefts, strict=True)
    ]
    return sorted(modes, key=lambda mode: mode.speed)


def joined_modes(modes: list[Mode]) -> Mode:
    return Mode(
        poles=np.concatenate([mode.poles for mode in modes]),
        block=scipy.linalg.block_diag(*(mode.block for mode in modes)),
        right=np.hstack([mode.right for mode in modes]),
        left=np.vstack([mode.left for mode in modes]),
    )


def _diagonal_poles(T: Array) -> Array:
    """Those of a Schur form, in the order of its diagonal."""
    poles = T.diagonal().astype(complex)
    for i in np.flatnonzero(T.diagonal(-1)):
        imaginary = np.sqrt(abs(T[i, i + 1])) * np.sqrt(abs(T[i + 1, i]))
        poles[i : i + 2] += [1j * imaginary, -1j * imaginary]
    return poles


def _clusters(A: Array, poles: Array, closeness: float) -> Iterator[Array]:
    """A mask of the poles for each cluster."""
    from scipy.sparse.csgraph import connected_components

    # How far each pole moves when the entries change by a hundred roundings, in no regular pattern.
    pattern = np.cos(2.4 * np.arange(A.size) ** 2).reshape(A.shape)
    moved = np.linalg.eigvals(A * (1 + 100 * EPS * pattern))
    doubt = np.abs(poles[:, None] - moved).min(axis=1)
    reach = np.maximum(2 * doubt, np.maximum(CLUSTERED, closeness * np.abs(poles - 1)) / 2)

    if not np.iscomplexobj(A):
        poles = poles.real + 1j * np.abs(poles.imag)
    count, labels = connected_components(np.abs(poles[:, None] - poles) <= reach[:, None] + reach)
    return (labels == label for label in range(count))


def _leading(T: Array, Z: Array, members: Array) -> tuple[Array, Array]:
    """The block and the basis of a cluster, which is moved to the top of the Schur form."""
    reorder = lapack.ztrsen if np.iscomplexobj(T) else lapack.dtrsen
    T, Z, *_ = reorder(members.astype(np.int32), T, Z, job="N")
    size = np.count_nonzero(members)
    return T[:size, :size], Z[:, :size]
