"""Plots of a simulation."""

from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._numerics.linalg import Array
from .common import (
    GREY,
    add_to_legend,
    as_axes,
    complex_axes,
    ink,
    legend_beside,
    legend_key,
    line_styles,
    next_colour,
)

_BAND: dict[str, Any] = {"linewidth": 4, "alpha": 0.25, "zorder": 1.5}


# Matplotlib's tick arithmetic overflows not far above this.
_DRAWABLE = 1e150


def _drawable(signals: Array) -> Array:
    """The signals with shape (signal, time, run), and gaps where a diverging run is too large to draw."""
    signals = signals.reshape(len(signals), -1, signals.shape[-1]).transpose(0, 2, 1)
    small = (np.abs(signals.real) < _DRAWABLE) & (np.abs(signals.imag) < _DRAWABLE)
    return np.where(small, signals, complex(np.nan, np.nan))


class Signals(NamedTuple):
    title: str
    symbol: str
    labels: list[str]
    values: Array
    companions: Array | None = None
    """Drawn as a pale band behind each signal."""
    companion_name: str = ""

    def draw(self, ax: Axes, time: Array) -> None:
        signals = _drawable(self.values)
        styles, legend = line_styles(ax, signals, self.labels)
        drawstyle = "steps-post" if self.symbol == "u" else "default"
        for signal, style in zip(signals, styles, strict=True):
            ax.plot(time, signal.real, drawstyle=drawstyle, **style)
            ax.plot(time, signal.imag, drawstyle=drawstyle, linestyle="--", **style)

        legend += [legend_key("Re"), legend_key("Im", linestyle="--")]
        # An estimator with a model of another order has no state to be drawn against.
        if self.companions is not None and len(self.companions) == len(signals):
            for signal, style in zip(_drawable(self.companions), styles, strict=True):
                if style is not GREY:
                    ax.plot(time, signal.real, time, signal.imag, **style | _BAND)
            legend.append(legend_key(self.companion_name, **_BAND))

        legend_beside(ax, legend)
        ax.set(title=self.title, ylabel=f"Re {self.symbol}, Im {self.symbol}")


class Decay(NamedTuple):
    title: str
    label: str
    values: Array

    def draw(self, ax: Axes, time: Array) -> None:
        size = np.hypot.reduce(np.abs(_drawable(self.values)), axis=0)
        ax.plot(time, size, color=next_colour(ax))
        ax.set(title=self.title, ylabel=self.label)
        if (size > 0).any():
            ax.set_yscale("log", nonpositive="mask")


class Cost(NamedTuple):
    paid: Array
    predicted: Array | float

    def draw(self, ax: Axes, time: Array) -> None:
        paid = ax.plot(time, self.paid.T, color=next_colour(ax), label="simulated")
        predicted = [ax.axhline(cost, color=ink(), linestyle=":") for cost in np.atleast_1d(self.predicted)]
        predicted[0].set_label("$x_0^H X x_0$")
        add_to_legend(ax, [paid[0], predicted[0]], loc="lower right", fontsize="small")
        ax.set(title="Running cost", ylabel="cost")


Panel = Signals | Decay | Cost


def plot_panels(panels: list[Panel], time: Array, in_steps: bool, ax: Any) -> Array:
    if ax is None:
        if len(panels) == 4:
            shape = (2, 2)
            size = (10, 6)
        else:
            shape = (len(panels), 1)
            size = (7, 8)
        ax = plt.subplots(*shape, figsize=size, layout="constrained")[1]

    used = np.array([as_axes(one, (6, 4)) for one in np.ravel(ax)[: len(panels)]])
    for one, panel in zip(used, panels, strict=False):
        panel.draw(one, time)
        one.set_xlabel("step" if in_steps else "time")
        if in_steps:
            one.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        one.grid(alpha=0.3)
    return used


def plot_complex_plane(states: Array, labels: list[str], ax: Axes | None) -> Axes:
    ax = as_axes(ax, (6.5, 5))
    states = _drawable(states)
    styles, legend = line_styles(ax, states, labels)
    for state, style in zip(states, styles, strict=True):
        ax.plot(state.real, state.imag, marker=".", markersize=4, **style)
        ax.plot(state[0].real, state[0].imag, "o", markerfacecolor=ax.get_facecolor(), **style)

    start = legend_key("start", linestyle="", marker="o", markerfacecolor="none")
    legend_beside(ax, [*legend, start])
    return complex_axes(ax, "States in the complex plane", "x")
