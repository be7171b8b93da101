"""The four panels of an assessment."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._numerics.linalg import Array
from .common import as_axes, legend_beside, legend_key, next_colour

# The colours repeat after so many corners, which then get dashes.
_COLOURS = 10
_DASHES = ("-", "--", ":", "-.")


def plot_assessment(corners: list[tuple[str, Any]], band: float, time: tuple[str, float], ax: Any) -> Array:
    """Each corner has a name, and its curves or None if it is unstable. ``time`` is a unit and its size."""
    if ax is None:
        _, ax = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    if np.size(ax) != 4:
        raise ValueError(f"ax must hold four axes; got {np.size(ax)}.")
    axes = np.array([as_axes(one, (5, 3)) for one in np.ravel(ax)])
    step, across, disturbance, sensitivity = axes
    is_first = not sensitivity.lines
    unit, size = time

    legend = []
    for i, (name, curves) in enumerate(corners):
        style = {"color": next_colour(step), "linestyle": _DASHES[i // _COLOURS % 4], "linewidth": 1.2}
        if curves is None:
            legend.append(legend_key(f"{name}, unstable", color=style["color"], linestyle="", marker="x"))
            continue
        legend.append(legend_key(name, **style))

        t = curves.step_time / size
        step.plot(t, curves.lowest, **style)
        step.plot(t, curves.highest, **style)
        step.fill_between(t, curves.lowest, curves.highest, color=style["color"], alpha=0.15, linewidth=0)
        across.plot(t, 100 * curves.across, **style)
        disturbance.plot(curves.disturbance_time / size, curves.disturbance, **style)
        sensitivity.plot(curves.frequency, curves.sensitivity, **style)

    step.axhspan(1 - band, 1 + band, color="0.5", alpha=0.3, linewidth=0)
    step.set(title="Step, in every direction", ylabel="output along the reference")
    across.set(title="Cross-coupling, in the worst direction", ylabel="percent of the step")
    disturbance.set(title="Unit step at the input", ylabel="modulus of the output")
    for one in axes[:3]:
        one.set_xlabel(f"time, {unit}")

    second = "sample" if unit == "samples" else "s"
    sensitivity.set(title="Input sensitivity", xlabel=f"signed frequency, rad/{second}", ylabel="gain")
    if is_first and sensitivity.lines:
        _scale_frequencies(sensitivity)
    for one in axes:
        one.grid(True, alpha=0.3)
    legend_beside(across, legend)
    return axes


def _scale_frequencies(ax: Any) -> None:
    """Logarithmic to each side, from the decade in which the sensitivity starts to differ from that at 0."""
    starts = []
    for frequency, gain in (line.get_data() for line in ax.lines):
        changed = np.abs(gain - gain[np.abs(frequency).argmin()]) >= 0.2 * np.ptp(gain)
        starts.append(np.abs(frequency[changed & (frequency != 0)]).min())
    ax.set_xscale("symlog", linthresh=10 ** np.round(np.log10(min(starts))))
