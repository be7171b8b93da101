"""The Nyquist plot over signed frequency."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from .._numerics.linalg import Array
from .plots import as_axes, complex_axes, legend_beside, legend_key, next_colour

# A curve within the first distance of the origin is shown whole, and any other out to the second.
_WHOLE, _REACH = 6, 3


def plot_nyquist(angles: Array, loci: Array, gains: tuple[float, float], label: str, ax: Any) -> Axes:
    """``loci`` has a row for each angle. The loop survives the ``gains``, and so avoids their disk."""
    ax, (low, high) = as_axes(ax, (8, 5.5)), gains
    colour, is_free = next_colour(ax), ax.get_autoscale_on()
    arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 15}
    near = np.abs(loci) <= (_WHOLE if (np.abs(loci) <= _WHOLE).all() else _REACH)
    for side, dashes in ((angles >= 0, "-"), (angles <= 0, "--")):
        for curve, shown in zip(loci[side].T, near[side].T, strict=True):
            ax.plot(curve.real, curve.imag, color=colour, linestyle=dashes, linewidth=1.3)
            travelled = np.cumsum(np.where(shown[1:] & shown[:-1], np.abs(np.diff(curve)), 0))
            for share in (0.3, 0.7) if travelled[-1] else ():
                tail, head = curve[np.searchsorted(travelled, share * travelled[-1]) :][:2]
                ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow)
    # With a disk margin of 2 or more the disk is a half plane, for which a huge one stands.
    radius = (min(high, 1e3) - low) / 2
    ax.add_artist(Circle((-low - radius, 0), radius, color=colour, alpha=0.15, linewidth=0))
    lines = legend_key(label, color=colour), legend_key("ω > 0"), legend_key("ω < 0", linestyle="--")
    disk = legend_key("margin's disk", linewidth=8, alpha=0.15)
    legend_beside(ax, [*lines, disk, *ax.plot(-1, 0, "r+", markersize=10, label="-1")])
    if is_free:
        points = np.r_[loci[near], 0.2, -min(high, _REACH), -1.2]
        middle = complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
        half = 0.53 * max(np.ptp(points.real), np.ptp(points.imag))
        ax.set(xlim=(middle.real - half, middle.real + half), ylim=(middle.imag - half, middle.imag + half))
    title = "Nyquist plot" if loci.shape[1] == 1 else "Characteristic loci: distances on them are no margins"
    return complex_axes(ax, title, "L")
