"""The curves of an assessment's plot."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._analysis.closed_loop import input_sensitivity
from .._analysis.figures import period_of
from .._analysis.steps import Phasors, StepCurves, closed_on
from .._models.frequency import response
from .._numerics.linalg import Array
from .corners import Corner

# A longer run is drawn at every so many samples.
_POINTS = 2048


class Curves(NamedTuple):
    """Each is the worst over all directions, outputs and inputs. Times are in the units of ``dt``."""

    step_time: Array
    lowest: Array
    highest: Array
    across: Array
    disturbance_time: Array
    disturbance: Array
    frequency: Array
    sensitivity: Array


def curves_of(corner: Corner, step_span: float, disturbance_span: float) -> Curves:
    """For a stable loop. Where there is no step of the reference, its curves are NaN."""
    _, plant, law, frequencies = corner
    dt = float(period_of(plant, law))
    loop = closed_on(plant, law)

    def run(entry: int, w: float, span: float) -> tuple[Array, Phasors]:
        samples = math.ceil(span / dt) + 1
        stride = math.ceil(samples / _POINTS)
        count = math.ceil(samples / stride)
        steady, transient = loop.step(entry, w * dt)
        return dt * stride * np.arange(count), loop.phasors(steady + transient.sampled(count, stride))

    step_time = np.zeros(1)
    lowest = highest = across = np.full(1, np.nan)
    for i in range(loop.sizes.references):
        step_time, Y = run(i, frequencies[0], step_span)
        step = StepCurves.of(Y, i, loop.sizes)
        lowest = np.fmin(lowest, step.lowest)
        highest = np.fmax(highest, step.highest)
        across = np.fmax(across, step.across.max(axis=0))

    runs = [run(i, w, disturbance_span) for i in loop.sizes.disturbances for w in frequencies]
    disturbance = np.max([Y.modulus[: loop.sizes.tracked] for _, Y in runs], axis=(0, 1))

    # The rms gain for an input that turns at one signed frequency.
    direct, mirror, omega = response(input_sensitivity(plant, law)._paired, dt, None)
    gains = np.linalg.norm(np.concatenate([direct, mirror.conj()]), 2, axis=(0, 1))
    return Curves(step_time, lowest, highest, across, runs[0][0], disturbance, omega, gains)
