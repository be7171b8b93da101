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
    """Make an antilinear plant with circular complex Gaussian matrices.

    Parameters
    ----------
    states, inputs : int
    outputs : int, optional
        Without it the plant has no ``C``, so that ``y = x``.
    radius : float
        The spectral radius to which ``A`` is scaled.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. NumPy's global random state is never used.

    Returns
    -------
    AntilinearSystem

    Raises
    ------
    ValueError
        If a size is below 1 or above ``limits.max_states``.

    Examples
    --------
    >>> round(random_system(3, 1, radius=1.2, rng=0).spectral_radius(), 9)
    1.2
    """
    n, m = as_dimension("states", states), as_dimension("inputs", inputs)
    p = None if outputs is None else as_dimension("outputs", outputs)
    radius, rng = as_nonnegative("radius", radius), as_generator(rng)
    A, B = gaussian(rng, n, n), gaussian(rng, n, m)
    return AntilinearSystem(A * (radius / spectral_radius(A)), B, None if p is None else gaussian(rng, p, n))
