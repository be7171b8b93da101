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
from typing import NamedTuple

import numpy as np

from .._errors import Breakdown
from .linalg import Array, solve
from .poles import ON_CIRCLE, eigenvalues
from .transfer import Transfer

# The last level lies this far above the result, and a peak must be _HIGHER to count as another.
_TOLERANCE = 2e-9
_HIGHER = 1e-12
# A gain that is lower by this share is not so by rounding.
_LOWER = 1e-8
_MAX_LEVELS = 30
# The entries of the responses that are held at once, and the most that the first level is worth.
_CHUNK_ENTRIES = 2**16
_FIRST_ENTRIES = 2**20
# Where double precision errs by less than _SMOOTH it needs no check, and by more than _ROUGH it cannot find
# the crossings.
_SMOOTH = 1e-11
_ROUGH = 1e-5
# A pole this many times slower than a shift needs a shift of its own.
_SLOWER = 1e3


def pole_angles(poles: Array) -> Array:
    """Each pole's angle, and those to both sides at which its own factor has half the power."""
    width = np.minimum(np.abs(1 - np.abs(poles)), 1.0)
    return (np.angle(poles) + np.c_[[0, -1, 1]] * width).ravel()


class Peak(NamedTuple):
    gain: float
    angle: float


class _Gains:
    """The largest singular value of ``H`` over angles, and what its evaluations have shown of their error."""

    def __init__(self, H: Transfer) -> None:
        self.H = H
        self.is_real = not any(map(np.iscomplexobj, (H.A, H.B, H.C, H.D)))
        self.error = 0.0
        self.roughness = 0.0
        self._largest: Array | float = 0.0

    def over(self, angles: Array) -> Array:
        step = max(1, _CHUNK_ENTRIES // self.H.D.size)
        found = []
        for start in range(0, len(angles), step):
            response = self.H(angles[start : start + step], largest=self._largest)
            self.error = max(self.error, response.error)
            self.roughness = max(self.roughness, response.roughness)
            self._largest = response.largest

            finite = np.isfinite(response.values).all(axis=(0, 1))
            norms = _norms(np.where(finite, response.values, 0).transpose(2, 0, 1))
            found.append(np.where(finite, norms, np.inf))
        return np.concatenate(found)

    def at(self, angle: float) -> float:
        if self.roughness < _SMOOTH:
            return _norms(self.H.unchecked(angle)[None])[0]
        return self.over(np.array([angle]))[0]

    def folded(self, angles: Array) -> Array:
        """Into ``(-pi, pi]``, or into ``[0, pi]`` for real matrices, whose gain is even."""
        angles = np.where(np.abs(angles) > np.pi, angles - 2 * np.pi * np.sign(angles), angles)
        if self.is_real:
            return np.abs(angles)
        return np.where(angles == -np.pi, np.pi, angles) + 0.0

    def arcs(self, level: float) -> Array:
        """The ends and the midpoints of the arcs on which the gain does not cross the level."""
        ends = np.unique(self.folded(np.r_[_crossings(self.H, level), 0, np.pi]))
        if not self.is_real:
            ends = np.r_[ends, ends[0] + 2 * np.pi]
        return np.r_[ends, (ends[:-1] + ends[1:]) / 2]


def peak(H: Transfer) -> tuple[float, float, float]:
    """The peak, its angle and its relative error. For real matrices the angle is not negative."""
    gains = _Gains(H)
    on_circle = H.poles[np.abs(np.abs(H.poles) - 1) <= ON_CIRCLE]
    if on_circle.size:
        return math.inf, float(gains.folded(np.angle(on_circle)).max()), 0.0
    if not H.B.size:
        return 0.0, 0.0, 0.0

    best = _highest_level(gains, _first_angles(gains))
    if 0 < best.gain < math.inf and _SMOOTH < gains.roughness <= _ROUGH:
        best = _among_rivals(gains, best)

    error = gains.error
    if best.gain == math.inf:  # a pole, unless the evaluation itself failed
        error = float(error == 1)
    elif gains.roughness > _ROUGH:
        error = max(error, gains.roughness)
    return best.gain, float(gains.folded(np.array(best.angle))), error


def _first_angles(gains: _Gains) -> Array:
    H = gains.H
    # A response of n states that is not zero cannot vanish at n + 1 angles.
    angles = np.r_[np.linspace(-np.pi, np.pi, 2 * len(H.A) + 3), 0, pole_angles(H.poles)]
    if len(angles) * H.D.size <= _FIRST_ENTRIES:
        return angles

    sharpest = H.poles[np.argsort(np.abs(1 - np.abs(H.poles)))[:6]]
    few = np.r_[0, np.pi, pole_angles(sharpest)]
    return few if gains.over(few[:1]).any() else angles


def _highest_level(gains: _Gains, angles: Array) -> Peak:
    """The level-set iteration, from the best of these angles."""
    best = Peak(-1.0, 0.0)
    for _ in range(_MAX_LEVELS):
        angles = np.unique(gains.folded(angles))
        found = gains.over(angles)
        if not found.max() > best.gain * (1 + _HIGHER):
            break

        # Of equal peaks, take the one at the lowest frequency, and forward before backward.
        ties = np.flatnonzero(found >= found.max() * (1 - _HIGHER))
        first = min(ties, key=lambda i: (angles[i] < 0, abs(angles[i])))
        best = Peak(float(found[first]), float(angles[first]))
        if not 0 < best.gain < math.inf:
            break

        # A repeated pole gives angles that differ by rounding. Only clearly lower gains bracket the peak.
        lower = (angles[found < best.gain * (1 - _LOWER)] - best.angle) % (2 * np.pi)
        if lower.size:
            ends = best.angle + np.r_[lower.max() - 2 * np.pi, lower.min()]
            if gains.is_real:
                ends = ends.clip(0, np.pi)
            best = _local_maximum(gains, ends[0], ends[1], best)

        angles = gains.arcs(best.gain * (1 + _TOLERANCE))
    return best


def _among_rivals(gains: _Gains, best: Peak) -> Peak:
    """Where rounding blurs the crossings, they cannot rank peaks of nearly one height. So climb each."""
    angles = np.unique(np.r_[gains.arcs(0.99 * best.gain), gains.folded(pole_angles(gains.H.poles))])
    found = gains.over(angles)
    neighbours = np.maximum(found[:-2], found[2:])

    for i in 1 + np.flatnonzero(found[1:-1] >= neighbours.clip(0.9 * best.gain)):
        rival = _local_maximum(gains, angles[i - 1], angles[i + 1], Peak(float(found[i]), angles[i]))
        if rival.gain > best.gain * (1 + _HIGHER):
            best = rival
    return best


def _norms(stack: Array) -> Array:
    if stack[0].size == 1:
        return np.abs(stack[:, 0, 0])
    return np.linalg.svd(stack, compute_uv=False)[:, 0]


def _local_maximum(gains: _Gains, low: float, high: float, start: Peak) -> Peak:
    """By Brent's method, in a variable that is zero at the start and so resolves a narrow peak."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda offset: -gains.at(start.angle + offset),
        bounds=(low - start.angle, high - start.angle),
        method="bounded",
        options={"xatol": 1e-8 * (high - low) + 1e-16 * abs(start.angle)},
    )
    if -found.fun > start.gain * (1 + _HIGHER):
        return Peak(-float(found.fun), start.angle + found.x)
    return start


def _pencil(H: Transfer, level: float) -> tuple[Array, Array]:
    """``M`` and ``N`` of the pencil ``M - (z - 1) N``, on ``[x; q; v; u]``."""
    p, m = H.D.shape
    n = len(H.A)
    A = H.A - np.eye(n)
    B = H.B / math.sqrt(level)
    C = H.C / math.sqrt(level)
    D = H.D / level

    size = 2 * n + p + m
    M, N = np.zeros((2, size, size), np.result_type(A, B, C, D))
    x, q, v, u = map(slice, [0, n, 2 * n, 2 * n + p], [n, 2 * n, 2 * n + p, size])

    M[x, x] = A
    M[x, u] = B
    N[x, x] = np.eye(n)

    M[q, q] = A.conj().T
    M[q, v] = C.conj().T
    N[q, q] = -H.A.conj().T
    N[q, v] = -C.conj().T

    M[v, x] = C
    M[v, u] = D
    M[v, v] = -np.eye(p)

    M[u, q] = B.conj().T
    M[u, v] = D.conj().T
    M[u, u] = -np.eye(m)
    return M, N


def _crossings(H: Transfer, level: float) -> Array:
    """The angles of the pencil's eigenvalues near the circle, through a shift and an inversion."""
    M, N = _pencil(H, level)
    used = 2 * len(H.A) + len(H.D)  # the other columns of N are zero

    found = [np.zeros(0)]
    speeds = np.minimum(np.abs(H.poles - 1), 1.0)
    while speeds.size:
        # Any shift off the circle will do that is not an eigenvalue.
        for shift in (0.83 * speeds.max(), 0.57 * speeds.max()):
            with contextlib.suppress(Breakdown), np.errstate(all="ignore"):
                s = shift + 1 / eigenvalues(solve(M - shift * N, N[:, :used])[:used])
                near = np.abs(np.abs(1 + s) - 1) <= 0.1 * np.minimum(np.abs(s), 1) + 1e-7
                found.append(np.angle(1 + s[near]))
                break
        speeds = speeds[speeds < speeds.max() / _SLOWER]
    return np.concatenate(found)


def distance_to_level(H: Transfer, angle: float, level: float) -> float:
    """The least change of ``angle``, to either side, at which a scalar ``|H|`` has fallen to the level.

    It is above the level at ``angle``. The result is infinite if it stays there.
    """
    from scipy.optimize import brentq

    def excess(offset: float) -> float:
        return abs(H.unchecked(angle + offset).item()) - level

    crossings = _crossings(H, level) - angle
    least = math.inf
    for side in (1, -1):
        # The gain keeps to one side of the level between two candidates, so try their midpoints.
        ends = np.unique(np.r_[0, (side * crossings) % (2 * np.pi), np.pi])
        ends = ends[ends <= np.pi]
        inside = 0.0
        for trial in [*(ends[:-1] + ends[1:]) / 2, np.pi]:
            if inside >= least:
                break
            if excess(side * trial) < 0:
                least = min(least, abs(brentq(excess, side * inside, side * trial, xtol=1e-12 * trial)))
                break
            inside = trial
    return least
