"""The record of a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_cost, as_weight
from ._linalg import Array
from ._system import AntilinearSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def quadratic(x: Array, W: Array, y: Array | None = None) -> Any:
    """``Re(x' W y)`` along the first axis, with ``y = x`` by default."""
    return (x.conj() * np.tensordot(W, x if y is None else y, 1)).real.sum(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The result of `simulate`.

    Signals have shape (signal, time) with ``steps + 1`` samples, or (signal, run, time) for several
    initial states.

    Attributes
    ----------
    plant : AntilinearSystem
    time : ndarray
    states, inputs, outputs : ndarray
        ``inputs`` is all that the plant received: the feedback and the given inputs.
    estimates : ndarray or None
        The estimator's states, under an LQG controller.
    design : Design or None
        The design whose cost `plot` draws. None unless it regulated its own plant undisturbed.
    """

    plant: AntilinearSystem
    time: Array
    states: Array
    inputs: Array
    outputs: Array
    estimates: Array | None = None
    design: Any = None

    def __repr__(self) -> str:
        runs = f", runs={self.states.shape[1]}" if self.states.ndim == 3 else ""
        sizes = f"states={len(self.states)}, inputs={len(self.inputs)}, outputs={len(self.outputs)}"
        return f"<Trajectory: steps={len(self.time) - 1}, {sizes}{runs}>"

    def running_cost(self, Q: ArrayLike, R: ArrayLike, N: ArrayLike | None = None) -> Array:
        """The cost paid before each sample: zero at first, and `cost` at the end."""
        Q, R, N = as_cost(Q, R, N, len(self.states), len(self.inputs))
        x, u = self.states[..., :-1], self.inputs[..., :-1]
        total = np.zeros(self.states.shape[1:])
        with np.errstate(all="ignore"):
            stage = quadratic(x, Q) + quadratic(u, R) + (0 if N is None else 2 * quadratic(x, N, u))
            np.cumsum(stage, axis=-1, out=total[..., 1:])
        return np.where(np.isnan(total), np.inf, total)

    def cost(
        self, Q: ArrayLike, R: ArrayLike, N: ArrayLike | None = None, *, terminal: ArrayLike | None = None
    ) -> Any:
        """The sum of ``x^H Q x + u^H R u + 2 Re(x^H N u)`` over the steps taken, for each run.

        The last sample starts no step, so it counts only with the weight ``terminal``. A run that
        overflowed costs infinity.
        """
        total = self.running_cost(Q, R, N)[..., -1]
        if terminal is not None:
            with np.errstate(all="ignore"):
                total = total + quadratic(
                    self.states[..., -1], as_weight("terminal", terminal, len(self.states))
                )
            total = np.where(np.isnan(total), np.inf, total)
        return float(total) if total.ndim == 0 else total

    def plot(self, ax: Axes | ArrayLike | None = None) -> Array:
        """Draw states, inputs, the state's norm on a log scale and, with a design, the running cost.

        A plant with ``C`` and no design gets its outputs as the fourth panel. Given axes are filled
        in that order, as far as they go. Returns the axes used, and never calls ``show()``.
        """
        from ._plotting import plot_trajectory

        return plot_trajectory(self, ax)

    def plot_complex_plane(self, ax: Axes | None = None) -> Axes:
        """Draw the path of each state in the complex plane. Returns the axes."""
        from ._plotting import plot_complex_plane

        return plot_complex_plane(self, ax)
