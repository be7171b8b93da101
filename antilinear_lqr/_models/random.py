"""Random plants. They do not touch NumPy's global random state."""

from __future__ import annotations

import numpy as np

from .._arguments import Seed, as_dimension, as_generator, as_nonnegative
from .._numerics.linalg import Array
from .._numerics.poles import spectral_radius
from .antilinear import AntilinearSystem


def gaussian(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Circular complex entries of unit variance."""
    return rng.standard_normal((rows, 2 * columns)).view(complex) * 0.5**0.5


def random_system(
    states: int, inputs: int, outputs: int | None = None, *, radius: float = 0.9, rng: Seed = None
) -> AntilinearSystem:
    """A plant with complex Gaussian matrices, and ``A`` scaled to the spectral radius ``radius``.

    Without ``outputs`` it has no ``C``, so that ``y = x``. ``rng`` is a seed or a NumPy generator.
    """
    n, m = as_dimension("states", states), as_dimension("inputs", inputs)
    p = None if outputs is None else as_dimension("outputs", outputs)
    radius, rng = as_nonnegative("radius", radius), as_generator(rng)
    A, B = gaussian(rng, n, n), gaussian(rng, n, m)
    return AntilinearSystem(A * (radius / spectral_radius(A)), B, None if p is None else gaussian(rng, p, n))
