"""The solver's options, and their checks."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from .._arguments import as_count, as_nonnegative, describe, require_choice
from .._numerics.linalg import Array
from .history import Step

Method = Literal["afpi", "fpi", "schur"]


class Options(NamedTuple):
    method: str = "afpi"
    order: int = 2
    refine: bool | None = None
    callback: Callable[[int, Array, float, float], object] | None = None
    """Takes the number of an iteration, its iterate, residual and change."""
    initial: Array | None = None
    tol: float | None = None
    maxiter: int | None = None
    residuals: bool = False

    @property
    def only_initial(self) -> bool:
        """Whether the user asked for the paper's iterates from their own start, and no others."""
        return self.initial is not None and self.refine is False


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
