"""Evidence that a gain and a cost matrix are optimal, computed without the Riccati solver."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_nonnegative, as_vectors
from .._models.antilinear import AntilinearSystem
from .._models.bimatrix import MatrixLike, working
from .._models.plant import Plant, as_plant
from .._numerics.linalg import EPS, Array, norm, quadratic, ratio, under_feedback
from .._numerics.modes import MARGINAL, spectral_radius

# A state that costs next to nothing is judged against this share of the largest cost, since rounding
# errors in X are relative to its norm.
_FLOOR = 1e-5
# The simulation ends when the state has shrunk by this factor, and the cost by its square.
_DECAY = 1e-10
_MAX_STEPS, _MAX_WORK = 5000, 2e9


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of `verify`. It prints as a summary, and is true if ``ok`` is.

    Attributes
    ----------
    ok : bool
        Whether the loop is stable, and both errors are within ``rtol``.
    stable : bool
        Whether ``spectral_radius`` is below 1 by more than 1e-7, so not marginal.
    spectral_radius : float
    predicted_cost, simulated_cost : float or ndarray
        ``x0^H X x0`` and the simulated sum, for each ``x0``. With no ``x0``, their totals over the n unit
        initial states. A loop that is not stable is not simulated, and is given an infinite cost.
    cost_error : float
        The largest relative difference between the two costs: over ``x0``, or over every initial state.
    gain_error : float
        The relative distance of ``F`` from the optimal gain for ``X``; infinite if there is none.
    steps : int
        The simulated horizon.
    rtol : float
    """

    stable: bool
    spectral_radius: float
    predicted_cost: Any
    simulated_cost: Any
    cost_error: float
    gain_error: float
    steps: int
    rtol: float

    @property
    def ok(self) -> bool:
        return self.stable and self.cost_error <= self.rtol and self.gain_error <= self.rtol

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        def line(name: str, holds: bool, text: str) -> str:
            return f"  {name:<10}{'ok' if holds else 'FAILED':<8}{text}"

        radius = f"spectral radius {self.spectral_radius:.10g}"
        if not self.stable:
            radius += " (marginal)" if self.spectral_radius <= 1 + MARGINAL else " (unstable)"
        cost = f"predicted {np.sum(self.predicted_cost):.12g}, "
        if self.stable:
            cost += f"simulated {np.sum(self.simulated_cost):.12g} in {self.steps:,} steps"
            cost += f" (error {self.cost_error:.0e})"
        else:
            cost += "not simulated"
        gain = f"{self.gain_error:.0e} from the optimal gain for X"
        if self.gain_error == math.inf:
            gain = "no gain is optimal for X: conj(R) + B^H X B is not positive definite"
        return "\n".join(
            [
                f"Verification {'passed' if self.ok else 'FAILED'}",
                line("stability", self.stable, radius),
                line("cost", self.cost_error <= self.rtol, cost),
                line("gain", self.gain_error <= self.rtol, gain),
            ]
        )


def verify(
    plant: Plant,
    F: MatrixLike,
    X: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike | None = None,
    *,
    x0: Numbers | None = None,
    rtol: float = 1e-6,
) -> Report:
    """Check that ``u = -conj(F) x`` is the optimal control and ``x0^H X x0`` its cost.

    Three facts together prove it: the closed loop is stable, its simulated cost is ``x0^H X x0``, and
    ``F`` is the optimal gain for ``X``. The simulation never uses ``X``.

    Parameters
    ----------
    plant, Q, R, N
        The problem, as for `lqr`.
    F, X : array_like
        The gain and cost matrix to check.
    x0 : (n,) or (n, count) array_like, optional
        The initial states whose cost is compared. Without it, every initial state is covered.
    rtol : float
        The largest relative error that passes.

    Examples
    --------
    >>> verify(AntilinearSystem(2j, 1), F=1.5j, X=3, Q=0, R=1).ok
    True
    """
    plant, rtol = as_plant(plant, driven=True), as_nonnegative("rtol", rtol)
    n, m = plant.B.shape
    given = plant._as_matrix("F", F, m, n), plant._as_weight("X", X, n), *plant._as_cost(Q, R, N)
    starts = None if x0 is None else plant._signal(as_vectors("x0", x0, n))
    return _verify(AntilinearSystem(*plant._working[:2]), *map(working, given), starts=starts, rtol=rtol)


