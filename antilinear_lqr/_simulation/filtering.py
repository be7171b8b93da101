"""A steady-state Kalman filter (Kalman 1960) run over a record with gaps.

With ``e[k] = y[k] - C xe[k] - D u[k]``, and zero for each entry that is missing::

    x[k|k] = xe[k] + M e[k],    xe[k+1] = A xe[k] + B u[k] + L e[k]
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_numbers, is_vector
from .._errors import DivergenceWarning, warn
from .._limits import check_record
from .._loop.exogenous import apply, filled, total
from .._models.plant import Plant
from .._numerics.linalg import Array, norm, under_feedback
from .._numerics.real_form import as_pairs, from_pairs
from .._numerics.recurrence import propagate
from .signals import as_signal, for_each_run

# From a gap on, this many entries' worth of steps get a matrix each. Elsewhere one matrix serves.
_BLOCK_ENTRIES = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The result of `Estimator.filter`.

    Attributes
    ----------
    states : (n, time) ndarray
        The filtered estimates ``x[k|k]``.
    predictions : (n, time) ndarray
        The predictions ``x[k|k-1]``.
    innovations : (p, time) ndarray
        Each output less its prediction; zero where the output is missing.
    """

    states: Array
    predictions: Array
    innovations: Array

    def __repr__(self) -> str:
        return "<Estimates: states={}, samples={}>".format(*self.states.shape)


def run_filter(
    plant: Plant, L: Array, M: Array, outputs: Any, inputs: Numbers | None, initial: Numbers | None
) -> Estimates:
    (A, B, C, D), n = plant._paired, plant.nstates
    y, missing = _as_record(outputs, plant)
    u = as_signal("inputs", inputs, plant.ninputs, 1, len(y) - 1)
    gaps = np.flatnonzero(missing[:-1].any(axis=1)) if missing.any() else np.zeros(0, int)
    x = np.empty((len(y), 1, 2 * n))
    x[0] = for_each_run("initial_estimate", 0 if initial is None else initial, n, 1)[0]
    with np.errstate(all="ignore"):
        innovations = as_pairs(y)[:, None]
        if (fed := apply(D, u)) is not None:
            innovations -= fed
        from_pairs(innovations)[:, 0][missing] = 0
        x[1:] = filled(total(apply(L, innovations), apply(B, u)), x.shape)[:-1]
        complete, k, block = under_feedback(A, L, C), 0, max(1, _BLOCK_ENTRIES // (len(A) * max(L.shape)))
        while k < len(x) - 1:
            following = gaps[np.searchsorted(gaps, k) :]
            end, T = following[0] if following.size else len(x) - 1, complete
            if end == k:
                end = min(k + block, len(x) - 1)
                T = A - (L * ~missing[k:end].repeat(2, axis=1)[:, None]) @ C
            propagate(T, x[k : end + 1])
            k = end
        innovations -= filled(apply(C, x), innovations.shape)
        from_pairs(innovations)[:, 0][missing] = 0
        states = x + filled(apply(M, innovations), x.shape)
    if not np.isfinite(norm(states)):
        warn("The estimate overflowed: the plant is unstable, and too much is missing.", DivergenceWarning)
    return Estimates(*(from_pairs(signal)[:, 0].T for signal in (states, x, innovations)))


def _as_record(outputs: Any, plant: Plant) -> tuple[Array, Array]:
    """A complex copy with time first, and a mask of its missing entries."""
    p = plant.noutputs
    masked = isinstance(outputs, np.ma.MaskedArray)
    record = as_numbers("outputs", outputs.data if masked else outputs)
    shape = record.shape
    if p == 1 and is_vector(record):
        record = record.reshape(1, -1)
    if record.ndim != 2 or len(record) != p or not record.size:
        raise ValueError(f"outputs must have shape ({p}, time), with at least one sample; got shape {shape}.")
    check_record("The length of outputs", record.shape[1], record.shape[1] * (2 * plant.nstates + p))
    y = np.array(record.T, complex, order="C")
    if masked:
        y[np.ma.getmaskarray(outputs).reshape(p, -1).T] = np.nan
    missing = ~np.isfinite(y)
    if np.isinf(y[missing]).any():
        raise ValueError("outputs must be finite, or NaN where a measurement is missing; got an infinity.")
    return y, missing
