"""The peak of ``sigma_max(H(z))`` on the unit circle, by the level-set method (Bruinsma and Steinbuch 1990).

A level ``g`` is a singular value of ``H(z)`` exactly when ``z`` is an eigenvalue of the symplectic pencil::

    z x = A x + B u,    q = z (A' q + C' v),    g v = C x + D u,    g u = B' q + D' v

So its eigenvalues on the circle bound the arcs on which the gain is above ``g``, and their midpoints give a
higher level, until there is none. Our variations: each level is first raised to a local maximum, so one or
two eigenvalue problems are enough. Eigenvalues that are merely near the circle are tried too, since rounding
moves them off it. And the pencil is written in ``z - 1`` and inverted at the speed of the slow poles as well
as of the fast ones, which keeps the digits of a quickly sampled plant.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .._errors import Breakdown
from .linalg import Array, solve
from .poles import ON_CIRCLE, eigenvalues
from .transfer import Transfer

# The last level lies this far above the result, and a peak must be _HIGHER to count as another.
_TOLERANCE, _HIGHER = 2e-9, 1e-12
# A gain that is lower by this share is not so by rounding.
_LOWER = 1e-8
_MAX_LEVELS = 30
# The entries of the responses that are held at once, and the most that the first level is worth.
_CHUNK_ENTRIES, _FIRST_ENTRIES = 2**16, 2**20
# Where double precision errs by less than _SMOOTH it needs no check, and by more than _ROUGH it cannot find
# the crossings.
_SMOOTH, _ROUGH = 1e-11, 1e-5
# A pole this many times slower than a shift needs a shift of its own.
_SLOWER = 1e3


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
        step, found = max(1, _CHUNK_ENTRIES // H.D.size), []
        for start in range(0, len(angles), step):
            values, error = H(angles[start : start + step])
            errors.append(error)
            finite = np.isfinite(values).all(axis=(0, 1))
            found.append(np.where(finite, _norms(np.where(finite, values, 0).transpose(2, 0, 1)), np.inf))
        return np.concatenate(found)

    def gain(angle: float) -> float:
        return (_norms(H.unchecked(angle)[None]) if H.roughness < _SMOOTH else gains(np.array([angle])))[0]

    def arcs(level: float) -> Array:
        """The ends of the arcs on which the gain does not cross the level."""
        ends = np.unique(folded(np.r_[_crossings(H, level), 0, np.pi]))
        return ends if is_real else np.r_[ends, ends[0] + 2 * np.pi]

    if (on_circle := H.poles[np.abs(np.abs(H.poles) - 1) <= ON_CIRCLE]).size:
        return math.inf, float(folded(np.angle(on_circle)).max()), 0.0
    if not H.B.size:
        return 0.0, 0.0, 0.0
    # A response of n states that is not zero cannot vanish at n + 1 angles.
    angles = np.r_[np.linspace(-np.pi, np.pi, 2 * len(H.A) + 3), 0, pole_angles(H.poles)]
    if len(angles) * H.D.size > _FIRST_ENTRIES:
        few = np.r_[0, np.pi, pole_angles(H.poles[np.argsort(np.abs(1 - np.abs(H.poles)))[:6]])]
        angles = few if gains(few[:1]).any() else angles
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
            level, angle = _local_maximum(gain, low, high, level, angle)
        crossings = arcs(level * (1 + _TOLERANCE))
        angles = np.r_[crossings, (crossings[:-1] + crossings[1:]) / 2]
    if level == math.inf:
        return level, float(folded(np.array(angle))), float(max(errors) == 1)
    if level and _SMOOTH < H.roughness <= _ROUGH:  # the crossings cannot rank peaks of nearly one height
        ends = arcs(0.99 * level)
        angles = np.unique(np.r_[ends, (ends[:-1] + ends[1:]) / 2, folded(pole_angles(H.poles))])
        found = gains(angles)
        for i in 1 + np.flatnonzero(found[1:-1] >= np.maximum(found[:-2], found[2:]).clip(0.9 * level)):
            other = _local_maximum(gain, angles[i - 1], angles[i + 1], float(found[i]), angles[i])
            level, angle = other if other[0] > level * (1 + _HIGHER) else (level, angle)
    return level, float(folded(np.array(angle))), max(*errors, H.roughness * (H.roughness > _ROUGH))


def _norms(stack: Array) -> Array:
    return np.abs(stack[:, 0, 0]) if stack[0].size == 1 else np.linalg.svd(stack, compute_uv=False)[:, 0]


def _local_maximum(
    gain: Callable[[float], float], low: float, high: float, level: float, angle: float
) -> tuple[float, float]:
    """By Brent's method, in a variable that is zero at ``angle`` and so resolves a narrow peak."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda offset: -gain(angle + offset),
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
    found, speeds = [np.zeros(0)], np.minimum(np.abs(H.poles - 1), 1.0)
    while speeds.size:
        # Any shift off the circle will do that is not an eigenvalue.
        for shift in (0.83 * speeds.max(), 0.57 * speeds.max()):
            with contextlib.suppress(Breakdown), np.errstate(all="ignore"):
                s = shift + 1 / eigenvalues(solve(M - shift * N, N[:, : 2 * n + p])[: 2 * n + p])
                near = np.abs(np.abs(1 + s) - 1) <= 0.1 * np.minimum(np.abs(s), 1) + 1e-7
                found.append(np.angle(1 + s[near]))
                break
        speeds = speeds[speeds < speeds.max() / _SLOWER]
    return np.concatenate(found)
