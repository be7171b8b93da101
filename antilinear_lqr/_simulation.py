"""Open- and closed-loop simulation."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_array, as_count, as_matrix, as_numbers, as_vectors, describe
from ._errors import DivergenceWarning, warn
from ._limits import check_trajectory
from ._linalg import Array
from ._modes import spectral_radius
from ._recurrence import propagate, propagate_varying
from ._system import AntilinearSystem, as_plant, refuse_statespace
from ._trajectory import Trajectory

# An unstable loop is reported once the state is this many times what was put into it.
_DIVERGED = 1e12


def simulate(
    plant: AntilinearSystem,
    x0: ArrayLike,
    steps: int,
    *,
    gain: Any = None,
    inputs: ArrayLike | None = None,
    setpoint: tuple[ArrayLike, ArrayLike] | None = None,
    process_noise: ArrayLike | None = None,
    measurement_noise: ArrayLike | None = None,
    initial_estimate: ArrayLike | None = None,
) -> Trajectory:
    """Run ``x[k+1] = A conj(x[k]) + B conj(u[k]) + w[k]`` with ``u = -conj(F) x + inputs``.

    Parameters
    ----------
    plant : AntilinearSystem
    x0 : (n,) or (n, runs) array_like
        The initial state, or several as columns.
    steps : int
    gain : optional
        The matrix ``F`` (not ``K``), gains of shape (horizon, m, n), or the result of `lqr`, `lqg` or
        `finite_horizon_lqr`. Without it the loop is open.
    inputs : array_like, optional
        Added to the feedback. Of shape (m, steps + 1), or (m, steps) with zero for the last sample,
        which moves no state; (m, runs, time) to differ between runs; or (m,) for a constant.
    setpoint : (x_ref, u_ref), optional
        As from `equilibrium`. The feedback becomes ``u = u_ref - conj(F) (x - x_ref)``.
    process_noise, measurement_noise : array_like, optional
        Samples added to the next state and to the output, shaped like ``inputs``; see `circular_noise`.
    initial_estimate : array_like, optional
        Where an LQG controller's estimate starts. Zero by default.

    Warns
    -----
    DivergenceWarning
        Once, if the run overflows, or an unstable loop makes it grow by a factor of 1e12.

    Examples
    --------
    >>> simulate(AntilinearSystem(0.5j, 1), 4, 2).states
    array([[4.+0.j, 0.+2.j, 1.+0.j]])
    """
    plant, steps = as_plant(plant), as_count("steps", steps, 0)
    n, m, p = plant.nstates, plant.ninputs, plant.noutputs
    x0 = as_vectors("x0", x0, n)
    runs, observed = x0.size // n, hasattr(gain, "L") and hasattr(gain, "F")
    check_trajectory("steps", steps, (n * (1 + observed) + m + p) * runs * (steps + 1))
    F = _gains(gain, n, m, steps)
    given = _signal("inputs", inputs, m, runs, steps)
    w = _signal("process_noise", process_noise, n, runs, steps)
    v = _signal("measurement_noise", measurement_noise, p, runs, steps)
    A, B, feedback = _with_estimator(plant, gain) if observed else (plant.A, plant.B, F)
    if initial_estimate is not None and not observed:
        raise ValueError("initial_estimate needs an estimator: pass the result of lqg as gain.")

    # From here on, signals have shape (time, run, signal).
    x = np.zeros((steps + 1, runs, len(A)), complex)
    u = np.zeros((steps + 1, runs, m), complex)
    x[0, :, :n] = x0.T
    if initial_estimate is not None:
        x[0, :, n:] = _for_each_run("initial_estimate", initial_estimate, n, runs)
    with np.errstate(all="ignore"):
        if given is not None:
            u += given
        if setpoint is not None:
            u += _feedforward(setpoint, F, runs)
        if given is not None or setpoint is not None:
            x[1:] = _apply(B, u[:-1].conj())
        if w is not None:
            x[1:, :, :n] += w[:-1]
        if v is not None and observed:
            x[1:, :, n:] += _apply(gain.L, v[:-1])
        put_in = _largest(x)
        T = A - B @ feedback if feedback.ndim == 2 else None
        if T is None:
            propagate_varying(A, B, feedback, x)
        else:
            propagate(T, x)
        if gain is not None:
            u -= _apply(feedback.conj(), x)
        y = _outputs(plant, x[..., :n], u, v)
        _report_divergence(x, put_in, T)

    def signals(M: Array) -> Array:
        return M[:, 0].T if x0.ndim == 1 else M.T

    undisturbed = given is None and setpoint is None and w is None
    return Trajectory(
        plant,
        np.arange(steps + 1) * float(plant.dt),
        signals(x[..., :n]),
        signals(u),
        signals(y),
        signals(x[..., n:]) if observed else None,
        gain if undisturbed and _was_designed_for(gain, plant) else None,
    )


def _apply(M: Array, signal: Array) -> Array:
    """``M`` times each vector of the signal; a stack of matrices has one for each sample."""
    if M.ndim == 3:
        return signal @ M.transpose(0, 2, 1)
    return (signal.reshape(-1, M.shape[1]) @ M.T).reshape(*signal.shape[:2], len(M))


def _gains(gain: Any, n: int, m: int, steps: int) -> Array:
    """``F`` as a matrix, or as one matrix for each sample."""
    if gain is None:
        return np.zeros((m, n))
    refuse_statespace("gain", gain)
    # Other results have an F too, but a Solution's is in the paper's convention and a Batch's is no schedule.
    F = gain.F if hasattr(gain, "plant") and hasattr(gain, "F") else gain
    if hasattr(F, "toarray") or as_numbers("gain", F).ndim < 3:
        return as_matrix("gain", F, m, n)
    F = as_array("gain", F)
    if F.shape[1:] != (m, n):
        raise ValueError(f"gain must have shape ({m}, {n}) or (horizon, {m}, {n}); got shape {F.shape}.")
    if len(F) < steps:
        raise ValueError(
            f"steps must be at most the horizon of the time-varying gain, {len(F)}; got {steps}."
        )
    return np.concatenate([F[: steps + 1], np.zeros((1, m, n))])[: steps + 1]


def _signal(name: str, value: ArrayLike | None, size: int, runs: int, steps: int) -> Array | None:
    if value is None:
        return None
    signal = as_array(name, value)
    shape, lengths = signal.shape, (steps, steps + 1)
    if shape in ((), (size,)) or (shape == (size, 1) and 1 not in lengths):
        return np.broadcast_to(signal.ravel(), (steps + 1, 1, size))
    if shape[-1] not in lengths or (shape[:-1] or (1,)) not in ((size,), (size, 1), (size, runs)):
        raise ValueError(
            f"{name} must have shape ({size}, {steps}) or ({size}, {steps + 1}), with time last, or be a "
            f"constant of length {size}; got shape {shape}."
        )
    signal = signal.reshape(size, -1, shape[-1]).T
    return signal if len(signal) > steps else np.concatenate([signal, np.zeros_like(signal[:1])])


def _for_each_run(name: str, value: ArrayLike, size: int, runs: int) -> Array:
    vectors = as_vectors(name, value, size).reshape(size, -1).T
    if len(vectors) not in (1, runs):
        raise ValueError(f"{name} must be one vector, or one for each of {runs} runs; got {len(vectors)}.")
    return vectors


def _feedforward(setpoint: Any, F: Array, runs: int) -> Array:
    if not isinstance(setpoint, tuple | list) or len(setpoint) != 2:
        raise TypeError(
            f"setpoint must be a pair (x_ref, u_ref), as from equilibrium; got {describe(setpoint)}."
        )
    x_ref = _for_each_run("x_ref of setpoint", setpoint[0], F.shape[-1], runs)
    u_ref = _for_each_run("u_ref of setpoint", setpoint[1], F.shape[-2], runs)
    return u_ref + _apply(F.conj(), x_ref[None])


def _with_estimator(plant: AntilinearSystem, controller: Any) -> tuple[Array, Array, Array]:
    """A, B and F for the state ``[x, xe]``. The estimator runs on its own model, which may be wrong."""
    model, L, F = controller.plant, controller.L, controller.F
    if plant.C is None or plant.noutputs != model.noutputs:
        raise ValueError(
            f"gain is an LQG controller for {model.noutputs} outputs y = C conj(x) + D conj(u); "
            f"plant has {'no C' if plant.C is None else plant.noutputs}."
        )
    A = np.block([[plant.A, np.zeros_like(plant.A)], [L @ plant.C, model.A - L @ model.C]])
    return A, np.vstack([plant.B, model.B + L @ (plant.D - model.D)]), np.hstack([np.zeros_like(F), F])


def _outputs(plant: AntilinearSystem, x: Array, u: Array, noise: Array | None) -> Array:
    if plant.C is None or plant.D is None:
        y = x.copy()
    else:
        y = _apply(plant.C, x.conj()) + _apply(plant.D, u.conj())
    return y if noise is None else y + noise


def _was_designed_for(gain: Any, plant: AntilinearSystem) -> bool:
    is_design = hasattr(gain, "verify")
    return is_design and np.array_equal(gain.plant.A, plant.A) and np.array_equal(gain.plant.B, plant.B)


def _largest(x: Array) -> float:
    parts = x.view(float)
    return float(np.maximum(parts.max(), -parts.min()))


def _report_divergence(x: Array, put_in: float, T: Array | None) -> None:
    final = _largest(x[-1])
    if np.isfinite(final) and (T is None or final <= _DIVERGED * put_in):
        return
    radius = spectral_radius(T) if T is not None and np.isfinite(T).all() else 0.0
    cause = f" The loop is unstable, with spectral radius {radius:.6g}." if radius > 1 else ""
    if not np.isfinite(final):
        step = np.isfinite(x).all(axis=(1, 2)).argmin()
        what = f"the state overflowed at step {step}, and later samples are not finite"
    elif radius > 1:
        what = f"the state grew to {final:.1e}"
    else:
        return
    warn(f"The simulation diverged: {what}.{cause} Use a stabilizing gain or fewer steps.", DivergenceWarning)
