"""The peak of ``sigma_max(H(z))`` on the unit circle, by the level-set method (Bruinsma and Steinbuch 1990).

A level ``g`` is a singular value of ``H(z)`` exactly when ``z`` is an eigenvalue of the symplectic pencil::

    z x = A x + B u,    q = z (A' q + C' v),    g v = C x + D u,    g u = B' q + D' v

So its eigenvalues on the circle bound the arcs on which the gain is above ``g``, and their midpoints give a
higher level, until there is none. Our variations: each level is first raised to a local maximum, so one or
two eigenvalue problems are enough. Eigenvalues that are merely near the circle are tried too, since rounding
moves them off it. And the pencil is written in ``z - 1``, which keeps the digits of a quickly sampled plant.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .linalg import Array, solve
from .poles import ON_CIRCLE
from .transfer import Transfer

# The last level lies this far above the result, and a peak must be _HIGHER to count as another.
_TOLERANCE, _HIGHER = 2e-9, 1e-12
# A gain that is lower by this share is not so by rounding.
_LOWER = 1e-8
_MAX_LEVELS = 30


def pole_angles(poles: Array) -> Array:
    """Each pole's angle, and those to both sides at which its own factor has half the power."""
    width = np.minimum(np.abs(1 - np.abs(poles)), 1.0)
    return (np.angle(poles) + np.c_[[0, -1, 1]] * width).ravel()


def peak(H: Transfer) -> tuple[float, float, float]:
    """The peak, its angle and its relative error. For real matrices the angle is not negative."""
    is_real = not any(map(np.iscomplexobj, (H.A, H.B, H.C, H.D)))
    errors = [0.0]

    def folded(angles: Array) -> Array:
        angles = np.where(np.abs(angles) > np.pi, angles - 2 * np.pi * np.sign(angles), angles)
        return np.abs(angles) if is_real else np.where(angles == -np.pi, np.pi, angles) + 0.0

    def gains(angles: Array) -> Array:
        values, error = H(angles)
        errors.append(error)
        finite = np.isfinite(values).all(axis=(0, 1))
        largest = np.linalg.svd(np.where(finite, values, 0).transpose(2, 0, 1), compute_uv=False)[:, 0]
        return np.where(finite, largest, np.inf)

    if (on_circle := H.poles[np.abs(np.abs(H.poles) - 1) <= ON_CIRCLE]).size:
        return math.inf, float(folded(np.angle(on_circle)).max()), 0.0
    if not H.B.size:
        return 0.0, 0.0, 0.0
    # A response of n states that is not zero cannot vanish at n + 1 angles.
    angles = np.r_[np.linspace(-np.pi, np.pi, 2 * len(H.A) + 3), 0, pole_angles(H.poles)]
    level, angle = -1.0, 0.0
    for _ in range(_MAX_LEVELS):
        angles = np.unique(folded(angles))
        found = gains(angles)
        if not found.max() > level * (1 + _HIGHER):
            break
        # Of equal peaks, take the one at the lowest frequency, and forward before backward.
        ties = np.flatnonzero(found >= found.max() * (1 - _HIGHER))
        best = min(ties, key=lambda i: (angles[i] < 0, abs(angles[i])))
        level, angle = float(found[best]), float(angles[best])
        if not 0 < level < math.inf:
            break
        # A repeated pole gives angles that differ by rounding. Only clearly lower gains bracket the peak.
        if (lower := (angles[found < level * (1 - _LOWER)] - angle) % (2 * np.pi)).size:
            ends = angle + np.r_[lower.max() - 2 * np.pi, lower.min()]
            low, high = ends.clip(0, np.pi) if is_real else ends
            level, angle = _local_maximum(gains, low, high, level, angle)
        crossings = np.unique(folded(np.r_[_crossings(H, level * (1 + _TOLERANCE)), 0, np.pi]))
        angles = np.r_[crossings, (crossings + np.r_[crossings[1:], crossings[0] + 2 * np.pi]) / 2]
    return level, float(folded(np.array(angle))), max(errors)


def _local_maximum(
    gains: Callable[[Array], Array], low: float, high: float, level: float, angle: float
) -> tuple[float, float]:
    """By Brent's method, in a variable that is zero at ``angle`` and so resolves a narrow peak."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda offset: -gains(np.array([angle + offset]))[0],
        bounds=(low - angle, high - angle),
        method="bounded",
        options={"xatol": 1e-8 * (high - low) + 1e-16 * abs(angle)},
    )
    return (-float(found.fun), angle + found.x) if -found.fun > level * (1 + _HIGHER) else (level, angle)


def _crossings(H: Transfer, level: float) -> Array:
    """The angles of the pencil's eigenvalues near the circle, through a shift and an inversion."""
    (p, m), n, root = H.D.shape, len(H.A), math.sqrt(level)
    A, B, C, D = H.A - np.eye(n), H.B / root, H.C / root, H.D / level
    # The pencil is M - (z - 1) N, on [x; q; v; u].
    M, N = np.zeros((2, 2 * n + p + m, 2 * n + p + m), np.result_type(A, B, C, D))
    x, q, v, u = np.s_[:n], np.s_[n : 2 * n], np.s_[2 * n : 2 * n + p], np.s_[2 * n + p :]
    M[x, x], M[x, u], N[x, x] = A, B, np.eye(n)
    M[q, q], M[q, v], N[q, q], N[q, v] = A.conj().T, C.conj().T, -H.A.conj().T, -C.conj().T
    M[v, x], M[v, u], M[v, v] = C, D, -np.eye(p)
    M[u, q], M[u, v], M[u, u] = B.conj().T, D.conj().T, -np.eye(m)
    # Any shift off the circle will do that is not an eigenvalue.
    size = min(1.0, np.abs(H.poles - 1).max())
    for shift in (0.83 * size, 0.57 * size):
        try:
            inverted = solve(M - shift * N, N[:, : 2 * n + p])[: 2 * n + p]
        except Breakdown:
            continue
        with np.errstate(all="ignore"):
            s = shift + 1 / scipy.linalg.eigvals(inverted)
            return np.angle(1 + s[np.abs(np.abs(1 + s) - 1) <= 0.1 * np.minimum(np.abs(s), 1) + 1e-7])
    return np.zeros(0)
