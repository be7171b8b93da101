"""The record of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from .._hints import Axes
from .._models.bimatrix import MatrixLike, working
from .._models.plant import Plant
from .._models.typing import MatrixT
from .._numerics.linalg import Array, quadratic


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Generic[MatrixT]):
    """The result of `simulate`.

    Signals have shape (signal, time) with ``steps + 1`` samples, or (signal, run, time) for several
    initial states.

    Attributes
    ----------
    plant
    time : ndarray
    states, inputs, outputs : ndarray
        ``inputs`` is the feedback, given inputs and feedforward, after any limit and with no disturbance.
    estimates : ndarray or None
        The predictions of the state, if the controller has an estimator.
    design : Design or None
        The design whose cost `plot` draws. None unless it regulated its own plant undisturbed.
    reference : ndarray or None
        The output that was wanted, if the run had a ``reference`` or a ``setpoint``.
    warnings : tuple
        The warnings that were issued with this result.
    tracked : tuple of int or None
        The outputs that the rows of ``reference`` are for; None for all.
    """

    plant: Plant[MatrixT]
    time: Array
    states: Array
    inputs: Array
    outputs: Array
    estimates: Array | None = None
    design: Any = None
    reference: Array | None = None
    warnings: tuple[Warning, ...] = ()
    tracked: tuple[int, ...] | None = None

    def __repr__(self) -> str:
        if self.states.ndim == 3:
            runs = f", runs={self.states.shape[1]}"
        else:
            runs = ""
        sizes = f"states={len(self.states)}, inputs={len(self.inputs)}, outputs={len(self.outputs)}"
        return f"<Trajectory: steps={len(self.time) - 1}, {sizes}{runs}>"

    def running_cost(self, Q: MatrixLike, R: MatrixLike, N: MatrixLike | None = None) -> Array:
        """Sum the stage cost up to each sample.

        Parameters
        ----------
        Q, R, N : array_like or Bimatrix
            The weights, as for `lqr`.

        Returns
        -------
        (time,) or (run, time) ndarray
            The cost paid before each sample: zero at first, and `cost` at the end.
        """
        weights = map(working, self.plant._as_cost(Q, R, N))
        x = self.plant._signal(self.states[..., :-1])
        u = self.plant._signal(self.inputs[..., :-1])
        total = np.zeros(self.states.shape[1:])
        with np.errstate(all="ignore"):
            on_x, on_u, cross = weights
            stage = quadratic(x, on_x) + quadratic(u, on_u) + (0 if N is None else 2 * quadratic(x, cross, u))
            np.cumsum(stage, axis=-1, out=total[..., 1:])
        return np.where(np.isnan(total), np.inf, total)

    def cost(
        self, Q: MatrixLike, R: MatrixLike, N: MatrixLike | None = None, *, terminal: MatrixLike | None = None
    ) -> Any:
        r"""Sum the stage cost :math:`x^H Q x + u^H R u + 2 \mathrm{Re}(x^H N u)` over the steps taken.

        Parameters
        ----------
        Q, R, N : array_like or Bimatrix
            The weights, as for `lqr`.
        terminal : array_like or Bimatrix, optional
            The weight of the last state, which starts no step and otherwise does not count.

        Returns
        -------
        float or (run,) ndarray
            Infinite for a run that overflowed.
        """
        total = self.running_cost(Q, R, N)[..., -1]
        if terminal is not None:
            weight = working(self.plant._as_weight("terminal", terminal, len(self.states)))
            with np.errstate(all="ignore"):
                total = total + quadratic(self.plant._signal(self.states[..., -1]), weight)
            total = np.where(np.isnan(total), np.inf, total)
        return float(total) if total.ndim == 0 else total

    def plot(self, ax: Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | Array | None = None) -> Array:
        """Draw the states with any estimates, the inputs, the decay, and the running cost or the outputs.

        The decay is the norm of the state or, in a tracking run, of the tracking error. The fourth panel is
        the cost if there is a ``design``, and otherwise the outputs with any reference.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Filled in that order, as far as they go.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Those that were used.
        """

        from .._plots import runs as plots

        plant = self.plant
        design = self.design
        panels: list[plots.Panel] = [
            plots.Signals("States", "x", plant.state_labels, self.states, self.estimates, "estimate"),
            plots.Signals("Inputs", "u", plant.input_labels, self.inputs),
        ]
        panels = panels[: 1 + bool(plant.ninputs)]
        rows = slice(None) if self.tracked is None else list(self.tracked)
        reference = None
        if self.reference is None:
            panels.append(plots.Decay("Size of the state", "|x|", self.states))
        else:
            with np.errstate(all="ignore"):
                distance = self.outputs[rows] - self.reference
            reference = np.full_like(self.outputs, np.nan)
            reference[rows] = self.reference
            panels.append(plots.Decay("Distance from the reference", "|y - reference|", distance))
        if design is not None:
            paid = self.running_cost(design.Q, design.R, design.N)
            panels.append(plots.Cost(paid, design.cost(self.states[..., 0])))
        elif plant.C is not None or self.reference is not None:
            labels = plant.output_labels
            panels.append(plots.Signals("Outputs", "y", labels, self.outputs, reference, "reference"))
        return plots.plot_panels(panels, self.time, plant.dt is True, ax)

    def plot_complex_plane(self, ax: Axes | None = None) -> Axes:
        """Draw the path of each state in the complex plane.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plots.runs import plot_complex_plane

        return plot_complex_plane(self.states, self.plant.state_labels, ax)
