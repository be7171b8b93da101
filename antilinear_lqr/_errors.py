"""The exceptions and warnings of the library."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A result whose estimated relative error is above this comes with an `AccuracyWarning`.
WARNING_THRESHOLD = 1e-8


class RiccatiError(np.linalg.LinAlgError):
    """A Riccati equation could not be solved. It is itself raised when the solution overflows."""


class NotStabilizableError(RiccatiError):
    """No feedback stabilizes the plant.

    Attributes
    ----------
    mode : complex
        A pole that the inputs cannot move.
    states : tuple of str
        The labels of the states that make up its mode, the largest share first.
    direction : (n,) ndarray
        A unit vector ``w`` such that no input has an effect on ``Re(w^H x)``.
    """

    states: tuple[str, ...] = ()
    direction: NDArray[Any] | None = None

    def __init__(self, message: str, mode: complex | None = None) -> None:
        super().__init__(message)
        self.mode = mode


class NotDetectableError(NotStabilizableError):
    """No estimator converges: the dual of `NotStabilizableError`.

    Its ``direction`` is an unobservable state, with the pole ``mode``.
    """


class NoSolutionError(RiccatiError):
    """There is no Hermitian solution with ``R_X > 0``: the cost has no unique minimum."""


class ConvergenceError(RiccatiError):
    """The solver stopped short of the solution.

    Attributes
    ----------
    X : ndarray
        The last iterate; for a widely linear plant, its real form as from `to_real_matrix`.
    iterations : int
        Its number.
    """

    def __init__(self, message: str, X: NDArray[Any] | None = None, iterations: int = 0) -> None:
        super().__init__(message)
        self.X = X
        self.iterations = iterations


class MarginalStabilityWarning(UserWarning):
    """The optimal closed loop has a pole on the unit circle, or too near it to tell."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than promised."""


class BatchWarning(UserWarning):
    """Some members of a batch failed, or came with a warning."""


class DivergenceWarning(RuntimeWarning):
    """A simulation grew without bound."""


class Breakdown(Exception):
    """An internal step met a singular matrix or an unstable loop. Never reaches the user."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_if_inaccurate(what: str, error: float, cause: str) -> None:
    if error > WARNING_THRESHOLD:
        warn(f"{what} has an estimated relative error of {error:.0e}: {cause}", AccuracyWarning)


def emit(found: Iterable[Warning]) -> tuple[Warning, ...]:
    """Issue the warnings, and return them for a result to keep: a caller cannot catch a worker's."""
    kept = tuple(found)
    for warning in kept:
        warn(str(warning), type(warning))
    return kept
