"""Plots of runs, poles and iterations. No plot changes a setting of matplotlib, or calls ``show()``."""

import re
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from .._arguments import describe
from .._numerics.linalg import EPS, Array

# Only the largest signals get a colour and a name. The rest are drawn in grey behind them.
_NAMED = 6
_GREY: dict[str, Any] = {"color": "0.5", "alpha": 0.4, "linewidth": 0.6, "zorder": 1}
_BAND: dict[str, Any] = {"linewidth": 4, "alpha": 0.25, "zorder": 1.5}
# Matplotlib's tick arithmetic overflows not far above this.
_DRAWABLE = 1e150


def as_axes(ax: Any, size: tuple[float, float]) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes; got {describe(ax)}.")
    return ax


def _ink() -> Any:
    """Black, or what the current style has in its place."""
    return plt.rcParams["text.color"]


def _printable(label: str) -> str:
    """The label, with its dollar signs escaped if they do not enclose valid mathematics."""
    if "$" in label and not plt.rcParams["text.usetex"]:
        try:
            MathTextParser("path").parse(label)
        except ValueError:
            return re.sub(r"(?<!\\)\$", r"\\$", label)
    return label


def _drawable(signals: Array) -> Array:
    """The signals with shape (signal, time, run), and gaps where a diverging run is too large to draw."""
    signals = signals.reshape(len(signals), -1, signals.shape[-1]).transpose(0, 2, 1)
    small = (np.abs(signals.real) < _DRAWABLE) & (np.abs(signals.imag) < _DRAWABLE)
    return np.where(small, signals, complex(np.nan, np.nan))


def next_colour(ax: Axes) -> Any:
    """From the cycle of these axes, so that a second result on them does not look like the first."""
    (probe,) = ax.plot([], [])
    probe.remove()
    return probe.get_color()


def line_styles(ax: Axes, signals: Array, labels: list[str]) -> tuple[list[dict[str, Any]], list[Line2D]]:
    """A line style for each signal, and the legend that explains them."""
    peaks = np.nan_to_num(np.abs(signals)).max(axis=(1, 2))
    styles, legend = [_GREY] * len(signals), []
    for i in sorted(np.argsort(-peaks, kind="stable")[:_NAMED]):
        styles[i] = {"color": next_colour(ax), "linewidth": 1.3}
        legend.append(Line2D([], [], label=labels[i], **styles[i]))
    if len(signals) > _NAMED:
        legend.append(Line2D([], [], label=f"{len(signals) - _NAMED} smaller", **_GREY))
    return styles, legend


def _legend(ax: Axes, handles: list[Any], **options: Any) -> None:
    """Add to the legend that the axes have. An entry that is there already moves to the end."""
    old = ax.get_legend()
    known = zip(old.legend_handles, (text.get_text() for text in old.texts), strict=True) if old else ()
    entries: dict[tuple[str, object], Any] = {}
    for handle, label in (*known, *((handle, _printable(str(handle.get_label()))) for handle in handles)):
        key = label, str(handle.get_color()) if isinstance(handle, Line2D) else handle
        entries.pop(key, None)
        entries[key] = handle
    # Matplotlib drops a label that starts with an underscore, so the texts go in afterwards.
    legend = ax.legend(list(entries.values()), ["."] * len(entries), **options)
    for text, (label, _) in zip(legend.texts, entries, strict=True):
        text.set_text(label)


