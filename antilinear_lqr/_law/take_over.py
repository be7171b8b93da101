"""The memory with which a law starts on a running plant: bumpless transfer. For constant signals ``s``::

memory = rest s,    and then    memory += correction (applied - command)
"""

import numpy as np

from .._numerics.balancing import balancing_scales
from .._numerics.linalg import Array, power_of_two, pseudo_inverse
from .law import Law, Terms

# A singular value this small, in balanced units, is zero but for rounding.
_ZERO = 1e-12


def take_over_terms(law: Law) -> tuple[Terms, Array]:
    """All of the memory comes to rest but an internal model, and the correction goes to any integrators."""
    on_memory, A = law.matrices("memory")
    own = law.own_rows
    resting = np.ones(len(A), bool)
    resting[own] = not law.frequencies
    settled = np.zeros_like(A)
    settled[np.ix_(resting, resting)], integrators = _at_rest(A[np.ix_(resting, resting)])
    constant = [port for port in law.update if port not in ("memory", "saturation_error")]
    rest: Terms = {port: settled @ law.update[port] for port in constant}
    correction = np.zeros((len(A), 2 * law.plant.ninputs))
    if not law.own:
        return rest, correction

    every = np.eye(len(A))[:, own]
    choices = [integrators, every]
    if law.frequencies:
        choices = [every[:, np.repeat(law.frequencies, 2) == 0] if 0 in law.frequencies else every]

    for directions in filter(np.size, choices):
        gain = on_memory @ directions
        d = power_of_two(np.abs(gain).max(axis=1))
        left = np.eye(len(gain)) - on_memory @ correction
        correction += directions @ (pseudo_inverse(gain / d[:, None], _ZERO) / d) @ left
    return rest, correction


def _at_rest(A: Array) -> tuple[Array, Array]:
    """A pseudo-inverse of ``I - A``, and a basis of the states that ``A`` leaves as they are."""
    if not A.size:
        return A, A
    d = balancing_scales(A)
    U, sigma, Vt = np.linalg.svd(np.eye(len(A)) - A * (d / d[:, None]))
    moves = sigma > _ZERO
    return d[:, None] * (Vt[moves].T / sigma[moves]) @ U[:, moves].T / d, d[:, None] * Vt[~moves].T
