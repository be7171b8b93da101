"""A forward error estimate in double precision, which lets a well-conditioned problem skip refinement.

To first order, the error of ``X`` is the next Newton-Hewer correction ``D`` (Hewer 1971)::

    D - T' ~D T = Ric(X) - X,    T = A - B F

The estimate is ``|D| / |X|``. We add ``eps`` times the amplification of that Stein equation, since a
computed residual can vanish by chance. A small residual alone says nothing about a slow loop.
"""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.linalg import EPS, Array, cholesky_solve, identity, norm, ratio, to_single
from .._numerics.multiword import Multiword
from .._numerics.poles import MARGINAL
from .._numerics.smith import SmithIteration
from .equation import Equation, Evaluation

# The relative error of X that the docs promise.
PROMISED = 1e-11
# Estimates up to this are trusted. Rounding in the residual can put them off by a small factor, which
# leaves room below the promised 1e-11, and keeps them within 100 times any error above 1e-14.
_TRUSTED = 1e-12
# The gain is promised to 1e-8, and its estimate is rougher.
_TRUSTED_GAIN = 1e-9
# If the error of X could change R_X by this share, it may be all that keeps R_X from being singular.
_TRUSTED_R_X = 1e-3
# Over more steps than this, rounding in single precision could make a marginal loop seem to decay.
TRUSTED_HORIZON = 2**17
# From this size on, single precision saves more time than it costs.
LARGE = 64
# The mean amplification can miss one slow mode among many states, so it counts as this much of the horizon.
_ONE_MODE = 0.01
# The powers of one loop stand for those of another that is this near, over its horizon.
_NEAR = 0.1


class Candidate(NamedTuple):
    """A matrix with ``R_X > 0`` and a stable loop, and what is known of its accuracy."""

    X: Array
    F: Array
    T: Array
    error: float
    horizon: float
    """The number of steps in which the loop was seen to decay."""
    refinements: int = 0
    breakdown: str | None = None
    """Why refinement could not go on from here, if it could not."""
    extended: Multiword | None = None
    """``X`` beyond double precision, if refinement went there."""

    @property
    def is_slow(self) -> bool:
        """Whether the loop may be marginal. One seen to decay sooner cannot be, and needs no eigenvalues."""
        return self.horizon > 1 / MARGINAL

    @property
    def is_accurate(self) -> bool:
        return self.error <= PROMISED and self.breakdown is None


def accept_if_accurate(
    eq: Equation, X: Array, point: Evaluation, smith: SmithIteration | None = None, rounded: float = 1.0
) -> Candidate | None:
    """The candidate, if the residual at ``point`` is enough to show that ``X`` and its gain are accurate.

    ``smith`` may be that of a loop near the point's. The residual carries the rounding errors of a share
    ``rounded`` of ``X``. Raises `Breakdown` if the loop is not seen to decay.
    """
    n, m = eq.B.shape
    F, T, residual, _, factor = point
    size = norm(X)
    if factor is None or not norm(residual) <= 10 * _TRUSTED * size:
        return None

    found = smith.estimate(residual) if smith else None
    if not (smith and found and norm(T - smith.T) * (found.horizon + found.amplification) <= _NEAR):
        # One digit is enough, so single precision is.
        found = SmithIteration(to_single(T) if n >= LARGE else T, TRUSTED_HORIZON).estimate(residual)

    # The second term is what rounding hides: a residual can come out as zero by luck.
    amplification = max(found.amplification, _ONE_MODE * found.horizon)
    unresolved = rounded * max(1.0, ratio(_stage_terms(eq, F), size)) * amplification
    error = ratio(found.size, size) + EPS * max(unresolved, 0.5)
    norms = size, norm(cholesky_solve(factor, identity(m, F))), norm(eq.B), norm(T), norm(F), norm(eq.R)
    if is_trusted(error, n, *norms):
        return Candidate(X, F, T, error, found.horizon)
    return None


def _stage_terms(eq: Equation, F: Array) -> float:
    """The size of the terms of the stage cost ``H + F' R F - S F - F' S'``, which may cancel."""
    on_input = (np.abs(eq.R.diagonal())[:, None] * np.square(np.abs(F))).sum(axis=0)
    return max(norm(eq.H), norm(on_input))


def is_trusted(error: Any, n: int, X: Any, inverse: Any, B: Any, T: Any, F: Any, R: Any) -> Any:
    """Whether ``X`` and its gain are both accurate, from the norms of ``X``, ``R_X^-1``, B, T, F and R."""
    # The change in F = R_X^-1 B' ~X A, if the error of X points in no special direction, and R is rounded.
    gain_change = (error * X / n * B * (T + B * F) + EPS * R * F) * inverse
    R_X_stays_definite = (error * X / n * B * B + EPS * R) * inverse <= _TRUSTED_R_X
    return (error <= _TRUSTED) & R_X_stays_definite & (gain_change <= _TRUSTED_GAIN * F)
