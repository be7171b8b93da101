"""Tools that turn a response on a grid into smooth pieces, which an optimizer can take as its constraints.

A figure is the largest of its pieces. A peak over time or over frequency gives one piece for each stretch of
its grid: with one in all, the optimizer would not see the second highest peak until it had become the
highest. Each function returns an array by variant, corner and piece.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from .._numerics.linalg import Array

# The first so many samples are a piece each, and later pieces grow by the factor. A response's lobes get
# longer too, so each still has a piece of its own, and SLSQP's work grows with their number.
_SINGLE = 8
_GROWTH = 1.3
_FREQUENCY_PIECES = 12
# Both signs of frequency, each with the next crossing that could overtake the worst.
_FEW = 4
# The slope of the funnel's logarithm at the deadline, over the whole time. A gentler funnel would hold back
# the rise, and a steeper one would not show a lobe until the deadline had passed it.
_FUNNEL = 10
# Beyond this ratio to its limit, a piece grows only as its logarithm.
_KNEE = 30.0


def over_time(curves: list[Array]) -> Array:
    """The largest of all the curves in each stretch. Each is by variant, corner, any more axes, and time."""
    highest = [curve.max(axis=tuple(range(2, curve.ndim - 1))) for curve in curves]
    return each_over_time(functools.reduce(np.maximum, highest))


def each_over_time(curves: Array) -> Array:
    """The same, with pieces of its own for each curve."""
    return _flattened(np.maximum.reduceat(curves, _starts(curves.shape[-1]), axis=-1))


def _flattened(pieces: Array) -> Array:
    return pieces.reshape(*pieces.shape[:2], -1)


@functools.cache
def _starts(times: int) -> Array:
    starts = [0]
    while starts[-1] < times:
        starts.append(starts[-1] + 1 if starts[-1] < _SINGLE else int(_GROWTH * starts[-1]))
    return np.array(starts[:-1])


def over_frequency(values: Array) -> Array:
    """The largest in each stretch of the third axis."""
    count = values.shape[2]
    stretches = min(count, _FREQUENCY_PIECES)
    largest = np.maximum.reduceat(values, np.arange(stretches) * count // stretches, axis=2)
    return _flattened(np.moveaxis(largest, 2, -1))  # neighbours in frequency side by side, as over time


def worst_few(each_corner: Iterable[Array]) -> Array:
    """The largest few of a list whose length changes with the gains. An optimizer needs a fixed number."""
    padded = [np.pad(values, ((0, 0), (0, _FEW))) for values in each_corner]
    return np.stack([values[:, np.argsort(-values[0], kind="stable")[:_FEW]] for values in padded], axis=1)


def largest_gains(H: Array) -> Array:
    """The two largest singular values, which cross where a loop nearly has no conjugate term."""
    if H.shape[-1] == 1:
        return np.abs(H[..., 0])
    if H.shape[-1] == 2:
        return _singular_values_of_two(H)
    if len(H) == 1:
        return np.linalg.svd(H, compute_uv=False)[..., :2]

    # To first order a singular value moves by Re(u' dH v), so one decomposition serves every variant.
    U, _, Vh = np.linalg.svd(H[0])
    return (U[..., :2].conj() * (H @ Vh[..., :2, :].conj().swapaxes(-1, -2))).sum(axis=-2).real


def _singular_values_of_two(H: Array) -> Array:
    """From the eigenvalues of ``H' H``, and the determinant. LAPACK takes fifty times as long for each."""
    a, b, c, d = H[..., 0, 0], H[..., 0, 1], H[..., 1, 0], H[..., 1, 1]
    squares = np.abs(H) ** 2
    first = squares[..., 0, 0] + squares[..., 1, 0]
    second = squares[..., 0, 1] + squares[..., 1, 1]
    half_gap = np.abs((first - second) / 2 + 1j * np.abs(a.conj() * b + c.conj() * d))
    larger = np.sqrt((first + second) / 2 + half_gap)
    smaller = np.abs(a * d - b * c) / np.where(larger > 0, larger, 1)
    return np.stack([larger, smaller], axis=-1)


def crossing(curve: Array, places: Array, level: float) -> Array:
    """Where a curve first reaches the level, by interpolation; beyond the last place if it does not.

    The result is by variant and corner. Each variant is taken between the same two places as the first.
    """
    places = np.broadcast_to(places, curve.shape[1:])
    corners = np.arange(len(places))
    k = (curve[0] >= level).argmax(axis=-1)
    after, before = curve[:, corners, k], curve[:, corners, k - 1]
    with np.errstate(divide="ignore", invalid="ignore"):  # only where it is not used
        share = (after - level) / (after - before)
    between = places[corners, k] - (places[corners, k] - places[corners, k - 1]) * share

    beyond = places[:, -1] * (1 + level - curve.max(axis=-1))
    return np.where(after[0] >= level, np.where(k > 0, between, 0.0), beyond)


def outside_funnel(distance: Array, times: Array, deadline: Array) -> Array:
    """The `excess` over a funnel that narrows to 1 at the deadline, and so stands for settling by then.

    A count of samples has no derivative. The funnel is continuous in the deadline, and shows the optimizer
    the last lobes outside the band before they are in its way.
    """
    early = np.maximum(1 - times / deadline, 0)
    # A ratio is convex in the response. Its logarithm is not, and sends nearby starts to different optima.
    return excess(over_time([distance * np.exp(-(_FUNNEL + 2 * _FUNNEL * early) * early)]))


def slowness(radii: Array, samples: Array) -> Array:
    """It is 1 for a pole with that time constant, and 2 for one on the unit circle."""
    return 2 + (radii - 1) / -np.expm1(-1 / samples)


def excess(ratio: Array) -> Array:
    """``ratio - 1`` up to the knee. Beyond, a logarithm tames a loop that diverges."""
    return np.minimum(ratio, _KNEE) - 1 + _KNEE * np.log(np.maximum(ratio / _KNEE, 1))
