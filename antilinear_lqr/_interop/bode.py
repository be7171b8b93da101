"""The Bode plot over signed frequency."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._numerics.linalg import Array
from .plots import as_axes, legend_beside, legend_key, line_styles

# A mirror term this far below its direct term is rounding.
_ZERO = 1e-13


def plot_bode(frequency: Array, direct: Array, mirror: Array, labels: list[str], unit: str, ax: Any) -> Array:
    """``direct`` and ``mirror`` have a row for each label."""
    if ax is None:
        ax = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")[1]
    axes, order = np.array([as_axes(one, (9, 3)) for one in np.ravel(ax)[:2]]), np.argsort(frequency)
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
    keys = [legend_key("direct"), legend_key("mirror", linestyle="--")] if shown.any() else []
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
    phase, known = np.angle(curve, deg=True), np.flatnonzero(np.isfinite(curve))
    if known.size:
        unwrapped, middle = np.unwrap(phase[known], period=360), np.abs(frequency[known]).argmin()
        phase[known] = unwrapped - unwrapped[middle] + phase[known[middle]]
    return phase
