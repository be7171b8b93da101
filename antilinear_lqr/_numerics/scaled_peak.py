"""The least peak of ``D H D^-1`` over constant positive diagonal ``D``: a bound on the structured singular
value for one complex uncertainty in each channel (Doyle 1982).

That peak is convex in ``log D``. It is minimized over a few frequencies, and the frequency of the true peak
joins them until the two agree. BFGS does the minimizing, on a smooth stand-in for the largest singular value:
the p-norm of them all.
"""

import math
from collections.abc import Callable

import numpy as np

from .level_set import pole_angles
from .linalg import Array
from .transfer import Transfer

# The true peak may be this much above the one on the chosen frequencies.
_GAP = 2e-3
_MAX_ROUNDS = 30
# The entries of the responses on the first frequencies.
_ENTRIES = 2**12
# A triangular H has its infimum at infinity. No log D goes further than this.
_MAX_LOG = 150.0


def scaled_peak(H: Transfer, channels: int, peak: Callable[[Transfer], tuple[float, float]]) -> float:
    """``H`` has that many channels, of one or two signals each. ``peak`` gives a peak and its angle."""
    if channels == 1:
        return peak(H)[0]
    angles = np.r_[0, np.pi, pole_angles(H.poles[np.argsort(-np.abs(H.poles))])]
    stack = np.array([H.unchecked(angle) for angle in angles[: max(3, _ENTRIES // H.D.size)]])
    logs = np.zeros(channels)
    least = math.inf

    for _ in range(_MAX_ROUNDS):
        logs = best_logs(stack, logs)
        d = np.exp(logs).repeat(len(H.D) // channels)
        gain, angle = peak(H.scaled(d))
        least = min(least, gain)
        if not (1 + _GAP) * _gain(stack, d) < least < math.inf:
            break
        stack = np.concatenate([stack, H.unchecked(angle)[None]])

    # Where the units were the best already, the tolerance is to cost nothing.
    if _gain(stack, np.ones(len(d))) < least:
        return min(least, peak(H)[0])
    return least


def _gain(stack: Array, d: Array) -> float:
    return float(np.linalg.svd(stack * (d[:, None] / d), compute_uv=False).max())


def best_logs(stack: Array, start: Array) -> Array:
    """The ``log D`` with the least peak over a stack of responses."""
    from scipy.optimize import minimize

    def log_norm(logs: Array, p: float) -> tuple[float, Array]:
        d = np.exp(logs).repeat(stack.shape[1] // len(logs))
        U, sigma, Vh = np.linalg.svd(stack * (d[:, None] / d))
        shares = (sigma / sigma.max()) ** p
        slopes = ((np.abs(U) ** 2 - np.abs(Vh.swapaxes(1, 2)) ** 2) * shares[:, None]).sum(axis=(0, 2))
        value = math.log(sigma.max()) + math.log(shares.sum()) / p
        return value, slopes.reshape(len(logs), -1).sum(axis=1) / shares.sum()

    bounds = [(-_MAX_LOG, _MAX_LOG)] * len(start)
    with np.errstate(under="ignore"):
        for p in (20, 1000):
            start = minimize(log_norm, start, (p,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-7).x
    return start
