"""Random plants and noise. They do not touch NumPy's global random state."""

from __future__ import annotations

import numpy as np

from .._arguments import (
    Numbers,
    Seed,
    as_count,
    as_covariance,
    as_dimension,
    as_generator,
    as_nonnegative,
    as_numbers,
)
from .._limits import check_record
from .._numerics.linalg import Array, power_of_two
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
    n = as_dimension("states", states)
    m = as_dimension("inputs", inputs)
    p = None if outputs is None else as_dimension("outputs", outputs)
    radius = as_nonnegative("radius", radius)
    rng = as_generator(rng)
    A = gaussian(rng, n, n)
    B = gaussian(rng, n, m)
    return AntilinearSystem(A * (radius / spectral_radius(A)), B, None if p is None else gaussian(rng, p, n))


def circular_noise(covariance: Numbers, steps: int, *, size: int | None = None, rng: Seed = None) -> Array:
    r"""Draw circular white Gaussian noise, for `simulate`.

    .. math:: E[w w^H] = \Sigma, \qquad E[w w^T] = 0

    Parameters
    ----------
    covariance : array_like
        :math:`\Sigma`. A scalar is that multiple of the identity, and a vector the diagonal.
    steps : int
    size : int, optional
        The number of signals, needed only to expand a scalar covariance.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same draws, which would make process and measurement noise equal. So pass one
        generator to both calls.

    Returns
    -------
    (size, steps + 1) ndarray
        One sample for each of a run's.

    Raises
    ------
    ValueError
        If the covariance is not Hermitian and positive semidefinite, or the result is above the size limit.

    Examples
    --------
    >>> circular_noise(0.1, 100, size=2, rng=0).shape
    (2, 101)
    """
    if size is None:
        shape = getattr(covariance, "shape", None) or as_numbers("covariance", covariance).shape
        size = max(shape, default=1)

    size = as_dimension("size", size)
    steps = as_count("steps", steps, 0)
    check_record("steps", steps, size * (steps + 1))
    W = as_covariance("covariance", covariance, size)

    # Eigenvalues are accurate only beside the largest, so signals in very different units are scaled first.
    d = np.sqrt(np.maximum(W.diagonal().real, 0))
    d = power_of_two(d) if d.min() < 1e-3 * d.max() else np.ones(size)
    values, vectors = np.linalg.eigh(W / d[:, None] / d)
    root = d[:, None] * (W.diagonal() != 0)[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ gaussian(as_generator(rng), size, steps + 1)
