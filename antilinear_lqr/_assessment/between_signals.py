"""Figures from any signal of a loop to any other."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_array, as_reals, describe
from .._errors import warn_if_inaccurate
from .._loop.loop import Loop
from .._numerics.linalg import Array
from .._numerics.poles import ON_CIRCLE
from .._numerics.scan import maximum, resolving_grid
from .._numerics.transfer import Transfer
from .channel import Channel
from .curves import sampled
from .exact import ACCURACY, ExactLoop
from .figure import Curve, Figure, Unit, time_constant
from .gridded import Responses
from .pieces import over_frequency, over_time
from .steps import step_of

# A plot shows this share more to each side of the frequencies that count, in at least so many points. Of a
# step it shows so many of the slowest time constants.
_BESIDE = 0.2
_SMOOTH = 200
_TIME_CONSTANTS = 5
# The tuner's grid in a band has at least so many even steps, since a pole may move into it.
_EVEN = 12

Spans = list[tuple[float, float]]


@dataclass(frozen=True, repr=False)
class Between:
    """The base of the figures between two signals."""

    input: str
    output: str

    def __post_init__(self) -> None:
        for name in ("input", "output"):
            if not isinstance(getattr(self, name), str):
                raise TypeError(f"{name} must be the name of a signal; got {describe(getattr(self, name))}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.input!r}, {self.output!r})"

    @property
    def _is_of_reference(self) -> bool:
        return re.search(r"_ref(_re|_im)?(\[\d+\])?$", self.input) is not None

    def _channel(self, loop: Loop) -> Channel:
        return Channel.of(loop, self.input, self.output, repr(self))

    def _require_fit(self, loop: Loop, dt: float) -> None:
        self._channel(loop)

    def _figure(self) -> Figure:
        raise NotImplementedError


@dataclass(frozen=True, repr=False, init=False)
class _OverFrequency(Between):
    at: tuple[float, ...] | None
    band: tuple[tuple[float, float], ...] | None

    def __init__(
        self, input: str, output: str, *, at: Numbers | None = None, band: Numbers | None = None
    ) -> None:
        super().__init__(input, output)
        object.__setattr__(self, "at", None if at is None else as_reals("at", at))
        object.__setattr__(self, "band", None if band is None else _as_bands(band))

    def __repr__(self) -> str:
        at = "" if self.at is None else f", at={list(self.at)}"
        band = "" if self.band is None else f", band={list(self.band)}"
        return f"{super().__repr__().removesuffix(')')}{at}{band})"

    def _spans(self, dt: float) -> Spans:
        """As angles. A single frequency has equal ends."""
        given = [*((w, w) for w in self.at or ()), *(self.band or ())]
        return [(low * dt, high * dt) for low, high in given] or [(-math.pi, math.pi)]

    @property
    def _detail(self) -> str:
        at = [f"at {', '.join(f'{w:.4g}' for w in self.at)}"] if self.at else []
        return " and ".join(at + [f"from {low:.4g} to {high:.4g}" for low, high in self.band or ()])

    def _require_fit(self, loop: Loop, dt: float) -> None:
        super()._require_fit(loop, dt)
        if np.abs(self._spans(dt)).max() > math.pi * (1 + ON_CIRCLE):
            raise ValueError(f"{self!r} goes beyond the Nyquist frequency, which is {math.pi / dt:g}.")

    def _badness(self, loop: Loop) -> tuple[Array, Array, Callable[[Array], Array]]:
        """Rows and columns, and the function of the response between them whose largest value is sought."""
        raise NotImplementedError

    def _largest(self, exact: ExactLoop) -> tuple[float, float]:
        """The largest badness, and the size of the response, by which its rounding is judged."""
        loop, transfer = exact.whole
        rows, columns, badness = self._badness(loop)
        between = transfer.between(rows, columns)
        found = [_largest_in(span, between, badness, exact.quietly) for span in self._spans(exact.dt)]
        return max(value for value, _ in found), max(size for _, size in found)

    def _pieces(self, found: Responses) -> Array:
        rows, columns, badness = self._badness(found.loop)
        pieces = []
        for low, high in self._spans(found.dt):
            known = np.r_[found.grid.fine, -found.grid.fine]
            angles = np.unique(
                np.r_[np.linspace(low, high, _EVEN + 1), known[(low < known) & (known < high)]]
            )
            pieces.append(over_frequency(badness(found.transfer(angles, rows, columns))))
        return np.concatenate(pieces, axis=-1)

    def _curve(self, exact: ExactLoop, sign: float) -> Curve:
        loop, transfer = exact.whole
        rows, columns, badness = self._badness(loop)
        spans = self._spans(exact.dt)
        low, high = np.min(spans), np.max(spans)
        beside = _BESIDE * (high - low or abs(high) or math.pi)
        shown = resolving_grid(transfer.poles, max(low - beside, -math.pi), min(high + beside, math.pi))
        angles = np.unique(np.r_[shown, np.linspace(shown[0], shown[-1], _SMOOTH), np.ravel(spans)])

        values, _, _ = transfer.between(rows, columns).evaluator(angles)
        return Curve(
            angles / exact.dt, sign * badness(values), [(a / exact.dt, b / exact.dt) for a, b in spans]
        )


def _largest_in(
    span: tuple[float, float], transfer: Transfer, badness: Callable[[Array], Array], quietly: bool
) -> tuple[float, float]:
    grid = resolving_grid(transfer.poles, *span)
    values, evaluate, error = transfer.evaluator(grid)
    if not quietly:
        warn_if_inaccurate("A response of the loop", error, "try a better conditioned basis for the state.")
    largest, _ = maximum(lambda angles: badness(evaluate(angles)), grid, badness(values))
    return largest, float(np.abs(values).max())


def _as_bands(band: Any) -> tuple[tuple[float, float], ...]:
    ends = as_array("band", band)
    if np.iscomplexobj(ends) or ends.ndim > 2 or ends.shape[-1:] != (2,) or (np.diff(ends) < 0).any():
        raise ValueError(
            f"band must be (low, high) with low <= high, or a list of such; got {describe(band)}."
        )
    return tuple((low, high) for low, high in ends.reshape(-1, 2).tolist())


class Gain(_OverFrequency):
    """The largest gain from one signal of a loop to another. A goal bounds it from above.

    It is the largest ``|direct| + |mirror|``, which is the output's peak for a unit input that turns at that
    signed frequency. Between two axes it is the modulus of their transfer function. Pass it to `assess` as a
    key of ``goals``.

    Parameters
    ----------
    input, output : str
        Signals of `Design.loop`. A leading ``-`` changes the sign, and a name of the real form, such as
        ``x_re``, picks one axis.
    at : array_like, optional
        Signed frequencies in rad/s, or in rad/sample if ``dt`` is True.
    band : (low, high) or a list of such, optional
        Signed too. With neither, every frequency counts. The extreme of a band is exact, not that of a grid.

    Examples
    --------
    >>> peak = Gain("y_noise", "y_measured")
    >>> assess(error_feedback(WidelyLinearSystem(1, 1, 1), 0.5), goals={peak: 2})[peak].round(9)
    array([1.33333333])
    """

    def _badness(self, loop: Loop) -> tuple[Array, Array, Callable[[Array], Array]]:
        channel = self._channel(loop)
        return channel.rows, channel.column, lambda H: np.abs(H[..., 0]).sum(axis=-1)

    def _figure(self) -> Figure:
        return Figure(
            f"gain {self.input} -> {self.output}",
            Unit(),
            exact=lambda loop: self._largest(loop)[0],
            pieces=self._pieces,
            is_of_reference=self._is_of_reference,
            record=self,
            detail=self._detail,
            curve=lambda loop: self._curve(loop, 1),
        )


class Passivity(_OverFrequency):
    """The least real part of the response from one signal of a loop to another. A goal bounds it from below.

    With a conjugate term it is the least eigenvalue of the Hermitian part of the real form, which holds both
    signs of each frequency together. An admittance is passive where this is not negative.

    Parameters
    ----------
    input, output, at, band
        As for `Gain`. Both signals are complex, or both are axes.

    Examples
    --------
    >>> least = Passivity("u_dist", "u_total")
    >>> assess(error_feedback(WidelyLinearSystem(1, 1, 1), 0.5), goals={least: 0}).ok
    True
    """

    def _require_fit(self, loop: Loop, dt: float) -> None:
        super()._require_fit(loop, dt)
        channel = self._channel(loop)
        if channel.input.is_axis != channel.output.is_axis:
            raise ValueError(f"{self!r} must be between two complex signals, or between two axes.")

    def _badness(self, loop: Loop) -> tuple[Array, Array, Callable[[Array], Array]]:
        channel = self._channel(loop)
        if loop.is_ordinary and not channel.input.is_axis:
            return channel.rows[:1], channel.column, lambda H: -H[..., 0, 0].real
        return channel.output.matrix, channel.input.matrix.T, _negative_part

    def _least(self, loop: ExactLoop) -> float:
        """A response that a resonator makes zero is passive there, though rounding has given it a sign."""
        largest, size = self._largest(loop)
        return 0.0 if abs(largest) <= ACCURACY * size else -largest

    def _figure(self) -> Figure:
        return Figure(
            f"passivity {self.input} -> {self.output}",
            Unit(),
            exact=self._least,
            pieces=self._pieces,
            more_is_better=True,
            size=Gain(self.input, self.output, at=self.at, band=self.band)._figure(),
            is_of_reference=self._is_of_reference,
            record=self,
            detail=self._detail,
            curve=lambda loop: self._curve(loop, -1),
        )


def _negative_part(H: Array) -> Array:
    return -np.linalg.eigvalsh(H + H.conj().swapaxes(-1, -2))[..., 0] / 2


class StepPeak(Between):
    """The largest modulus of one signal of a loop after a unit step in another. A goal bounds it from above.

    The step is constant, starts from rest, and has the worst direction.

    Parameters
    ----------
    input, output : str
        As for `Gain`.

    Examples
    --------
    >>> kick = StepPeak("y_ref", "u")
    >>> assess(error_feedback(WidelyLinearSystem(1, 1, 1), 0.5), goals={kick: 1})[kick]
    array([0.5])
    """

    def _step(self, exact: ExactLoop) -> Any:
        loop, transfer = exact.whole
        channel = self._channel(loop)
        return step_of(transfer.between(channel.rows, channel.column), 0.0)

    def _pieces(self, found: Responses) -> Array:
        channel = self._channel(found.loop)
        (run,) = found.runs_between(channel.rows, channel.column, np.zeros(1))
        return over_time([run.whole.modulus])

    def _curve(self, exact: ExactLoop) -> Curve:
        step = self._step(exact)
        span = exact.dt * max(_TIME_CONSTANTS * time_constant(exact.radius), 10)
        times, samples = sampled(step, span, exact.dt)
        return Curve(times, np.abs(step.steady + samples).sum(axis=0), [(0, times[-1])], is_over_time=True)

    def _figure(self) -> Figure:
        return Figure(
            f"step peak {self.input} -> {self.output}",
            Unit(),
            exact=lambda loop: loop.peak_of(self._step(loop)),
            pieces=self._pieces,
            is_of_reference=self._is_of_reference,
            record=self,
            curve=self._curve,
        )
