"""Sensitivities, and the disk margin (Seiler, Packard and Gahinet 2020).

With the input sensitivity ``S`` and ``a = 1 / |D (S - I/2) D^-1|_inf`` for any positive diagonal ``D``, the
small-gain theorem keeps the loop stable for every factor ``(2 + d) / (2 - d)`` on each input with
``|d| < a``. That disk holds the real factors from ``(2 - a) / (2 + a)`` to its inverse, and the rotations
within ``2 atan(a / 2)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Literal, cast

import numpy as np

from .._arguments import require_choice
from .._errors import AccuracyWarning, warn
from .._feedback.controller import Feedback
from .._interop import Axes
from .._models.frequency import checked_peak, realization, signed_peak
from .._models.plant import Plant, as_plant
from .._models.typing import MatrixT
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.poles import ON_CIRCLE
from .._numerics.scaled_peak import scaled_peak
from .._numerics.transfer import Transfer
from .closed_loop import closed_loop, input_sensitivity, output_sensitivity
from .loci import loci

_UNSURE = (
    "The loop is given as unstable, but rounding moves its poles by as much as they lie outside the unit "
    "circle. Try a better conditioned basis for the state, or a longer sampling period."
)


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


class TimeInvariant(Feedback, Generic[MatrixT]):
    """A controller whose loop has a transfer function."""

    @property
    def closed_loop(self) -> Plant[MatrixT]:
        """The loop as one plant, whose state is the plant's, then any estimate, then the rest of the memory.

        For a servo or `error_feedback`, its input is the reference. For a regulator it adds to the feedback,
        and is known to the estimator, like the ``inputs`` of `simulate`.
        """
        return closed_loop(self._law())

    def sensitivity(
        self, plant: Plant | None = None, *, at: Literal["input", "output"] = "input"
    ) -> WidelyLinearSystem:
        r"""Form the sensitivity of the loop, as a plant whose poles are the loop's.

        With the plant :math:`P` and the controller :math:`u = -K y` on the real form,

        .. math:: S_\mathrm{input} = (I + K P)^{-1}, \qquad S_\mathrm{output} = (I + P K)^{-1}

        Parameters
        ----------
        plant : AntilinearSystem or WidelyLinearSystem, optional
            The true plant; by default the design's own. The controller keeps its own model.
        at : {"input", "output"}
            From a ``disturbance`` to the input that the plant then receives; or from a signal added to the
            controller's measurement to that measurement, which without an estimator is the state. At the
            input, state feedback remembers any waiting inputs, whose copies follow the loop's other states.

        Returns
        -------
        WidelyLinearSystem

        Raises
        ------
        ValueError
            If ``plant`` has other signals or another sampling period.

        Examples
        --------
        >>> S = lqi(sample(-1, 1, dt=0.1), 1, 1, 1).sensitivity()
        >>> bool(abs(S.frequency_response(0).direct.item()) < 1e-12)  # a constant disturbance is rejected
        True
        """
        require_choice("at", at, "input", "output")
        law = self._law()
        plant = law.plant if plant is None else as_plant(plant)
        law.require_fit(plant, "The controller")
        if not plant._has_period_of(law.plant):
            raise ValueError(
                f"plant must have the design's sampling period, {law.plant.dt:g}; got {plant.dt:g}."
            )
        form = input_sensitivity if at == "input" else output_sensitivity
        return cast(WidelyLinearSystem, form(plant, law))

    def margins(self, plant: Plant | None = None) -> Margins:
        r"""Compute the disk margin at the plant's input, and the gain and rotation that it guarantees.

        With the input sensitivity :math:`S` and :math:`a = 1 / \|D (S - I/2) D^{-1}\|_\infty`, the loop stays
        stable for any factor on the input between :math:`(2 - a) / (2 + a)` and its inverse, and for any
        rotation of it within :math:`2 \arctan(a / 2)`. Each input may change by itself. :math:`D` is the best
        constant scaling of the inputs, so their units do not matter. The figures are sufficient; with several
        inputs or a conjugate term the loop may survive more.

        Parameters
        ----------
        plant : AntilinearSystem or WidelyLinearSystem, optional
            The true plant; by default the design's own.

        Returns
        -------
        Margins
            An unstable loop is a result, not an error.

        Raises
        ------
        ValueError
            If ``plant`` has other signals or another sampling period.

        Warns
        -----
        AccuracyWarning
            If rounding leaves the figures, or the verdict, in doubt.

        References
        ----------
        Seiler, Packard and Gahinet 2020; Doyle 1982.

        Examples
        --------
        >>> margins = lqr(WidelyLinearSystem(1, 1), 1, 2).margins()  # the loop 0.5 / (z - 1)
        >>> round(margins.disk, 9), round(margins.phase, 1), np.round(margins.gain, 9)
        (1.2, 61.9, array([0.25, 4.  ]))
        """
        S = self.sensitivity(plant)
        matrices, ordinary = realization(S._paired)
        H = Transfer(*matrices)
        if (radius := np.abs(H.poles).max()) >= 1 - ON_CIRCLE:
            if abs(S.spectral_radius() - radius) > 0.1 * (radius - 1) + ON_CIRCLE:
                warn(_UNSURE, AccuracyWarning)
            return Margins(False, 0.0, math.inf, math.nan, S.dt)
        balanced = scaled_peak(H.with_feedthrough(H.D - np.eye(len(H.D)) / 2), S.ninputs, checked_peak)
        peak, angle = signed_peak(H, ordinary)
        return Margins(True, 1 / balanced, peak, angle / S.dt, S.dt)

    def plot_nyquist(
        self, plant: Plant | None = None, ax: Axes | None = None, *, label: str = "loop"
    ) -> Axes:
        """Draw the loop at the plant's input over both signs of frequency, with -1 and the margin's disk.

        With a conjugate term or several inputs it draws the characteristic loci, the eigenvalues of the loop.
        Their encirclements of -1 tell stability, but distances on them are no margins. A curve that goes far
        out, as at a pole on the unit circle, leaves the view.

        Parameters
        ----------
        plant : AntilinearSystem or WidelyLinearSystem, optional
            The true plant; by default the design's own.
        ax : matplotlib.axes.Axes, optional
        label : str
            The loop's name in the legend.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._interop.frequency_plots import plot_nyquist

        margins = self.margins(plant)
        label += "" if margins.stable else ", unstable"
        return plot_nyquist(*loci(self.sensitivity(plant)), margins.gain, label, ax)
