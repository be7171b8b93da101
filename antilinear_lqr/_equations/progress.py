"""The solver's options as users pass them, and the records of its progress that they see."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._arguments import as_count, as_nonnegative, describe, require_choice
from .._interop import Axes
from .._numerics.linalg import Array
from .._riccati.options import Options

Method = Literal["afpi", "fpi", "schur"]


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
        from .._interop.plots import plot_history

        return plot_history(self.changes, self.residuals, ax, label)


def check_options(
    method: Any, order: Any, refine: Any, callback: Any, tol: Any = None, maxiter: Any = None
) -> Options:
    require_choice("method", method, "afpi", "fpi", "schur")
    if refine is not None and not isinstance(refine, bool | np.bool_):
        raise TypeError(f"refine must be None, True or False; got {describe(refine)}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument; got {describe(callback)}.")
    return Options(
        method,
        as_count("order", order, 2),
        None if refine is None else bool(refine),
        None if callback is None else lambda *progress: callback(Step(*progress)),
        tol=None if tol is None else as_nonnegative("tol", tol),
        maxiter=None if maxiter is None else as_count("maxiter", maxiter, 1),
        residuals=callback is not None,
    )
