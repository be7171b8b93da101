"""The search for the certificates ``P``, ``Y`` and ``Z`` of `inequalities`. Nothing here has to be rigorous.

``P`` solves ``P = D + S(T, P)`` for a positive diagonal ``D``, by the squared Smith iteration (Smith 1968).
``Y`` is the cost matrix of the gain plus a small multiple of ``P``. ``Z`` is the limit of the Newton-Hewer
iteration (Hewer 1971) less such a multiple. These margins are ours: they make each inequality strict, so that
balls of nonzero radius can confirm it. Residuals are in flint's precision, and corrections in double
precision wherever that is enough.
"""

import contextlib
import math

import numpy as np
from flint import ctx

from .._errors import Breakdown
from .._numerics.linalg import EPS, Array, hermitian_part, norm
from .._numerics.multiword import Multiword
from .._numerics.smith import MultiwordSmith, TransientGrowthError
from .inequalities import Balls, Problem, adjoint, conjugate, is_positive, stein_operator

# Over more steps than this, a series in double precision has no digits left.
_DOUBLE_DOUBLINGS = 44
_CORRECTIONS = 40
_NEWTON_STEPS = 80
# No state is given less than this share of the largest cost, in balanced units.
_LEAST_SHARE = 2.0**-60
# The optimal loop is taken to be marginal once it is this many times slower than the given one, or than one
# step.
_SLOWER = 2.0**40


class NoCertificate(Exception):
    """The search failed, for the reason given. ``final`` says that more precision would not help."""

    def __init__(self, reason: str, final: bool = False) -> None:
        self.reason = reason
        self.final = final


def to_array(M: Balls) -> Array:
    entries = M.entries()
    kind = complex if hasattr(M, "conjugate") else float
    return np.array([kind(entry) for entry in entries]).reshape(M.nrows(), M.ncols())


def _like(M: Balls, array: Array) -> Balls:
    if not np.isfinite(array).all():
        raise NoCertificate("the cost overflows double precision", final=True)
    return type(M)(array.tolist())


