"""The Bode and Nyquist plots, over signed frequency."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from .._numerics.linalg import Array
from .common import as_axes, complex_axes, legend_beside, legend_key, line_styles, next_colour

# A mirror term this far below its direct term is rounding.
_ZERO = 1e-13
# A curve within the first distance of the origin is shown whole, and any other out to the second.
# Both grow for a curve that never comes near.
_WHOLE = 6
_REACH = 3


def plot_bode(frequency: Array, direct: Array, mirror: Array, labels: list[str], unit: str, ax: Any) -> Array:
    """``direct`` and ``mirror`` have a row for each label."""
    if ax is None:
        ax = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")[1]
    axes = np.array([as_axes(one, (9, 3)) for one in np.ravel(ax)[:2]])
    order = np.argsort(frequency)
    frequency = frequency[order]
    direct, mirror = (np.where(np.isfinite(M) & (M != 0), M, np.nan)[:, order] for M in (direct, mirror))
    sizes = np.nan_to_num(np.abs([direct, mirror]))
    shown = (sizes[1] > _ZERO * sizes[0].max(axis=1, keepdims=True)).any(axis=1)
    is_first = not axes[0].lines
    styles, legend = line_styles(axes[0], sizes.transpose(1, 2, 0), labels)

    for i, style in enumerate(styles):
        marker = {"marker": "."} if len(frequency) == 1 else {}
        for curve, dashes in ((direct[i], "-"), (mirror[i], "--"))[: 1 + int(shown[i])]:
            for one, values in zip(
                axes, (20 * np.log10(np.abs(curve)), _phase(frequency, curve)), strict=False
            ):
                one.plot(frequency, values, linestyle=dashes, **style, **marker)

    if shown.any():
        keys = [legend_key("direct"), legend_key("mirror", linestyle="--")]
    else:
        keys = []

    legend_beside(axes[0], legend + keys)
    speeds = np.abs(frequency[frequency != 0])
    for one, name in zip(axes, ("magnitude, dB", "phase, degrees"), strict=False):
        # Frequencies that span decades get a logarithmic scale to each side of zero.
        if is_first and speeds.size and np.median(speeds) < 0.25 * speeds.max():
            one.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(speeds, 0.1))))
        one.set_ylabel(name)
        one.grid(True, alpha=0.3)

    axes[-1].set_xlabel(f"frequency, {unit}")
    return axes


def _phase(frequency: Array, curve: Array) -> Array:
    """In degrees, unwrapped outward from the frequency nearest to zero."""
    phase = np.angle(curve, deg=True)
    known = np.flatnonzero(np.isfinite(curve))
    if known.size:
        unwrapped = np.unwrap(phase[known], period=360)
        middle = np.abs(frequency[known]).argmin()
        phase[known] = unwrapped - unwrapped[middle] + phase[known[middle]]
    return phase


def _in_view(distances: Array) -> Array:
    scale = max(1.0, np.nan_to_num(distances, nan=np.inf).min() / 2)
    is_whole = (distances <= _WHOLE * scale).all()
    return distances <= (_WHOLE if is_whole else _REACH) * scale


def plot_nyquist(angles: Array, loci: Array, gains: tuple[float, float], label: str, ax: Any) -> Axes:
    """``loci`` has a row for each angle. The loop survives the ``gains``, and so avoids their disk."""
    ax = as_axes(ax, (8, 5.5))
    low, high = gains
    colour = next_colour(ax)
    is_free = ax.get_autoscale_on()
    arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 15}
    near = _in_view(np.abs(loci))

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

    if loci.shape[1] == 1:
        title = "Nyquist plot"
    else:
        title = "Characteristic loci: distances on them are no margins"
    return complex_axes(ax, title, "L")
