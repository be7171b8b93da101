"""What the exact figures of one loop are read from. Each analysis is made on first use."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._loop.loop import Loop
from .._loop.margins import Margins, margins_of
from .._numerics.linalg import Array
from .._numerics.transfer import Transfer
from .._numerics.transient import TooSlow
from .corners import Corner
from .steps import Phasors, Step, StepCurves, phasor, sequences, step_of, sums_by_direction

# A response is followed until the rest can change its figures by no more than this share.
ACCURACY = 1e-9
# After so many samples this share is enough: a slow oscillation cannot be taken in strides.
_LATE = 2**20
_LATE_ACCURACY = 1e-6
# A steady answer to a disturbance that is below this share of its peak is rounding, and adds no area.
_REJECTED = 1e-6
# With a parabola through the best three, so many directions give the largest area to 1e-6.
_PHASES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_RISE = (0.1, 0.9)


class ReferenceStep(NamedTuple):
    """The extremes of a step of one reference, over time and over all directions. Times are in samples."""

    lowest: float
    highest: float
    """These two, the settling and the rise are relative to the final value, and NaN if that is zero."""
    across: float
    largest_input: float
    settling: float
    rise: float


class DisturbanceStep(NamedTuple):
    peak: float
    total: float
    """The sum of the modulus over the samples; infinite if the disturbance is not rejected."""


class ExactLoop:
    def __init__(
        self,
        corner: Corner,
        band: float,
        quietly: bool = False,
        classical: bool = False,
        sensitivity: bool = False,
    ) -> None:
        """The last three are as for `margins_of`."""
        self.corner = corner
        self.band = band
        self.quietly = quietly
        self._classical = classical
        self._sensitivity = sensitivity
        self.unfinished = False
        """Whether some response that was asked for was too slow to follow to its end."""
        self.dt = float(corner.dt)
        self.angles = [w * self.dt for w in corner.frequencies]

        loop = corner.loop()
        self.loop = loop.as_ordinary() if loop.is_ordinary else loop
        self.transfer = Transfer(*self.loop.closed())
        self.radius = float(np.abs(self.transfer.poles).max())

    @cached_property
    def margins(self) -> Margins:
        return margins_of(
            self.corner.plant, self.corner.law, self.quietly, self._classical, self._sensitivity
        )

    @cached_property
    def whole(self) -> tuple[Loop, Transfer]:
        """The loop with every signal, as a real form, and its transfer function."""
        loop = self.corner.loop(every_signal=True)
        return loop, Transfer(*loop.closed())

    @property
    def is_stable(self) -> bool:
        return self.margins.stable and self.radius < 1

    @property
    def references(self) -> range:
        return range(self.loop.count("reference"))

    def step(self, name: str, index: int, angle: float, *outputs: str) -> Step:
        """The answer of these outputs to one entry of an input."""
        column = phasor(self.loop, name, index)[:, None]
        return step_of(self.transfer.between(sequences(self.loop, *outputs), column), angle)

    def phasors(self, rows: Array) -> Phasors:
        return Phasors.of(rows, self.loop)

    @cached_property
    def steps(self) -> list[Step]:
        """For each reference, the answer of the tracked outputs and the plant's inputs."""
        return [self.step("reference", i, self.angles[0], "tracked", "command") for i in self.references]

    @cached_property
    def reference_steps(self) -> list[ReferenceStep] | None:
        """None if one is too slow to finish."""
        try:
            return [self._followed(step, i) for i, step in enumerate(self.steps)]
        except TooSlow:
            self.unfinished = True
            return None

    @cached_property
    def disturbance_steps(self) -> list[DisturbanceStep] | None:
        """For each input and frequency. None if one is too slow to finish."""
        inputs = range(self.loop.count("disturbance"))
        try:
            return [self._disturbed(i, angle) for i in inputs for angle in self.angles]
        except TooSlow:
            self.unfinished = True
            return None

    def peak_of(self, step: Step) -> float:
        """The largest sum of the moduli of its rows; NaN if it is too slow to finish."""
        peak = np.abs(step.steady).sum()
        accuracy = ACCURACY

        def is_small(errors: Array) -> bool:
            return errors.sum() <= accuracy * peak

        try:
            for times, _, samples in step.transient.stretches(is_small):
                peak = max(peak, np.abs(step.steady + samples).sum(axis=0).max())
                accuracy = _accuracy(times)
        except TooSlow:
            self.unfinished = True
            return math.nan
        return float(peak)

    def curves(self, step: Step, stepped: int, samples: Array) -> StepCurves:
        steady, transient = self.phasors(step.steady), self.phasors(samples)
        return StepCurves(steady, transient, stepped, self.loop.count("tracked"))

    def _followed(self, step: Step, stepped: int) -> ReferenceStep:
        final = self.curves(step, stepped, 0 * step.steady)
        lowest = highest = final.highest.max()
        across = final.across.max()
        inputs = final.inputs.max()
        size = min(1.0, abs(step.steady[stepped, 0])) if highest == 1 else 1.0
        last_outside = -1
        reached = dict.fromkeys(_RISE, math.inf)
        accuracy = ACCURACY

        def is_small(errors: Array) -> bool:
            allowed = [min(accuracy, self.band) * size, accuracy * inputs]
            return bool(
                (self._moduli(errors) <= np.repeat(allowed, [len(final.across), len(final.inputs)])).all()
            )

        for stretch in step.transient.stretches(is_small):
            curves = self.curves(step, stepped, stretch.samples)
            lowest = min(lowest, curves.lowest.min())
            highest = max(highest, curves.highest.max())
            across = max(across, curves.across.max())
            inputs = max(inputs, curves.inputs.max())
            last_outside = stretch.times[curves.unsettled > self.band].max(initial=last_outside)
            for level, first in reached.items():
                if first == math.inf and curves.lowest.max() >= level:
                    reached[level] = stretch.times[(curves.lowest >= level).argmax()]
            accuracy = _accuracy(stretch.times)

        if math.isnan(highest):
            return ReferenceStep(math.nan, math.nan, float(across), float(inputs), math.nan, math.nan)
        settling, rise = self._to_the_sample(step, stepped, stretch.stride, last_outside, reached)
        return ReferenceStep(float(lowest), float(highest), float(across), float(inputs), settling, rise)

    def _to_the_sample(
        self, step: Step, stepped: int, stride: int, last_outside: int, reached: dict[float, Any]
    ) -> tuple[float, float]:
        """The settling and the rise, from times that may be off by up to a stride."""

        def curves_from(first: int) -> StepCurves:
            return self.curves(step, stepped, step.transient.sampled(stride + 1, first=first))

        if stride > 1 and last_outside >= 0:
            last_outside += np.flatnonzero(curves_from(last_outside).unsettled > self.band).max(initial=0)

        times = []
        for level, time in reached.items():
            if stride > 1:
                first = max(time - stride, 0)
                time = first + np.flatnonzero(curves_from(first).lowest >= level).min(initial=time - first)
            times.append(time)
        return float(last_outside + 1), float(times[1] - times[0])

    def _disturbed(self, index: int, angle: float) -> DisturbanceStep:
        step = self.step("disturbance", index, angle, "tracked")
        final = self.phasors(step.steady).modulus.max()
        peak = final
        sums = np.zeros((self.loop.count("tracked"), len(_PHASES)))
        accuracy = ACCURACY

        def is_small(errors: Array) -> bool:
            return self._moduli(errors).max() <= accuracy * peak

        def is_small_sum(errors: Array) -> bool:
            return final > _REJECTED * peak or self._moduli(errors).max() <= accuracy * sums.max()

        # With a mirror term, the modulus in each direction beats at twice the angle, however slow the rest
        # is.
        beats = angle != 0 and self.loop.width == 2
        for times, stride, samples in step.transient.stretches(is_small, is_small_sum, dense=beats):
            peak = max(peak, self.phasors(step.steady + samples).modulus.max())
            sums += sums_by_direction(self.phasors(samples), stride, _PHASES, angle * times)
            accuracy = _accuracy(times)

        total = max(map(_periodic_maximum, sums)) if final <= _REJECTED * peak else math.inf
        return DisturbanceStep(float(peak), total)

    def _moduli(self, rows: Array) -> Array:
        """For each output, from a value for each row of `sequences`."""
        return self.phasors(rows[:, None]).modulus[:, 0]


def _accuracy(times: Array) -> float:
    return ACCURACY if times[-1] < _LATE else _LATE_ACCURACY


def _periodic_maximum(values: Array) -> float:
    """That of the parabola through the largest value and its neighbours."""
    i = int(values.argmax())
    before, middle, after = values.take([i - 1, i, i + 1], mode="wrap").tolist()
    bend = 2 * middle - before - after
    if bend <= 0:
        return middle
    return middle + (after - before) / bend * (after - before) / 8
