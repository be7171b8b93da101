"""The records of the solver's progress that users see."""

from __future__ import annotations

from dataclasses import dataclass

from .._hints import Axes
from .._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Step:
    """What a callback receives after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    X : ndarray
        A copy of the iterate; for a widely linear plant, its real form as from `to_real_matrix`.
    residual : float
        An upper bound on its normalized residual (NRes), and close to it.
    change : float
        Its relative distance from the iterate before.
    """

    iteration: int
    X: Array
    residual: float
    change: float


@dataclass(frozen=True, eq=False)
class History:
    """The progress of every iteration.

    Attributes
    ----------
    changes : ndarray
        The ``change`` of each `Step`.
    residuals : ndarray or None
        The ``residual`` of each. One costs a third of an iteration, so `lqr` measures them only for a
        callback, and otherwise leaves this None. `solve_cdare` always measures them.
    """

    changes: Array
    residuals: Array | None

    def __len__(self) -> int:
        return len(self.changes)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the residuals, or else the changes, on a log scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        label : str, optional
            The curve's name in the legend.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plots.convergence import plot_history

        return plot_history(self.changes, self.residuals, ax, label)
