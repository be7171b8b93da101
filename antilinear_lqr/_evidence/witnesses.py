"""The search for the matrices that a proof checks. Nothing here has to be rigorous.

Residuals are computed in flint's precision, and corrections in double precision wherever that is enough.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np
from flint import ctx

from .._errors import Breakdown
from .._numerics.balancing import balancing_scales
from .._numerics.linalg import EPS, Array, hermitian_part, norm
from .._numerics.multiword import Multiword
from .._numerics.smith import MultiwordSmith, TransientGrowthError
from .inequalities import Balls, Problem, conjugate, is_positive, star, stepped_back

# Over more steps than this, a series in double precision has no digits left.
_DOUBLE_DOUBLINGS = 44
_CORRECTIONS, _NEWTON_STEPS = 40, 80
# No state is given less than this share of the largest cost, in balanced units.
_LEAST_SHARE = 2.0**-60
# The optimal loop is taken to be marginal once it is this many times slower than the given one, or than one
# step.
_SLOWER = 2.0**40


class NoWitness(Exception):
    """The search failed, for the reason given. ``final`` says that more precision would not help."""

    def __init__(self, reason: str, final: bool = False) -> None:
        self.reason, self.final = reason, final


def to_array(M: Balls) -> Array:
    entries = M.entries()
    kind = complex if hasattr(M, "conjugate") else float
    return np.array([kind(entry) for entry in entries]).reshape(M.nrows(), M.ncols())


def _like(M: Balls, array: Array) -> Balls:
    if not np.isfinite(array).all():
        raise NoWitness("the cost overflows double precision", final=True)
    return type(M)(array.tolist())


class SteinSolver:
    """Solves ``X = W + stepped_back(T, X)`` for a loop that decays."""

    def __init__(self, T: Balls) -> None:
        self.T, rounded = T.mid(), np.nan_to_num(to_array(T))
        self.scales = balancing_scales(rounded)
        self._quick: MultiwordSmith | None = None
        with contextlib.suppress(TransientGrowthError):
            balanced = rounded.conj() * (self.scales / self.scales[:, None])
            self._quick = MultiwordSmith(Multiword.of(balanced, 0), EPS**2, _DOUBLE_DOUBLINGS)
        if self._quick and self._quick.decays:
            self.span = self._quick.span
        else:
            self._quick, self._powers = None, self._square()
            self.span = 2.0 ** min(len(self._powers), 1000)

    def _square(self) -> list[Balls]:
        powers, n = [(self.T * conjugate(self.T)).mid()], self.T.nrows()
        for _ in range(ctx.prec // 2):
            size = max(abs(entry).mid() for entry in powers[-1].entries())
            if n * size < EPS:
                return powers
            if abs(powers[-1].trace()).mid() > 2 * n and size * size * size < 2 ** (ctx.prec - 40):
                raise NoWitness("the loop is unstable", final=True)
            powers.append((powers[-1] * powers[-1]).mid())
            if not size * size < 2**ctx.prec or powers[-1] == powers[-2]:
                break
        raise NoWitness("the loop was not seen to decay")

    def approximate(self, W: Balls) -> Balls:
        if self._quick:
            d = self.scales
            try:
                X = self._quick.sum(Multiword.of(hermitian_part(to_array(W) * d[:, None] * d), 0)).high
            except Breakdown:
                raise NoWitness("the cost overflows double precision", final=True) from None
            return _like(W, X / d[:, None] / d)
        X = W + stepped_back(self.T, W)
        for power in self._powers:
            X = (X + star(power) * X * power).mid()
        return (X + star(X)).mid() / 2

    def corrected(self, W: Balls, X: Balls, allowed: Array) -> Balls:
        """``X``, corrected until its residual is well within the diagonal matrix ``allowed``."""
        previous = math.inf
        for _ in range(_CORRECTIONS):
            residual = (W - X + stepped_back(self.T, X)).mid()
            if (size := _share(residual, allowed)) <= 0.5:
                return X
            if not size < previous / 2:
                break
            X, previous = (X + self.approximate(residual)).mid(), size
        raise NoWitness("precision ran out")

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


def _share(M: Balls, allowed: Array) -> float:
    root = np.sqrt(allowed)
    return norm(to_array(M) / root[:, None] / root)


def upper_witnesses(smith: SteinSolver, W: Balls) -> tuple[Balls, Balls, Balls]:
    """``P`` for stability, ``Y`` for the upper bound, and the cost matrix of the loop."""
    cost = smith.approximate(W)
    sizes = smith.sizes(cost)
    P, margin = smith.margin(sizes)
    cost = smith.corrected(W, cost, margin * sizes / 2)
    return P, cost if W == 0 * W else (cost + margin * P).mid(), cost


def lower_witness(problem: Problem, smith: SteinSolver, X: Balls) -> Balls:
    """Just below the limit of Newton's method, which falls from a stable loop's cost ``X`` to the least."""
    A, B = problem.step * problem.state.transpose(), problem.step * problem.input.transpose()
    on_input = conjugate(problem.input * problem.weight)
    least, slowest = _LEAST_SHARE * smith.sizes(X), _SLOWER * max(smith.span / 2**20, 1.0)
    for _ in range(_NEWTON_STEPS):
        BX = star(B) * X
        curvature = (on_input * problem.input.transpose() + BX * B).mid()
        if not is_positive(curvature, strictly=True):
            raise NoWitness("the cost has no unique minimum")
        F = curvature.solve(BX * A + on_input * problem.state.transpose(), algorithm="approx").mid()
        T, W = problem.closed_by(F)
        try:
            smith = SteinSolver(T)
        except NoWitness as failure:
            raise NoWitness("the cost has no minimum with a stable loop", failure.final) from None
        if smith.span > slowest:
            break
        residual, sizes = (W - X + stepped_back(T, X)).mid(), smith.sizes(X, least)
        if _share(residual, sizes) < 2.0 ** -min(ctx.prec // 3, 300):
            P, margin = smith.margin(sizes)
            if _share(residual, margin * sizes) <= 0.25:
                return (X - margin * P).mid()
        X = (X + smith.approximate(residual)).mid()
    raise NoWitness("the optimal loop is marginal, or too near it", final=smith.span > slowest)


def rounded_outward(M: Balls, sign: int) -> Array:
    """A matrix of doubles a little above ``M`` in the semidefinite order, or with ``sign = -1`` below it."""
    X = hermitian_part(to_array(M))
    size = np.abs(X)
    d = np.sqrt(size.diagonal())
    d = d if (size <= 2 * d[:, None] * d).all() else np.sqrt(size.max(axis=1))
    d = np.where(d > 0, d, 1.0)
    # The diagonal dominates the rounding errors of its row, with each state scaled to its own size.
    slack = 3 * EPS * d * (size / d).sum(axis=1) + (M != 0 * M) * len(X) * 1e-320
    return X + sign * np.diag(slack)
