"""The solver's settings, and the records of its progress that users see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import as_count, as_nonnegative, describe
from .._linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Step:
    """What a callback receives after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    X : ndarray
        A copy of the iterate.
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
    """The `Step.change` and `Step.residual` of every iteration.

    A residual costs a third of an iteration, so `lqr` measures them only for a callback and
    otherwise leaves ``residuals`` None. `solve_cdare` always measures them.
    """

    changes: Array
    residuals: Array | None

    def __len__(self) -> int:
        return len(self.changes)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the residuals, or else the changes, on a log scale. Returns the axes."""
        from .._plotting import plot_history

        return plot_history(self, ax, label)


class Options(NamedTuple):
    method: str = "afpi"
    order: int = 2
    refine: bool | None = None
    callback: Callable[[Step], object] | None = None
    initial: Array | None = None
    tol: float | None = None
    maxiter: int | None = None
    residuals: bool = False


def check_options(
    method: Any, order: Any, refine: Any, callback: Any, tol: Any = None, maxiter: Any = None
) -> Options:
    if not isinstance(method, str) or method not in ("afpi", "fpi", "schur"):
        raise ValueError(f"method must be 'afpi', 'fpi' or 'schur'; got {method!r}.")
    if refine is not None and not isinstance(refine, bool | np.bool_):
        raise TypeError(f"refine must be None, True or False; got {describe(refine)}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument; got {describe(callback)}.")
    return Options(
        method,
        as_count("order", order, 2),
        None if refine is None else bool(refine),
        callback,
        tol=None if tol is None else as_nonnegative("tol", tol),
        maxiter=None if maxiter is None else as_count("maxiter", maxiter, 1),
        residuals=callback is not None,
    )
