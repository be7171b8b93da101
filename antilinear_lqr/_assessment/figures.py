"""The figures of a loop, which docs/assessment.md defines. Each has its exact value beside its pieces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._loop.loop import Loop
from .._numerics.level_set import distance_to_level
from .._numerics.linalg import Array
from .._numerics.real_form import Realization
from .._numerics.transient import h2_norm
from .exact import ACCURACY, ExactLoop
from .figure import DEGREES, PERCENT, RATE, TIME, Figure, Unit, time_constant
from .gridded import Responses
from .pieces import (
    crossing,
    each_over_time,
    excess,
    largest_gains,
    outside_funnel,
    over_frequency,
    over_time,
    slowness,
    worst_few,
)
from .steps import Phasors, phasor, sequences, sums_by_direction

_HALF_POWER = 10 ** (-3 / 20)
# The band is narrowed by this factor at times that stand for several samples, which could hide a lobe's top.
_SPARSE = 0.98
# The directions in which the tuner sums a disturbance's area. So many leave it 0.2% short at the most.
_PHASES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# A pole's rate of decay, as a share of the one that is asked for.
_NEARLY_STILL = 0.2


def _worst(values: Iterable[float]) -> float:
    """NaN if there is none, or any is NaN."""
    return float(np.max([*values] or [math.nan]))


def _of_steps(steps: Sequence[Any] | None, value: Callable[[Any], float]) -> float:
    """The worst. It is NaN if there is no such step, or one is too slow to finish."""
    return _worst(map(value, steps or ()))


def _percent(share: float) -> float:
    return 0.0 if share <= ACCURACY else 100 * float(share)


# Margins


def _inverse_disk(found: Responses) -> Array:
    d = found.grid.scaling
    similarity = d[..., None, :, None] / d[..., None, None, :]
    return over_frequency(largest_gains((found.sensitivity - np.eye(d.shape[-1]) / 2) * similarity))


def _gain_margin_pieces(found: Responses) -> Array:
    peak = _inverse_disk(found)
    return (2 * peak - 1) / (2 * peak + 1)


PHASE_MARGIN = Figure(
    "phase_margin",
    DEGREES,
    exact=lambda loop: loop.margins.phase,
    pieces=lambda found: 1 / np.degrees(2 * np.arctan2(1, 2 * _inverse_disk(found))),
    more_is_better=True,
    is_robustness=True,
)
GAIN_MARGIN = Figure(
    "gain_margin",
    Unit(),
    exact=lambda loop: loop.margins.gain[1],
    pieces=_gain_margin_pieces,
    more_is_better=True,
    is_robustness=True,
)
SENSITIVITY_PEAK = Figure(
    "sensitivity_peak",
    Unit(),
    exact=lambda loop: loop.margins.sensitivity_peak,
    pieces=lambda found: over_frequency(largest_gains(found.sensitivity)),
    is_robustness=True,
)

# The classical margins. Each crossing of the loop's own loci is a piece, which moves with its locus.

CLASSICAL_PHASE_MARGIN = Figure(
    "classical_phase_margin",
    DEGREES,
    exact=lambda loop: loop.margins.classical_phase_margin,
    pieces=lambda found: worst_few(1 / np.degrees(np.abs(leads)) for _, leads in found.crossovers),
    more_is_better=True,
    is_robustness=True,
    is_classical=True,
)
CLASSICAL_GAIN_MARGIN = Figure(
    "classical_gain_margin",
    Unit(),
    exact=lambda loop: loop.margins.classical_gain_margin,
    pieces=lambda found: worst_few(found.gains_at_half_turns),
    more_is_better=True,
    is_classical=True,
)


def _delay_pieces(found: Responses) -> Array:
    return worst_few(
        np.abs(angles) / ((np.sign(angles) * leads) % (2 * np.pi)) for angles, leads in found.crossovers
    )


DELAY_MARGIN = Figure(
    "delay_margin",
    TIME,
    exact=lambda loop: loop.margins.delay_margin,
    pieces=_delay_pieces,
    more_is_better=True,
    is_classical=True,
)
CROSSOVER = Figure(
    "crossover",
    RATE,
    exact=lambda loop: loop.margins.crossover,
    pieces=lambda found: worst_few(np.abs(angles) for angles, _ in found.crossovers),
    is_classical=True,
)

# The slowest pole


def _slower_than(found: Responses, samples: Array) -> Array:
    """The logarithm of each time constant over the limit, continued by its tangent near the circle."""
    rates = 2 - slowness(found.radii, samples)
    return -np.log(np.maximum(rates, _NEARLY_STILL)) + np.maximum(1 - rates / _NEARLY_STILL, 0)


SPECTRAL_RADIUS = Figure(
    "spectral_radius", Unit(), exact=lambda loop: loop.radius, excess=_slower_than, is_radius=True
)
TIME_CONSTANT = Figure(
    "time_constant",
    TIME,
    exact=lambda loop: loop.dt * time_constant(loop.radius),
    excess=_slower_than,
)

# A step of the reference


def _unsettled(found: Responses, deadline: Array) -> Array:
    largest = np.max([one.unsettled for one in found.curves], axis=0)
    band = found.band * np.where(found.grid.weights > 1, _SPARSE, 1.0)
    return outside_funnel(largest / band, found.grid.times, deadline)


SETTLING_TIME = Figure(
    "settling_time",
    TIME,
    exact=lambda loop: loop.dt * _of_steps(loop.reference_steps, lambda step: step.settling),
    excess=_unsettled,
    is_whole=True,
    is_of_reference=True,
)


def _rise_pieces(found: Responses) -> Array:
    """Between interpolated crossings. If that is within a whole number of samples, so is the figure."""
    times = found.grid.times
    rises = [crossing(one.lowest, times, 0.9) - crossing(one.lowest, times, 0.1) for one in found.curves]
    return np.stack(rises, axis=-1)


def _rises_slower(found: Responses, samples: Array) -> Array:
    """An interpolated rise is never 0. Below one sample, it counts from the first sample above 10%."""
    times = found.grid.times
    from_sample = [
        crossing(one.lowest, times, 0.9) - times[(one.lowest[0] >= 0.1).argmax(axis=-1)]
        for one in found.curves
    ]
    within_one = 1 + np.stack(from_sample, axis=-1) - samples
    return excess(np.where(samples >= 1, _rise_pieces(found) / np.maximum(samples, 1), within_one))


RISE_TIME = Figure(
    "rise_time",
    TIME,
    exact=lambda loop: loop.dt * _of_steps(loop.reference_steps, lambda step: step.rise),
    pieces=_rise_pieces,
    excess=_rises_slower,
    is_whole=True,
    is_of_reference=True,
)
OVERSHOOT = Figure(
    "overshoot",
    PERCENT,
    exact=lambda loop: _of_steps(loop.reference_steps, lambda step: _percent(step.highest - 1)),
    pieces=lambda found: 100 * (over_time([one.highest for one in found.curves]) - 1),
    is_shape=True,
    is_of_reference=True,
)
UNDERSHOOT = Figure(
    "undershoot",
    PERCENT,
    exact=lambda loop: _of_steps(loop.reference_steps, lambda step: _percent(-step.lowest)),
    pieces=lambda found: 100 * over_time([-one.lowest for one in found.curves]),
    is_shape=True,
    is_of_reference=True,
)


def _coupling_pieces(found: Responses) -> Array:
    pieces = [over_time([one.across for one in found.curves])]
    decoupled = np.flatnonzero(found.grid.is_decoupled)
    for i, run in enumerate(found.references if decoupled.size else []):
        chosen = np.s_[:, decoupled, i]
        across = run.steady.direct[chosen].imag + run.transient.direct[chosen].imag
        mirror = run.steady.mirror[chosen] + run.transient.mirror[chosen]
        planes = each_over_time(_other_planes(across, mirror))

        pieces.append(np.full((*pieces[0].shape[:2], planes.shape[-1]), -np.inf))
        pieces[-1][:, decoupled] = planes
    return 100 * np.concatenate(pieces, axis=-1)


def _other_planes(across: Array, mirror: Array) -> Array:
    """A tight limit on ``|Im Y1| + |Y2|`` is a narrow cone, and one tangent plane lets a step go far outside.

    These are the planes of the other sign of ``Im Y1``, and of ``Y2`` turned by quarter turns. They are never
    the largest piece, but they hem in the optimizer's linear model.
    """
    across = across * np.where(across[0] < 0, -1, 1)
    mirror = mirror * np.exp(-1j * np.angle(mirror[0]))
    turned = [mirror.imag, -mirror.imag, -mirror.real] if mirror.any() else []
    same_sign = [side + across for side in turned]
    other_sign = [side - across for side in [*turned, mirror.real]]
    return np.stack(same_sign + other_sign, axis=2)


CROSS_COUPLING = Figure(
    "cross_coupling",
    PERCENT,
    exact=lambda loop: _of_steps(loop.reference_steps, lambda step: _percent(step.across)),
    pieces=_coupling_pieces,
    is_shape=True,
    is_of_reference=True,
)


def _offset(steady: Phasors, stepped: int) -> Any:
    return np.abs(1 - steady.direct[..., stepped, 0]) + np.abs(steady.mirror[..., stepped, 0])


STEADY_ERROR = Figure(
    "steady_error",
    PERCENT,
    exact=lambda loop: _worst(
        _percent(_offset(loop.phasors(step.steady), i)) for i, step in enumerate(loop.steps)
    ),
    pieces=lambda found: (
        100 * np.stack([_offset(run.steady, i) for i, run in enumerate(found.references)], axis=-1)
    ),
    is_shape=True,
    is_of_reference=True,
)
PEAK_INPUT = Figure(
    "peak_input",
    Unit("u/y"),
    exact=lambda loop: _of_steps(loop.reference_steps, lambda step: step.largest_input),
    pieces=lambda found: over_time([one.inputs for one in found.curves]),
    is_of_reference=True,
)


def _own_channel(loop: Loop, stepped: int) -> tuple[Array, Array]:
    """The row and the column of the direct term from a reference to its own output."""
    return sequences(loop, "tracked")[stepped, None], phasor(loop, "reference", stepped)[:, None]


def _bandwidth(loop: ExactLoop) -> float:
    widths = []
    for i in loop.references:
        direct = loop.transfer.between(*_own_channel(loop.loop, i))
        gain = abs(direct.unchecked(loop.angles[0]).item())
        widths.append(
            distance_to_level(direct, loop.angles[0], _HALF_POWER * gain) if gain > ACCURACY else 0.0
        )
    return min(widths, default=math.nan) / loop.dt


def _bandwidth_pieces(found: Responses) -> Array:
    offsets = found.grid.offsets
    widths = []
    for i in range(found.loop.count("reference")):
        for side in (1, -1):
            angles = found.frequencies[0] + side * offsets
            gains = np.abs(found.transfer(angles, *_own_channel(found.loop, i))[..., 0, 0])
            widths.append(crossing(1 - gains / gains[..., :1], offsets, 1 - _HALF_POWER))
    return 1 / np.stack(widths, axis=-1)


BANDWIDTH = Figure(
    "bandwidth", RATE, exact=_bandwidth, pieces=_bandwidth_pieces, more_is_better=True, is_of_reference=True
)

# A disturbance, and noise

DISTURBANCE_PEAK = Figure(
    "disturbance_peak",
    Unit("y/u"),
    exact=lambda loop: _of_steps(loop.disturbance_steps, lambda step: step.peak),
    pieces=lambda found: over_time([run.whole.modulus for run in found.disturbances]),
)


def _area_pieces(found: Responses) -> Array:
    """With a conjugate term, each quarter of the directions is a piece, since the worst one can jump."""
    weights = found.grid.weights
    areas = []
    for run in found.disturbances:
        phases = np.zeros(1)
        if found.loop.width == 2:
            # To first order, the worst directions of variant 0 are those of the others.
            first = Phasors(*(M[0] for M in run.free))
            sums = sums_by_direction(first, weights, _PHASES)
            worst = sums.reshape(*sums.shape[:2], 4, -1).argmax(axis=-1)
            phases = _PHASES.reshape(4, -1)[range(4), worst]
        sums = sums_by_direction(run.free, weights, phases)
        areas.append(sums.reshape(*sums.shape[:2], -1))
    return np.concatenate(areas, axis=-1)


DISTURBANCE_AREA = Figure(
    "disturbance_area",
    Unit("{s} y/u", 1),
    exact=lambda loop: loop.dt * _of_steps(loop.disturbance_steps, lambda step: step.total),
    pieces=_area_pieces,
)


def _noise_gain(loop: Loop, closed: Realization, **horizon: int) -> Array:
    """The H2 norm. In a real form, each part of the noise has half the variance."""
    A, B, C, D = closed
    noise = loop.columns["noise"]
    command = loop.rows["command"]
    system = Realization(A, B[..., noise], C[..., command, :], D[..., command, noise])
    return h2_norm(system, **horizon) / math.sqrt(loop.width)


def _exact_noise_gain(loop: ExactLoop) -> float:
    triangular = loop.transfer.triangular
    return float(_noise_gain(loop.loop, triangular._replace(A=np.eye(len(triangular.A)) + triangular.A)))


def _noise_pieces(found: Responses) -> Array:
    """Over the grid's times only, so that a trial that is not stable still has a value."""
    return _noise_gain(found.loop, found.closed, doublings=int(found.grid.times[-1]).bit_length())[..., None]


NOISE_GAIN = Figure("noise_gain", Unit("u/y"), exact=_exact_noise_gain, pieces=_noise_pieces)

# By name, in the order of the sheet.
FIGURES = {figure.name: figure for figure in list(globals().values()) if isinstance(figure, Figure)}
