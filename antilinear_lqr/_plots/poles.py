"""The pole map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._numerics.linalg import Array
from .common import as_axes, complex_axes, legend_beside


def plot_poles(open_loop: Array, closed_loop: Array | None, ax: Axes | None) -> Axes:
    ax = as_axes(ax, (6.5, 5))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    size = 7 if len(open_loop) <= 40 else 4
    lines = ax.plot(circle.real, circle.imag, color="0.5", linewidth=1, label="unit circle")
    lines += ax.plot(open_loop.real, open_loop.imag, "x", markersize=size, label="open loop")
    if closed_loop is not None:
        style: dict[str, Any] = {"markersize": size, "fillstyle": "none"}
        lines += ax.plot(closed_loop.real, closed_loop.imag, "o", label="closed loop", **style)

    legend_beside(ax, lines)
    return complex_axes(ax, "Poles", "z")
