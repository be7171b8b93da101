"""Random plants and noise. Neither touches NumPy's global random state."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_count, as_covariance, as_nonnegative, as_numbers, describe
from ._limits import check_dimension, check_trajectory
from ._linalg import Array
from ._modes import spectral_radius
from ._system import AntilinearSystem

Seed = np.random.Generator | int | None


def _generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as problem:
        raise type(problem)(f"rng must be a Generator, a seed >= 0 or None; got {describe(rng)}.") from None


def _gaussian(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Circular complex entries of unit variance."""
    return rng.standard_normal((rows, 2 * columns)).view(complex) * 0.5**0.5


def _dimension(name: str, value: int) -> int:
    size = as_count(name, value, 1)
    check_dimension(name, size)
    return size


def random_system(
    states: int, inputs: int, outputs: int | None = None, *, radius: float = 0.9, rng: Seed = None
) -> AntilinearSystem:
    """A plant with complex Gaussian matrices, and ``A`` scaled to the spectral radius ``radius``.

    Without ``outputs`` it has no ``C``, so that ``y = x``. ``rng`` is a seed or a NumPy generator.
    """
    n, m = _dimension("states", states), _dimension("inputs", inputs)
    p = None if outputs is None else _dimension("outputs", outputs)
    radius, rng = as_nonnegative("radius", radius), _generator(rng)
    A, B = _gaussian(rng, n, n), _gaussian(rng, n, m)
    return AntilinearSystem(A * (radius / spectral_radius(A)), B, None if p is None else _gaussian(rng, p, n))


def circular_noise(covariance: ArrayLike, steps: int, *, size: int | None = None, rng: Seed = None) -> Array:
    """White Gaussian noise with ``E[w w^H] = covariance`` and ``E[w w^T] = 0``, for `simulate`.

    The result has shape (size, steps + 1), one sample for each of a run's. ``size`` is needed only
    to expand a scalar covariance.
    """
    if size is None:
        size = len(np.atleast_1d(as_numbers("covariance", covariance)))
    W, steps = as_covariance("covariance", covariance, _dimension("size", size)), as_count("steps", steps, 0)
    check_trajectory("steps", steps, size * (steps + 1))
    values, vectors = np.linalg.eigh(W)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ _gaussian(_generator(rng), size, steps + 1)
