"""The bookkeeping of an iteration: its history, the user's callback, and ``tol`` and ``maxiter``."""

import numpy as np

from .._numerics.linalg import Array
from .equation import Equation, residual_bound
from .options import Options
from .scaling import Scaling

_FPI_MAXITER = 10_000


class Monitor:
    """Follows all the iterations of one solve, in the user's units."""

    def __init__(self, eq: Equation, options: Options) -> None:
        self._eq = eq
        self._options = options
        self.scaling = Scaling()
        self.stabilizable = False  # whether the plant has passed that test
        self._maxiter = options.maxiter or (_FPI_MAXITER if options.method == "fpi" else None)
        self._changes: list[float] = []
        self._residuals: list[float] = []
        self._user_errors = np.geterr()

    @property
    def iterations(self) -> int:
        return len(self._changes)

    @property
    def exhausted(self) -> bool:
        return len(self._changes) == self._maxiter

    def record(self, X: Array, change: float) -> bool:
        """Take note of an iterate, and say whether it meets ``tol``."""
        self._changes.append(change)
        options = self._options
        if not options.residuals:
            return False

        X = self.scaling.to_user(X)
        residual = residual_bound(self._eq, X)
        self._residuals.append(residual)
        if options.callback:
            with np.errstate(**self._user_errors):
                options.callback(self.iterations, X.copy(), residual, change)
        return options.tol is not None and residual <= options.tol

    def history(self) -> tuple[Array, Array | None]:
        """The changes, and the residuals if they were measured."""
        residuals = np.array(self._residuals) if self._options.residuals else None
        return np.array(self._changes), residuals
