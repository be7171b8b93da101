"""The poles ``+-sqrt(eig(~A A))`` of ``x[k+1] = A ~x[k]``.

They come from LAPACK's QR algorithm, on each balanced irreducible diagonal block (Parlett and Reinsch 1969).
"""

from __future__ import annotations

import graphlib

import numpy as np
import scipy.linalg

from .balancing import balancing_scales
from .linalg import Array, ldexp, mul, norm
from .real_form import paired

# A computed pole this near the unit circle is on it, to rounding.
ON_CIRCLE = 1e-13
# An optimal pole this near the circle is marginal. There the Riccati equation has a double root,
# so rounding the data moves the pole by a few times sqrt(eps).
MARGINAL = 1e-7
# A product this much smaller than is usual for its factors has lost digits to cancellation.
_CANCELLED = 0.05


def poles(A: Array) -> Array:
    """The 2n poles ``+-sqrt(eig(~A A))``. If ``A`` is real, the first n are its eigenvalues."""
    with np.errstate(all="ignore"):
        roots = np.concatenate(
            [_roots(A[np.ix_(block, block)]) for block in sorted(irreducible_blocks(A), key=min)]
        )
    return np.concatenate([roots, -roots])


def irreducible_blocks(A: Array) -> list[Array]:
    """The indices of the diagonal blocks, in an order that makes ``A`` block upper triangular.

    What joins them moves no pole, but can swamp one.
    """
    if A.all():
        return [np.arange(len(A))]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(A != 0, connection="strong")
    rows, columns = (labels[index].tolist() for index in np.nonzero(A))
    earlier: dict[int, set[int]] = {label: set() for label in range(count)}
    for row, column in set(zip(rows, columns, strict=True)):
        earlier[column] |= {row} - {column}
    return [np.flatnonzero(labels == label) for label in graphlib.TopologicalSorter(earlier).static_order()]


def _roots(A: Array) -> Array:
    """One pole of each pair."""
    d = balancing_scales(A)
    A = A * (d / d[:, None])
    exponent = int(np.frexp(np.abs(A / 2).max())[1])
    A = ldexp(A, -exponent)
    if not A.imag.any():
        roots = _eigenvalues(A.real)
    elif norm(square := mul(A.conj(), A)) * np.sqrt(len(A)) > _CANCELLED * norm(A) ** 2:
        roots = np.sqrt(_eigenvalues(square))
    else:  # The real form keeps the digits that the product has lost. Take the half on one side of a line.
        both = _eigenvalues(paired(A, True))
        roots = both[np.argsort((both * (1 - 0.1j)).real)[len(A) :]]
    return ldexp(roots, exponent)


def _eigenvalues(M: Array) -> Array:
    return scipy.linalg.eigvals(M, overwrite_a=True, check_finite=False)


def spectral_radius(A: Array) -> float:
    return float(np.abs(poles(A)).max())
