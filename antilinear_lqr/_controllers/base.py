"""The base classes of every design and controller."""

from __future__ import annotations

from typing import Generic, Literal, cast

from .._analysis.closed_loop import closed_loop, input_sensitivity, output_sensitivity
from .._analysis.loci import loci
from .._analysis.margins import Margins, disk_margins
from .._arguments import require_choice
from .._hints import Axes
from .._law.law import Law
from .._law.table import LawTable
from .._models.plant import Plant, as_plant
from .._models.typing import MatrixT
from .._models.widely_linear import WidelyLinearSystem


class Feedback:
    """A result that is a controller."""

    def _law(self) -> Law:
        raise NotImplementedError

    def _table(self) -> LawTable:
        return LawTable([self._law()], [])

    def _predicts_cost(self, plant: Plant) -> bool:
        """Whether an undisturbed run on ``plant`` pays, in the end, the cost that this result states."""
        return False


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
        plant = true_plant(law, plant)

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
            The true plant; by default the design's own. It may have another delay. State feedback finds its
            measured states by name if this plant has them all, so that it may have more modes too, and
            otherwise by position among the states that are not waiting inputs.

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
        return disk_margins(self.sensitivity(plant))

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
        from .._plots.frequency import plot_nyquist

        S = self.sensitivity(plant)
        margins = disk_margins(S)
        if not margins.stable:
            label += ", unstable"

        angles, points = loci(S)
        return plot_nyquist(angles, points, margins.gain, label, ax)


def true_plant(law: Law, plant: object) -> Plant:
    """A plant on which the law can be judged; by default its model."""
    if plant is None:
        return law.plant

    plant = as_plant(plant)
    law.require_fit(plant, "The controller")
    if not plant._has_period_of(law.plant):
        raise ValueError(f"plant must have the design's sampling period, {law.plant.dt:g}; got {plant.dt:g}.")
    return plant