def _verify(plant: AntilinearSystem, *given: Any, starts: Array | None, rtol: float) -> Report:
    (F, X, Q, R, N), (n, m) = given, plant.B.shape
    N = np.zeros((n, m)) if N is None else N
    with np.errstate(all="ignore"):
        T = under_feedback(plant.A, plant.B, F)
        radius = spectral_radius(T) if np.isfinite(T).all() else math.inf
        stable = radius < 1 - MARGINAL
        predicted = X.trace().real if starts is None else quadratic(starts, X)
        simulated, error, steps = predicted * 0 + math.inf, math.inf, 0
        if stable:
            columns = np.eye(n) if starts is None else starts.reshape(n, -1)
            weight = np.block([[Q, N], [N.conj().T, R]])
            paid, steps = _simulate_cost(plant, F, T, weight, columns, radius, pairs=starts is None)
            simulated = paid.trace().real if starts is None else paid.reshape(starts.shape[1:])
            rounding = 16 * EPS * (norm(Q) + norm(N) * norm(F))
            error = _cost_error(paid, X, columns, rounding / max(rtol, EPS))
        gain_error = _gain_error(plant, F, T, X, R, N)
    if np.ndim(predicted) == 0:
        predicted, simulated = float(predicted), float(simulated)
    return Report(stable, radius, predicted, simulated, error, gain_error, steps, rtol)


def _cost_error(paid: Array, X: Array, columns: Array, least: float) -> float:
    """The largest relative difference between the cost paid and the predicted one."""
    values, vectors = np.linalg.eigh(X)
    scale = np.abs(values) + max(_FLOOR * np.abs(values).max(), least, np.finfo(float).tiny)
    if paid.ndim == 1:
        gaps = np.abs(paid - quadratic(columns, X))
        return float(max(map(ratio, gaps, scale @ np.abs(vectors.conj().T @ columns) ** 2)))
    whitening = vectors / np.sqrt(scale)
    gap = whitening.conj().T @ (paid - X) @ whitening
    return float(np.abs(np.linalg.eigvalsh(gap)).max()) if np.isfinite(gap).all() else math.inf


def _simulate_cost(
    plant: AntilinearSystem, F: Array, T: Array, weight: Array, x: Array, radius: float, pairs: bool
) -> tuple[Array, int]:
    """The cost of the closed loop ``T`` from each column of ``x``, and the number of steps.

    ``weight`` is on ``[x; u]``. With ``pairs``, the result is the matrix ``P`` for which any combination
    ``x c`` of the columns costs ``c' P c``.
    """
    A, B, K = plant.A, plant.B, F.conj()
    horizon = math.log(_DECAY) / math.log(max(radius, _DECAY))
    allowed = int(min(_MAX_STEPS, _MAX_WORK / (len(A) * x.size)))
    total: Any = 0.0
    steps, small = 0, _DECAY * np.abs(x).max(axis=0)
    # Stepping is the more direct evidence, and the more accurate when the gain is large.
    while horizon <= allowed and steps < 2 * allowed:
        u = -K @ x
        total = total + _weigh(np.vstack([x, u]), weight, steps, pairs)
        x, steps = A @ x.conj() + B @ u.conj(), steps + 1
        if steps >= horizon and (np.abs(x).max(axis=0) <= small).all():
            return total, steps
    W = _weigh(np.vstack([np.eye(len(A)), -K]), weight, 0, pairs=True)
    # P sums the next `span` steps, and `power` takes the state across them.
    P, power, span = W + (T.conj().T @ W @ T).conj(), T @ T.conj(), 2
    while span < 2**62 and np.abs(power).max() > _DECAY:
        P, power, span = P + power.conj().T @ P @ power, power @ power, 2 * span
    return total + _weigh(x, P, steps, pairs), steps + span


def _weigh(x: Array, W: Array, step: int, pairs: bool) -> Array:
    if not pairs:
        return quadratic(x, W)
    # After an odd number of steps the state is the columns combined by ~c.
    products = x.conj().T @ W @ x
    return products.conj() if step % 2 else products


def _gain_error(plant: AntilinearSystem, F: Array, T: Array, X: Array, R: Array, N: Array) -> float:
    """The relative distance of ``F`` from the optimal gain, beyond what rounding ``X`` explains."""
    A, B = plant.A, plant.B
    BX = B.conj().T @ X
    curvature = R.conj() + BX @ B
    try:
        np.linalg.cholesky(curvature)
        inverse = np.linalg.inv(curvature)
    except np.linalg.LinAlgError:
        return math.inf
    distance = norm(np.linalg.solve(curvature, R.conj() @ F - N.T - BX @ T))
    terms = abs(R) @ abs(F) + abs(N.T) + abs(B.T) @ abs(X) @ (abs(A) + abs(B) @ abs(F))
    # An ill-conditioned problem gets an allowance for rounding, of at most 1000 times the tolerance.
    size = max(norm(F), distance)
    rounding = 4 * EPS * norm(abs(inverse) @ terms)
    if size <= rounding and size * norm(B) <= 1e3 * EPS * norm(A):
        return 0.0
    return ratio(distance, size + min(1e6 * rounding, 1e3 * size))
