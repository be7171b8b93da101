"""Noise for simulations."""

from __future__ import annotations

import numpy as np

from .._arguments import Numbers, Seed, as_count, as_covariance, as_dimension, as_generator, as_numbers
from .._limits import check_trajectory
from .._models.random import gaussian
from .._numerics.linalg import Array


def circular_noise(covariance: Numbers, steps: int, *, size: int | None = None, rng: Seed = None) -> Array:
    """White Gaussian noise with ``E[w w^H] = covariance`` and ``E[w w^T] = 0``, for `simulate`.

    The result has shape (size, steps + 1), one sample for each of a run's. ``size`` is needed only
    to expand a scalar covariance.
    """
    if size is None:
        size = len(np.atleast_1d(as_numbers("covariance", covariance)))
    W, steps = (
        as_covariance("covariance", covariance, as_dimension("size", size)),
        as_count("steps", steps, 0),
    )
    check_trajectory("steps", steps, size * (steps + 1))
    values, vectors = np.linalg.eigh(W)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ gaussian(as_generator(rng), size, steps + 1)
