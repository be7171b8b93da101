"""The solver's options, as users pass them."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._arguments import as_count, as_nonnegative, describe, require_choice
from .._riccati.options import Options
from .progress import Step

Method = Literal["afpi", "fpi", "schur"]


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
