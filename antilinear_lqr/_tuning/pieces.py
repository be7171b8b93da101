"""Each figure as the largest of some smooth pieces, which an optimizer can take as its constraints.

A peak over time or over frequency gives one piece for each stretch of its grid. Here times are in samples and
frequencies are angles, and less is better: a figure that is bounded from below is replaced by its inverse.
Each function returns an array by variant and piece.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._analysis.figures import HALF_POWER
from .._analysis.steps import Phasors, sums_by_direction
from .._numerics.linalg import Array
from .responses import Responses

# The first so many samples are a piece each, and later pieces grow by the factor.
_SINGLE = 8
_GROWTH = 1.3
_FREQUENCY_PIECES = 12
_DIRECTIONS = 32
# The band is narrowed by this factor at times that stand for several samples.
_SPARSE = 0.98
# The slope of the funnel's logarithm at the deadline, over the whole time.
_FUNNEL = 10
_KNEE = 30.0


def _over_time(curves: list[Array]) -> Array:
    """Each curve is by variant, any further axes, and time."""
    stacked = np.concatenate([curve.reshape(len(curve), -1, curve.shape[-1]) for curve in curves], axis=1)
    return np.maximum.reduceat(stacked.max(axis=1), _starts(stacked.shape[2]), axis=1)


@functools.cache
def _starts(times: int) -> Array:
    starts = [0]
    while starts[-1] < times:
        starts.append(starts[-1] + 1 if starts[-1] < _SINGLE else int(_GROWTH * starts[-1]))
    return np.array(starts[:-1])


def _over_frequency(H: Array) -> Array:
    """The two largest singular values, which cross where a loop nearly has no conjugate term."""
    if H.shape[-1] == 1:
        gains = np.abs(H[..., 0])
    elif len(H) == 1:
        gains = np.linalg.svd(H, compute_uv=False)[..., :2]
    else:
        U, _, Vh = np.linalg.svd(H[0])
        gains = (U[..., :2].conj() * (H @ Vh[:, :2].conj().swapaxes(1, 2))).sum(axis=2).real

    starts = np.linspace(0, H.shape[1], _FREQUENCY_PIECES, endpoint=False).astype(int)
    return np.maximum.reduceat(gains, starts, axis=1).reshape(len(H), -1)


def _inverse_disk(found: Responses) -> Array:
    d = found.grid.scaling
    return _over_frequency((found.sensitivity - np.eye(len(d)) / 2) * (d[:, None] / d))


def _phase_margin(found: Responses) -> Array:
    return 1 / np.degrees(2 * np.arctan2(1, 2 * _inverse_disk(found)))


def _gain_margin(found: Responses) -> Array:
    peak = _inverse_disk(found)
    return (2 * peak - 1) / (2 * peak + 1)


def _crossing(curve: Array, places: Array, level: float) -> Array:
    """Where each variant first reaches the level, by interpolation; beyond the last place if it does not."""
    k = int((curve[0] >= level).argmax())
    if not curve[0, k] >= level:
        return places[-1] * (1 + level - curve.max(axis=1))
    if not k:
        return np.zeros(len(curve))
    return places[k] - (places[k] - places[k - 1]) * (curve[:, k] - level) / (curve[:, k] - curve[:, k - 1])


def _rise_time(found: Responses) -> Array:
    """If it is within a whole number of samples, so is the figure."""
    times = found.grid.times
    rises = [_crossing(one.lowest, times, 0.9) - _crossing(one.lowest, times, 0.1) for one in found.curves]
    return np.transpose(rises)


def _bandwidth(found: Responses) -> Array:
    loop = found.loop
    offsets = found.grid.offsets
    widths = []
    for i in range(loop.sizes.references):
        for side in (1, -1):
            angles = found.frequencies[0] + side * offsets
            gains = np.abs(
                found.transfer(angles, loop.sequences[i, None], loop.phasor(i)[:, None])[..., 0, 0]
            )
            widths.append(_crossing(1 - gains / gains[:, :1], offsets, 1 - HALF_POWER))
    return 1 / np.transpose(widths)


def _cross_coupling(found: Responses) -> Array:
    """A tight limit on ``|Im Y1| + |Y2|`` is a narrow cone, and one tangent plane lets a step go far outside.

    So it also gets the planes of the other sign of ``Im Y1``, and of other phases of ``Y2``. These are never
    the largest piece, but they hem in the optimizer's linear model.
    """
    pieces = [_over_time([one.across for one in found.curves])]
    for i, run in enumerate(found.references if found.grid.is_decoupled else []):
        across = run.whole.direct[:, i].imag
        mirror = run.whole.mirror[:, i]
        mirror = mirror * np.exp(-1j * np.angle(mirror[0]))
        sides = np.stack([mirror.imag, -mirror.imag, -mirror.real] if mirror.any() else [mirror.real], axis=1)
        planes = np.hstack([sides + across[:, None], sides - across[:, None]])
        pieces.append(np.maximum.reduceat(planes, _starts(planes.shape[2]), axis=2).reshape(len(planes), -1))
    return 100 * np.hstack(pieces)


def _steady_error(found: Responses) -> Array:
    steady = [run.steady for run in found.references]
    errors = [np.abs(1 - Y.direct[:, i, 0]) + np.abs(Y.mirror[:, i, 0]) for i, Y in enumerate(steady)]
    return 100 * np.transpose(errors)


def _disturbance_area(found: Responses) -> Array:
    grid = found.grid
    areas = []
    for angle, run in found.disturbances:
        weighted = Phasors(*(M * grid.weights if M.shape[-1] > 1 else M for M in run.transient))
        sums = sums_by_direction(weighted, angle * grid.times, _DIRECTIONS)
        pieces = 1 if found.loop.is_ordinary else 4
        areas.append(sums.reshape(len(sums), -1, _DIRECTIONS // pieces).max(axis=2))
    return np.hstack(areas)


PIECES: dict[str, Callable[[Responses], Array]] = {
    "phase_margin": _phase_margin,
    "gain_margin": _gain_margin,
    "sensitivity_peak": lambda found: _over_frequency(found.sensitivity),
    "rise_time": _rise_time,
    "overshoot": lambda found: 100 * (_over_time([one.highest for one in found.curves]) - 1),
    "cross_coupling": _cross_coupling,
    "steady_error": _steady_error,
    "peak_input": lambda found: _over_time([one.inputs for one in found.curves]),
    "bandwidth": _bandwidth,
    "disturbance_peak": lambda found: _over_time([run.whole.modulus for _, run in found.disturbances]),
    "disturbance_area": _disturbance_area,
    "noise_gain": lambda found: found.noise_gain[:, None],
}


def distances(found: Responses, band: float) -> Array:
    """From the steady response, over the band, by variant and time."""
    tracked = found.loop.sizes.tracked
    largest = np.max([run.transient.modulus[:, :tracked] for run in found.references], axis=(0, 2))
    return largest / (band * np.where(found.grid.weights > 1, _SPARSE, 1.0))


def outside_funnel(distance: Array, times: Array, deadline: float) -> Array:
    """The `excess` over a funnel that narrows to the band at the deadline, and so stands for settling by
    then.

    A count of samples has no derivative. The funnel is continuous in the deadline, and shows the optimizer
    the last lobes outside the band before they are in its way.
    """
    early = np.maximum(1 - times / deadline, 0)
    return _over_time([excess(distance, knee=1.0) - (_FUNNEL + 2 * _FUNNEL * early) * early])


def excess(ratio: Array, knee: float = _KNEE) -> Array:
    """``ratio - 1`` up to the knee. Beyond, a logarithm tames a loop that diverges."""
    return np.where(ratio < knee, ratio - 1, knee - 1 + knee * np.log(ratio / knee))