def legend_beside(ax: Axes, handles: list[Line2D]) -> None:
    _legend(ax, handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def legend_key(label: str, **style: Any) -> Line2D:
    """A legend entry that explains a line style."""
    return Line2D([], [], label=label, **{"color": _ink()} | style)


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
                if style is not _GREY:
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
        predicted = [ax.axhline(cost, color=_ink(), linestyle=":") for cost in np.atleast_1d(self.predicted)]
        predicted[0].set_label("$x_0^H X x_0$")
        _legend(ax, [paid[0], predicted[0]], loc="lower right", fontsize="small")
        ax.set(title="Running cost", ylabel="cost")


Panel = Signals | Decay | Cost


def plot_panels(panels: list[Panel], time: Array, in_steps: bool, ax: Any) -> Array:
    if ax is None:
        shape, size = ((2, 2), (10, 6)) if len(panels) == 4 else ((len(panels), 1), (7, 8))
        ax = plt.subplots(*shape, figsize=size, layout="constrained")[1]
    used = np.array([as_axes(one, (6, 4)) for one in np.ravel(ax)[: len(panels)]])
    for one, panel in zip(used, panels, strict=False):
        panel.draw(one, time)
        one.set_xlabel("step" if in_steps else "time")
        if in_steps:
            one.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        one.grid(alpha=0.3)
    return used


def complex_axes(ax: Axes, title: str, symbol: str) -> Axes:
    ax.set(title=title, xlabel=f"Re {symbol}", ylabel=f"Im {symbol}")
    # Equal scales come from the shape of the box, so that any limits are the user's to set.
    sharing = {*ax.get_shared_x_axes().get_siblings(ax), *ax.get_shared_y_axes().get_siblings(ax)} - {ax}
    if not sharing and ax.get_autoscale_on() and np.isfinite(ax.dataLim.bounds).all():
        centre, half = ax.dataLim.get_points().mean(axis=0), max(ax.dataLim.size) / 2
        ax.update_datalim([centre - half, centre + half])
        ax.autoscale_view()
    if all(other.bbox.bounds != ax.bbox.bounds for other in sharing):  # twins cannot change their box
        ax.set_aspect("equal", adjustable="box")
    ax.grid(alpha=0.3)
    return ax


def plot_complex_plane(states: Array, labels: list[str], ax: Axes | None) -> Axes:
    ax, states = as_axes(ax, (6.5, 5)), _drawable(states)
    styles, legend = line_styles(ax, states, labels)
    for state, style in zip(states, styles, strict=True):
        ax.plot(state.real, state.imag, marker=".", markersize=4, **style)
        ax.plot(state[0].real, state[0].imag, "o", markerfacecolor=ax.get_facecolor(), **style)
    start = legend_key("start", linestyle="", marker="o", markerfacecolor="none")
    legend_beside(ax, [*legend, start])
    return complex_axes(ax, "States in the complex plane", "x")


def plot_poles(open_loop: Array, closed_loop: Array | None, ax: Axes | None) -> Axes:
    ax, circle = as_axes(ax, (6.5, 5)), np.exp(2j * np.pi * np.linspace(0, 1, 361))
    size = 7 if len(open_loop) <= 40 else 4
    lines = ax.plot(circle.real, circle.imag, color="0.5", linewidth=1, label="unit circle")
    lines += ax.plot(open_loop.real, open_loop.imag, "x", markersize=size, label="open loop")
    if closed_loop is not None:
        style: dict[str, Any] = {"markersize": size, "fillstyle": "none"}
        lines += ax.plot(closed_loop.real, closed_loop.imag, "o", label="closed loop", **style)
    legend_beside(ax, lines)
    return complex_axes(ax, "Poles", "z")


def plot_history(changes: Array, residuals: Array | None, ax: Axes | None, label: str | None) -> Axes:
    ax = as_axes(ax, (6, 4))
    values = changes if residuals is None else residuals
    # A log scale has no place for an exact zero, so it is drawn a little below the rounding level.
    values = np.where(values > 0, values, EPS / 100)
    ax.semilogy(np.arange(1, len(values) + 1), values, marker="o", markersize=4, label=label)
    ax.set(xlabel="iteration", ylabel="relative change" if residuals is None else "normalized residual")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(True, alpha=0.3)
    if label is not None:
        _legend(ax, ax.get_legend_handles_labels()[0] + [ax.lines[-1]] * str(label).startswith("_"))
    return ax
