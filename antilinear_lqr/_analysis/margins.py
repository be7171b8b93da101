"""Sensitivities, and the disk margin (Seiler, Packard and Gahinet 2020).

With the input sensitivity ``S`` and ``a = 1 / |D (S - I/2) D^-1|_inf`` for any positive diagonal ``D``, the
small-gain theorem keeps the loop stable for every factor ``(2 + d) / (2 - d)`` on each input with
``|d| < a``. That disk holds the real factors from ``(2 - a) / (2 + a)`` to its inverse, and the rotations
within ``2 atan(a / 2)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The result of a design's ``margins``, at the plant's input. It prints as a summary.

    Attributes
    ----------
    stable : bool
        Whether every pole of the loop is inside the unit circle. If not, there are no margins.
    disk : float
        The disk margin; 0 for a loop that is not stable.
    sensitivity_peak : float
        The peak gain of the input sensitivity, in the units of the inputs; infinite if not stable.
    sensitivity_frequency : float
        The signed frequency of that peak; NaN for a loop that is not stable.
    dt : True or float
    """

    stable: bool
    disk: float
    sensitivity_peak: float
    sensitivity_frequency: float
    dt: float | bool

    @property
    def gain(self) -> tuple[float, float]:
        """The factors ``low, high`` on the input between which the loop is sure to stay stable."""
        low = max(0.0, 4 / (2 + self.disk) - 1)
        return low, 1 / low if low else math.inf

    @property
    def phase(self) -> float:
        """The rotation of the input, in degrees either way, within which the loop is sure to stay stable."""
        return math.degrees(2 * math.atan(self.disk / 2))

    def __repr__(self) -> str:
        if not self.stable:
            return "The loop is UNSTABLE, and has no margins."
        (low, high), w = self.gain, self.sensitivity_frequency
        where = f"{w:+.4g} rad/sample" if self.dt is True else f"{w:+.4g} rad/s ({w / 2 / math.pi:+.4g} Hz)"
        peak = f"{self.sensitivity_peak:.3g} ({20 * math.log10(self.sensitivity_peak):.3g} dB)"
        return (
            f"The loop is stable, with a disk margin of {self.disk:.3g} at the input. It survives\n"
            f"  a gain of {low:.4g} to {high:.4g} times nominal (+-{20 * math.log10(high):.3g} dB), or\n"
            f"  a rotation of +-{self.phase:.3g} degrees.\n"
            f"The sensitivity peaks at {peak}, at {where}."
        )