class SteinSolver:
    """Solves ``X = W + stein_operator(T, X)`` for a loop that decays."""

    def __init__(self, T: Balls, scales: Array) -> None:
        self.T = T.mid()
        rounded = np.nan_to_num(to_array(T))
        self.scales = scales
        self._in_double: MultiwordSmith | None = None
        with contextlib.suppress(TransientGrowthError):
            balanced = rounded.conj() * (self.scales / self.scales[:, None])
            self._in_double = MultiwordSmith(Multiword.of(balanced, 0), EPS**2, _DOUBLE_DOUBLINGS)

        if self._in_double and self._in_double.decays:
            self.span = self._in_double.span
        else:
            self._in_double = None
            self._powers = self._square()
            self.span = 2.0 ** min(len(self._powers), 1000)

    def _square(self) -> list[Balls]:
        powers = [(self.T * conjugate(self.T)).mid()]
        n = self.T.nrows()
        for _ in range(ctx.prec // 2):
            size = max(abs(entry).mid() for entry in powers[-1].entries())
            if n * size < EPS:
                return powers
            if abs(powers[-1].trace()).mid() > 2 * n and size * size * size < 2 ** (ctx.prec - 40):
                raise NoCertificate("the loop is unstable", final=True)

            powers.append((powers[-1] * powers[-1]).mid())
            if not size * size < 2**ctx.prec or powers[-1] == powers[-2]:
                break
        raise NoCertificate("the loop was not seen to decay")

    def approximate(self, W: Balls) -> Balls:
        if self._in_double:
            d = self.scales
            try:
                X = self._in_double.sum(Multiword.of(hermitian_part(to_array(W) * d[:, None] * d), 0)).high
            except Breakdown:
                raise NoCertificate("the cost overflows double precision", final=True) from None
            return _like(W, X / d[:, None] / d)

        X = W + stein_operator(self.T, W)
        for power in self._powers:
            X = (X + adjoint(power) * X * power).mid()
        return (X + adjoint(X)).mid() / 2

    def corrected(self, W: Balls, X: Balls, allowed: Array) -> Balls:
        """``X``, corrected until its residual is well within the diagonal matrix ``allowed``."""
        previous = math.inf
        for _ in range(_CORRECTIONS):
            residual = (W - X + stein_operator(self.T, X)).mid()
            size = _scaled_norm(residual, allowed)
            if size <= 0.5:
                return X
            if not size < previous / 2:
                break

            X = (X + self.approximate(residual)).mid()
            previous = size
        raise NoCertificate("precision ran out")

    def sizes(self, X: Balls, least: Array | None = None) -> Array:
        """A positive cost for each state, near its own in ``X``."""
        balanced = np.abs(to_array(X)) * self.scales[:, None] * self.scales
        sizes = np.maximum(balanced.diagonal(), _LEAST_SHARE * balanced.max() or float(least is None))
        return np.maximum(sizes / self.scales / self.scales, 0.0 if least is None else least)

    def margin(self, sizes: Array) -> tuple[Balls, float]:
        """The ``P`` that falls by ``diag(sizes)`` at each step, and the factor that makes it a margin."""
        D = _like(self.T, np.diag(sizes))
        P = self.corrected(D, self.approximate(D), sizes / 2)
        return P, 2.0 ** -min(ctx.prec // 3, 300) / float(np.abs(to_array(P).diagonal() / sizes).max())


def _scaled_norm(M: Balls, allowed: Array) -> float:
    root = np.sqrt(allowed)
    return norm(to_array(M) / root[:, None] / root)


def upper_certificates(stein: SteinSolver, W: Balls) -> tuple[Balls, Balls, Balls]:
    """``P`` for stability, ``Y`` for the upper bound, and the cost matrix of the loop."""
    cost = stein.approximate(W)
    sizes = stein.sizes(cost)
    P, margin = stein.margin(sizes)
    cost = stein.corrected(W, cost, margin * sizes / 2)
    return P, cost if W == 0 * W else (cost + margin * P).mid(), cost


def lower_certificate(problem: Problem, stein: SteinSolver, X: Balls) -> Balls:
    """Just below the Newton-Hewer limit, which falls from a stable loop's cost ``X`` to the least."""
    A = problem.step * problem.state.transpose()
    B = problem.step * problem.input.transpose()
    on_input = conjugate(problem.input * problem.weight)
    least = _LEAST_SHARE * stein.sizes(X)
    slowest = _SLOWER * max(stein.span / 2**20, 1.0)

    for _ in range(_NEWTON_STEPS):
        BX = adjoint(B) * X
        R_X = (on_input * problem.input.transpose() + BX * B).mid()
        if not is_positive(R_X, strictly=True):
            raise NoCertificate("the cost has no unique minimum")

        F = R_X.solve(BX * A + on_input * problem.state.transpose(), algorithm="approx").mid()
        T, W = problem.closed_by(F)
        try:
            stein = SteinSolver(T, stein.scales)
        except NoCertificate as failure:
            raise NoCertificate("the cost has no minimum with a stable loop", failure.final) from None

        if stein.span > slowest:
            break
        residual = (W - X + stein_operator(T, X)).mid()
        sizes = stein.sizes(X, least)
        if _scaled_norm(residual, sizes) < 2.0 ** -min(ctx.prec // 3, 300):
            P, margin = stein.margin(sizes)
            if _scaled_norm(residual, margin * sizes) <= 0.25:
                return (X - margin * P).mid()
        X = (X + stein.approximate(residual)).mid()
    raise NoCertificate("the optimal loop is marginal, or too near it", final=stein.span > slowest)


def rounded_outward(M: Balls, sign: int) -> Array:
    """A matrix of doubles a little above ``M`` in the semidefinite order, or with ``sign = -1`` below it."""
    X = hermitian_part(to_array(M))
    size = np.abs(X)
    d = np.sqrt(size.diagonal())
    if (size <= 2 * d[:, None] * d).all():
        d = d
    else:
        d = np.sqrt(size.max(axis=1))

    d = np.where(d > 0, d, 1.0)
    # The diagonal dominates the rounding errors of its row, with each state scaled to its own size.
    slack = 3 * EPS * d * (size / d).sum(axis=1) + (M != 0 * M) * len(X) * 1e-320
    return X + sign * np.diag(slack)
