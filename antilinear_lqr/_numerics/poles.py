"""The poles ``+-sqrt(eig(~A A))`` of ``x[k+1] = A ~x[k]``.

They come from LAPACK's QR algorithm, on each balanced irreducible diagonal block (Parlett and Reinsch 1969).
"""

from __future__ import annotations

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
_SMALL = 16


def poles(A: Array) -> Array:
    """The 2n poles ``+-sqrt(eig(~A A))``. If ``A`` is real, the first n are its eigenvalues."""
    with np.errstate(all="ignore"):
        roots = np.concatenate(
            [
                _roots(A[block][:, block])
                for block in sorted(irreducible_blocks(A), key=lambda block: block[0])
            ]
        )
    return np.concatenate([roots, -roots])


def irreducible_blocks(A: Array) -> list[Array]:
    """The indices of the diagonal blocks, in an order that makes ``A`` block upper triangular.

    What joins them moves no pole, but can swamp one.
    """
    if A.all():
        return [np.arange(len(A))]
    # The transitive closure of the graph, by repeated squaring.
    paths, count = np.asfortranarray(A != 0, np.float32), 0
    np.fill_diagonal(paths, 1)
    while count < (count := int(np.count_nonzero(paths))):
        paths = np.sign(mul(paths, paths))
    firsts = (paths * paths.T).argmax(axis=1)
    # A block has paths to more states than any that comes after it.
    reached = paths.sum(axis=1).tolist()
    return [(firsts == i).nonzero()[0] for i in sorted(set(firsts.tolist()), key=lambda i: (-reached[i], i))]


def _roots(A: Array) -> Array:
    """One pole of each pair."""
    if len(A) == 1:
        return np.array([np.abs(a) if (a := A.item()).imag else a.real], complex)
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
    if len(M) <= _SMALL:  # NumPy's call is the cheaper, and too small to wake its threads
        return np.linalg.eigvals(M).astype(complex, copy=False)
    return scipy.linalg.eigvals(M, overwrite_a=True, check_finite=False)


def spectral_radius(A: Array) -> float:
    return float(np.abs(poles(A)).max())
