"""What the plots share: axes, colours and legends."""

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from .._arguments import describe
from .._numerics.linalg import Array

# Only the largest signals get a colour and a name. The rest are drawn in grey behind them.
_NAMED = 6
GREY: dict[str, Any] = {"color": "0.5", "alpha": 0.4, "linewidth": 0.6, "zorder": 1}


def as_axes(ax: Any, size: tuple[float, float]) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes; got {describe(ax)}.")
    return ax


def ink() -> Any:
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


def next_colour(ax: Axes) -> Any:
    """From the cycle of these axes, so that a second result on them does not look like the first."""
    (probe,) = ax.plot([], [])
    probe.remove()
    return probe.get_color()


def line_styles(ax: Axes, signals: Array, labels: list[str]) -> tuple[list[dict[str, Any]], list[Line2D]]:
    """A line style for each signal, and the legend that explains them."""
    peaks = np.nan_to_num(np.abs(signals)).max(axis=(1, 2))
    styles = [GREY] * len(signals)
    legend = []
    for i in sorted(np.argsort(-peaks, kind="stable")[:_NAMED]):
        styles[i] = {"color": next_colour(ax), "linewidth": 1.3}
        legend.append(Line2D([], [], label=labels[i], **styles[i]))
    if len(signals) > _NAMED:
        legend.append(Line2D([], [], label=f"{len(signals) - _NAMED} smaller", **GREY))
    return styles, legend


def add_to_legend(ax: Axes, handles: list[Any], **options: Any) -> None:
    """Add to the legend that the axes have. An entry that is there already moves to the end."""
    old = ax.get_legend()
    known = []
    if old:
        known = list(zip(old.legend_handles, (text.get_text() for text in old.texts), strict=True))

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
    add_to_legend(ax, handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def legend_key(label: str, **style: Any) -> Line2D:
    """A legend entry that explains a line style."""
    return Line2D([], [], label=label, **{"color": ink()} | style)


def complex_axes(ax: Axes, title: str, symbol: str) -> Axes:
    ax.set(title=title, xlabel=f"Re {symbol}", ylabel=f"Im {symbol}")
    # Equal scales come from the shape of the box, so that any limits are the user's to set.
    sharing = {*ax.get_shared_x_axes().get_siblings(ax), *ax.get_shared_y_axes().get_siblings(ax)} - {ax}
    if not sharing and ax.get_autoscale_on() and np.isfinite(ax.dataLim.bounds).all():
        centre = ax.dataLim.get_points().mean(axis=0)
        half = max(ax.dataLim.size) / 2
        ax.update_datalim([centre - half, centre + half])
        ax.autoscale_view()

    if all(other.bbox.bounds != ax.bbox.bounds for other in sharing):  # twins cannot change their box
        ax.set_aspect("equal", adjustable="box")
    ax.grid(alpha=0.3)
    return ax
