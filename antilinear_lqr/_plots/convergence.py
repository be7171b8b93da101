"""The convergence of the Riccati iteration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._numerics.linalg import EPS, Array
from .common import add_to_legend, as_axes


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
        add_to_legend(ax, ax.get_legend_handles_labels()[0] + [ax.lines[-1]] * str(label).startswith("_"))
    return ax
