"""The solver's settings."""

from collections.abc import Callable
from typing import NamedTuple

from .._numerics.linalg import Array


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
