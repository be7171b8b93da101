"""The weighted norms in which `verify` measures errors.

With ``P`` the cost matrix of the loop, an error ``E`` of a cost matrix has the size::

    max over x of |x' E x| / x' (P + 1e-5 diag(P)) x

and an error of the gain is taken column by column, with each input weighted by the root of ``diag(R_X)``.
The choice is ours: a norm in the user's units would hide the states that are small in them.
"""

import math

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .._numerics.balancing import max_plus_exponents
from .._numerics.hermitian_solver import HermitianSolver
from .._numerics.linalg import (
    Array,
    cholesky,
    divide_by_adjoint,
    hermitian_part,
    hmul,
    identity,
    mul,
    mulh,
    norm,
    power_of_two,
    quadratic,
    ratio,
    under_feedback,
)
from .._numerics.multiword import Multiword
from .policy import Loop

# A combination of states whose costs cancel is judged against this share of them. At the default tolerance,
# that allows the error of 1e-11 which the solver promises.
_FLOOR = 1e-5
# A state counts as costing at least this share of terms that cancel in its cost, whose rounding it inherits.
_INHERITED = 1e-2
# A cost this far below its terms is zero, but for the square of a rounding error in the gain.
COSTLESS = 1e-20
# A gain that cancels is judged against this share of its terms, but at most against the second share of
# a gain that would change the loop altogether.
_GAIN_FLOOR = 1e-6
_GAIN_CAP = 1e-4
# A gain this far below the root of its state's cost may have lost its digits to underflow.
_UNDERFLOW = 1e-200


class WeightedNorm:
    """For a loop with the cost matrix ``P``."""

    def __init__(self, loop: Loop, P: Array) -> None:
        self._loop = loop
        self._scales = state_scales(loop, P)
        d = self._scales
        scaled = np.nan_to_num(P / d[:, None] / d)
        floor = _FLOOR * identity(len(P), P)
        factor = cholesky(scaled + floor)
        if factor is None:
            values, vectors = scipy.linalg.eigh(scaled)
            factor = cholesky(hermitian_part(mulh(vectors * np.abs(values), vectors)) + floor)

        # The squared norm of the state x is |root' x|^2, and whitening is the inverse of root'.
        if factor is not None:
            self._root = factor * d[:, None]
        else:
            self._root = np.diag(d).astype(P.dtype)
        self._whitening = divide_by_adjoint(identity(len(P), P), self._root)

    @property
    def magnification(self) -> float:
        """How large the errors of forming the loop and its cost are in this norm, in rounding errors."""
        d = self._scales
        loop = self._loop
        condition = np.square(np.abs(self._whitening * d[:, None])).sum(axis=1).max()
        return float(condition * max(loop.cancellation, (loop.stage_terms / d / d).max()))

    def cost_error(self, gap: Array, negligible: float) -> float:
        """The largest relative change that ``gap`` makes in any cost; only a bound if ``negligible``."""
        relative = hmul(self._whitening, mul(gap, self._whitening))
        bound = norm(relative)
        if not math.isfinite(bound):
            return math.inf
        if bound <= negligible:
            return bound
        return float(np.abs(scipy.linalg.eigvalsh(relative)).max())

    def cost_error_from(self, gap: Array, starts: Array) -> float:
        starts = starts / power_of_two(np.abs(starts).max(axis=0))
        costs = np.square(np.abs(self._root.conj().T @ starts)).sum(axis=0)
        return float(max(map(ratio, np.abs(quadratic(starts, gap)), costs)))

    def gain_error(self, P: Multiword) -> float:
        return self.gain_error_and_bound(P, None)[0]

    def gain_error_and_bound(self, P: Multiword, uncertainty: Multiword | None) -> tuple[float, float]:
        """The distance of the gain from the best one before a cost of ``P``, and how well that is known."""
        loop = self._loop
        d = self._scales
        A, B, K, _, R, N = (Multiword.of(M, P.slices) for M in loop)
        BP = B.adjoint() @ P.conj()
        R_X = R + BP @ B

        try:
            solver = HermitianSolver(R_X, 1e4 * P.roundoff)
        except Breakdown:  # singular, as far as this precision can tell
            return math.inf, 0.0 if P.slices > 2 else math.inf

        step = solver.solve(BP @ A + N.adjoint() - R_X @ K).high
        input_weight = np.sqrt(np.abs(R_X.high.diagonal()))[:, None]
        inverse = np.abs(solver.approximate(Multiword.of(identity(len(input_weight), loop.R), P.slices)))
        input_scale, open_loop = (np.abs(M * d[:, None]).sum(axis=0) for M in (loop.B, loop.A))
        gain_scale = input_weight[:, 0] * (inverse * input_scale).sum(axis=1)
        terms = norm(gain_scale) * open_loop + _column_norms(input_weight * mul(inverse, np.abs(loop.N.T)))
        if input_scale.any():
            deadbeat = open_loop / norm(input_scale / input_weight[:, 0])
        else:
            deadbeat = terms

        size = _column_norms(input_weight * loop.K)
        floor = np.minimum(_GAIN_FLOOR * terms, _GAIN_CAP * deadbeat)
        reference = np.maximum(size, _column_norms(input_weight * step)) + floor
        reference += _UNDERFLOW * d
        gain_terms = (input_scale[:, None] * np.abs(loop.K)).sum(axis=0)
        error_bound = P.roundoff * (terms + norm(gain_scale) * gain_terms)
        if uncertainty is not None:
            perturbation = mul(hmul(loop.B, uncertainty.high.conj()), under_feedback(*loop[:3]))
            change = solver.approximate(Multiword.of(perturbation, P.slices))
            error_bound += _column_norms(input_weight * change)

        error = max(map(ratio, _column_norms(input_weight * step), reference))
        relative_bound = max(map(ratio, error_bound, reference))
        return float(error) if solver.is_positive else math.inf, float(relative_bound)


def _column_norms(M: Array) -> Array:
    return np.hypot.reduce(np.abs(M), axis=0)


def state_scales(loop: Loop, P: Array) -> Array:
    """The root of each state's cost. Where that is zero, the size that its couplings give it."""
    A = np.abs(loop.A)
    own = np.abs(P.diagonal())
    d = np.sqrt(np.maximum(own, _INHERITED * loop.stage_terms))
    for _ in range(len(d)):
        terms = (A * d[:, None]).sum(axis=0)
        costless = d < COSTLESS**0.5 * terms
        if not costless.any():
            break
        d = np.where(costless, _INHERITED**0.5 * terms, d)

    if not loop.Q.diagonal().all():
        weighted = loop.Q.any(axis=0) | loop.N.any(axis=1)
        unobservable = ~max_plus_exponents(A.T, np.where(weighted, 1.0, 0.0))[1] | (d == 0)
        if unobservable.any():  # nothing but the states and inputs that drive them gives these a size
            couplings = np.pad(np.hstack([A, np.abs(loop.B)]), ((0, len(loop.R)), (0, 0)))
            known = np.concatenate([np.where(unobservable, 0, d), np.sqrt(np.abs(loop.R.diagonal()))])
            reached = max_plus_exponents(couplings.T, known, least_rate=1.0)[0][: len(d)]
            inherited = np.ldexp(_INHERITED**0.5, reached)
            d = np.where(unobservable, np.maximum(d, inherited), d)

    for _ in range(4):  # an indefinite P can be far larger off its diagonal than on it
        d = d * np.sqrt(np.maximum(1.0, (np.abs(P) / d[:, None] / d).max(axis=0)))
    return d
