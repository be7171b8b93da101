"""The figures of one loop. docs/assessment.md defines them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._law.law import Law
from .._models.plant import Plant
from .._numerics.level_set import distance_to_level
from .._numerics.linalg import Array, norm
from .._numerics.transient import LONGEST, gramian_factor
from .closed_loop import input_sensitivity
from .margins import disk_margins
from .steps import ClosedLoop, Step, StepCurves, closed_on, sums_by_direction

HALF_POWER = 10 ** (-3 / 20)
# A response is followed until the rest can change its figures by no more than this share.
_ACCURACY = 1e-9
# A steady answer to a disturbance that is below this share of its peak is rounding, and adds no area.
_REJECTED = 1e-6
_DIRECTIONS = 64


class Figures(NamedTuple):
    phase_margin: float = math.nan
    gain_margin: float = math.nan
    sensitivity_peak: float = math.nan
    spectral_radius: float = math.nan
    time_constant: float = math.nan
    settling_time: float = math.nan
    rise_time: float = math.nan
    overshoot: float = math.nan
    cross_coupling: float = math.nan
    steady_error: float = math.nan
    peak_input: float = math.nan
    bandwidth: float = math.nan
    disturbance_peak: float = math.nan
    disturbance_area: float = math.nan
    noise_gain: float = math.nan


FIGURES = Figures._fields
# A goal bounds these from below, and the others from above.
MORE_IS_BETTER = ("phase_margin", "gain_margin", "bandwidth")
PERCENTAGES = ("overshoot", "cross_coupling", "steady_error")


class Verdict(NamedTuple):
    stable: bool
    figures: Figures
    unfinished: bool = False
    """Whether a response was too slow to follow to its end. Its figures are then NaN."""


class _TooSlow(Exception):
    """A response does not end within `LONGEST` samples."""


def period_of(plant: Plant, law: Law) -> float | bool:
    return law.plant.dt if plant.dt is True else plant.dt


def figures_of(
    plant: Plant, law: Law, frequencies: Sequence[float], band: float, quietly: bool = False
) -> Verdict:
    margins = disk_margins(input_sensitivity(plant, law), quietly)
    loop = closed_on(plant, law)
    if not (margins.stable and loop.radius < 1):
        worst = {name: 0.0 if name in MORE_IS_BETTER else math.inf for name in FIGURES}
        return Verdict(False, Figures(**worst)._replace(spectral_radius=loop.radius))

    dt = float(period_of(plant, law))
    angles = [w * dt for w in frequencies]
    found = {
        "phase_margin": margins.phase,
        "gain_margin": margins.gain[1],
        "sensitivity_peak": margins.sensitivity_peak,
        "spectral_radius": loop.radius,
        "time_constant": -dt / math.log(loop.radius) if loop.radius else 0.0,
        "noise_gain": _noise_gain(loop),
    }

    unfinished = False
    with np.errstate(under="ignore"):
        steps = [loop.step(i, angles[0]) for i in range(loop.sizes.references)]
        if steps:
            found["steady_error"] = max(_steady_error(loop, step, i) for i, step in enumerate(steps))
            found["bandwidth"] = min(_bandwidth(loop, i, angles[0]) for i in range(len(steps))) / dt

        try:
            found |= _worst([_reference_figures(loop, step, i, band, dt) for i, step in enumerate(steps)])
        except _TooSlow:
            unfinished = True

        try:
            entries = loop.sizes.disturbances
            found |= _worst([_disturbance_figures(loop, i, angle, dt) for i in entries for angle in angles])
        except _TooSlow:
            unfinished = True

    return Verdict(True, Figures(**found), unfinished)


def _worst(runs: list[dict[str, float]]) -> dict[str, float]:
    return {name: max(run[name] for run in runs) for name in (runs[0] if runs else ())}


def _percent(share: float) -> float:
    return 100 * float(share) if share > _ACCURACY else 0.0


def _noise_gain(loop: ClosedLoop) -> float:
    """The H2 norm. In a real form, each part of the noise has half the variance."""
    T, B, C, D = loop.transfer.triangular
    width = loop.open.width
    noises = loop.open.noise_columns
    inputs = loop.open.input_rows

    with np.errstate(under="ignore"):
        Z = gramian_factor(np.eye(len(T)) + T, B[:, noises])
        return math.hypot(norm(C[inputs] @ Z), norm(D[inputs, noises])) / math.sqrt(width)


def _steady_error(loop: ClosedLoop, step: Step, stepped: int) -> float:
    direct, mirror = loop.phasors(step.steady)
    return _percent(abs(1 - direct[stepped, 0]) + abs(mirror[stepped, 0]))


def _bandwidth(loop: ClosedLoop, stepped: int, angle: float) -> float:
    """As an angle."""
    direct = loop.transfer.between(loop.open.sequences[stepped, None], loop.open.phasor(stepped)[:, None])
    gain = abs(direct.unchecked(angle).item())
    if gain <= _ACCURACY:
        return 0.0
    return distance_to_level(direct, angle, HALF_POWER * gain)


def _is_over(loop: ClosedLoop, step: Step, end: int, tail: Array, allowed: Array) -> bool:
    """Whether each output's tail, from the sample ``end`` on, is within what is allowed."""

    def is_small(bounds: Array) -> bool:
        return bool((loop.phasors(bounds[:, None]).modulus[:, 0] <= allowed).all())

    if is_small(tail):
        return True
    # Look ahead once, and not before the peaks that set the scale have had some time to show.
    if end == LONGEST or (end == LONGEST // 2**8 and not is_small(step.transient.last_tail())):
        raise _TooSlow
    return False


def _reference_figures(
    loop: ClosedLoop, step: Step, stepped: int, band: float, dt: float
) -> dict[str, float]:
    sizes = loop.sizes
    final = StepCurves.of(loop.phasors(step.steady), stepped, sizes)
    highest = final.highest.max()
    across = final.across.max()
    inputs = final.inputs.max()
    settled = 0
    reached = {0.1: math.inf, 0.9: math.inf}

    for start, samples, tail in step.transient.stretches():
        curves = StepCurves.of(loop.phasors(step.steady + samples), stepped, sizes)
        highest = max(highest, curves.highest.max())
        across = max(across, curves.across.max())
        inputs = max(inputs, curves.inputs.max())

        direct, mirror = loop.phasors(samples)
        distance = np.abs(direct[: sizes.tracked]) + np.abs(mirror[: sizes.tracked])
        outside = np.flatnonzero((distance > band).any(axis=0))
        if outside.size:
            settled = start + int(outside[-1]) + 1

        for level, first in reached.items():
            if first == math.inf and curves.lowest.max() >= level:
                reached[level] = start + int((curves.lowest >= level).argmax())

        allowed = np.repeat([min(_ACCURACY, band), _ACCURACY * inputs], [sizes.tracked, sizes.inputs])
        if _is_over(loop, step, start + samples.shape[1], tail, allowed):
            break

    return {
        "settling_time": dt * settled,
        "rise_time": dt * (reached[0.9] - reached[0.1]) if reached[0.9] < math.inf else math.inf,
        "overshoot": _percent(highest - 1),
        "cross_coupling": _percent(across),
        "peak_input": float(inputs),
    }


def _disturbance_figures(loop: ClosedLoop, entry: int, angle: float, dt: float) -> dict[str, float]:
    step = loop.step(entry, angle, loop.sizes.tracked)
    final = loop.phasors(step.steady).modulus[:, 0]
    peaks = final
    sums = np.zeros((len(final), _DIRECTIONS))

    for start, samples, tail in step.transient.stretches():
        end = start + samples.shape[1]
        peaks = np.maximum(peaks, loop.phasors(step.steady + samples).modulus.max(axis=1))
        allowed = _ACCURACY * peaks.max()

        is_rejected = final.max() <= _REJECTED * peaks.max()
        sums += sums_by_direction(loop.phasors(samples), angle * np.arange(start, end), _DIRECTIONS)
        if is_rejected:
            allowed = min(allowed, _ACCURACY * sums.max() / step.transient.sum_factor)
        if _is_over(loop, step, end, tail, allowed):
            break

    area = dt * max(map(_periodic_maximum, sums)) if is_rejected else math.inf
    return {"disturbance_peak": float(peaks.max()), "disturbance_area": area}


def _periodic_maximum(values: Array) -> float:
    """That of the parabola through the largest value and its neighbours."""
    i = int(values.argmax())
    before, middle, after = values.take([i - 1, i, i + 1], mode="wrap").tolist()
    bend = 2 * middle - before - after
    if bend <= 0:
        return middle
    return middle + (after - before) / bend * (after - before) / 8
