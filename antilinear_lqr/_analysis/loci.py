"""The characteristic loci: the eigenvalues of the loop ``L = S^-1 - I`` around the unit circle."""

import numpy as np

from .._models.frequency import default_angles, realization
from .._models.plant import Plant
from .._numerics.linalg import Array
from .._numerics.poles import eigenvalues
from .._numerics.transfer import Transfer

# A step of frequency is halved, up to so many times, while a locus moves by more than this share of its size.
_HALVINGS, _CHORD = 30, 0.03
# A locus this far out is at a pole on the circle, and has a gap there.
_INFINITE = 1e5


def loci(sensitivity: Plant) -> tuple[Array, Array]:
    """Increasing signed angles, and a row for each with the points of the loci."""
    from scipy.optimize import linear_sum_assignment

    (A, B, C, D), _ = realization(sensitivity._paired)
    S = Transfer(A, B, C, D)
    both = np.r_[S.poles, eigenvalues(A - B @ np.linalg.solve(D, C))]  # of the closed and of the open loop
    angles = np.unique(np.r_[default_angles(both), np.pi * np.arange(-100, 101) / 100])
    for _ in range(_HALVINGS):
        values = S(angles)[0].transpose(2, 0, 1)
        known = np.isfinite(values).all(axis=(1, 2))
        found, shares = angles[known], np.linalg.eigvals(values[known])
        L = 1 / np.where(np.abs(shares) > 0.1 / _INFINITE, shares, 0.1 / _INFINITE) - 1
        bounded = L / (1 + np.abs(L))
        moves = np.abs(bounded[1:, :, None] - bounded[:-1, None])
        ends = zip((2, 1), (L[1:], L[:-1]), strict=True)
        moved = [moves.min(axis=axis) * (np.abs(end) < _INFINITE / 100) for axis, end in ends]
        if not (coarse := np.max(moved, axis=(0, 2)) > _CHORD).any():
            break
        angles = np.unique(np.r_[found, (found[1:] + found[:-1])[coarse] / 2])
    order = np.arange(len(D))
    for k, move in enumerate(moves, 1):
        order = linear_sum_assignment(move.T[order])[1]
        L[k] = L[k, order]
    return found, np.where(np.abs(L) < _INFINITE, L, complex(np.nan, np.nan))
