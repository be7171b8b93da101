"""Open- and closed-loop simulation."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .._analysis.interconnection import Exogenous, apply, filled, interconnect, total
from .._arguments import Numbers, as_count, as_numbers, as_vectors, describe
from .._controllers.base import Feedback
from .._controllers.controller import Controller
from .._controllers.own import as_law
from .._errors import emit
from .._law.actuator import Limit, in_users_settings
from .._law.law import Law
from .._limits import check_record
from .._models.bimatrix import MatrixLike
from .._models.plant import Plant, as_plant
from .._models.typing import MatrixT
from .._numerics.linalg import Array
from .._numerics.real_form import as_pairs, from_pairs
from .checks import constant_noises, mismatches, stuck_at_limit
from .loops import Stepper, run_law, run_steppers
from .signals import as_setpoint, as_signal, for_each_run
from .trajectory import Trajectory


def simulate(
    plant: Plant[MatrixT],
    x0: Numbers,
    steps: int,
    *,
    gain: MatrixLike | Feedback | Stepper | None = None,
    inputs: Numbers | None = None,
    reference: Numbers | None = None,
    disturbance: Numbers | None = None,
    setpoint: Sequence[Numbers] | None = None,
    process_noise: Numbers | None = None,
    measurement_noise: Numbers | None = None,
    initial_estimate: Numbers | None = None,
    feedforward: Numbers | None = None,
    resume: bool = False,
) -> Trajectory[MatrixT]:
    r"""Simulate the plant, in open or in closed loop.

    With ``u = feedback + inputs + feedforward``, the disturbance :math:`d` and the noises :math:`w, v`,

    .. math:: x_{k+1} = A(x_k) + B(u_k + d_k) + w_k, \qquad y_k = C(x_k) + D(u_k + d_k) + v_k

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
    x0 : (n,) or (n, runs) array_like
        The initial state, or several as columns. A single column is one state. State feedback takes its
        copy of any waiting inputs from it, and from then on remembers its own commands.
    steps : int
    gain : optional
        A design, a `FeedbackLaw`, or a `Controller`, which is started afresh and left unchanged; the gain
        ``F`` that a design unpacks to, or a stack of shape (horizon, m, n); or any object with a ``step``
        like `Controller.step`. Without it the loop is open.
    inputs : array_like, optional
        Added to the feedback before any limit, and known to the controller's estimator. Of shape
        (m, steps + 1), or (m, steps) with zero for the last sample, which moves no state; (m, runs, time)
        to differ between runs; or (m,) for a constant.
    reference : array_like, optional
        What the tracked outputs should be, shaped like ``inputs``; a missing last sample repeats the one
        before. A regulator steers to the `equilibrium` that its own model has for each sample.
    disturbance : array_like, optional
        Added to the plant's input, and unknown to the controller. Shaped like ``inputs``.
    setpoint : (x_ref, u_ref), optional
        In place of ``reference``. The feedback becomes ``u = u_ref - K (x - x_ref)``.
    process_noise, measurement_noise : array_like, optional
        Samples added to the next state and to the output, shaped like ``inputs``; see `circular_noise`.
        If the plant has no ``C``, state feedback reads that noisy output.
    initial_estimate : array_like, optional
        Where the controller's estimate starts. Zero by default.
    feedforward : array_like, optional
        Cancels a ``disturbance`` that you know, as in `Controller.step`. Shaped like ``inputs``, but unlike
        them it is kept from the controller's memory.
    resume : bool
        Whether a copy of the `Controller` goes on from where it is, as after `Controller.take_over`.

    Returns
    -------
    Trajectory

    Raises
    ------
    ValueError
        If a signal or the gain does not fit the plant, or the run is above the size limit.

    Warns
    -----
    DivergenceWarning
        Once, if the run overflows, or an unstable loop makes it grow by a factor of 1e12.
    UserWarning
        If a servo has come to rest off its reference with its limit active. Also if the design is for another
        sampling period, state feedback cannot see ``measurement_noise``, or a noise is a constant that could
        be a variance.

    Notes
    -----
    Your own object is called ``steps + 1`` times with the keywords ``state``, ``output`` and ``reference``,
    and with ``feedforward`` if there is one. With several runs or ``resume``, each run gets a deep copy. If
    ``D`` is not zero, ``output`` is None, since it depends on the input.

    Examples
    --------
    >>> simulate(AntilinearSystem(0.5j, 1), 4, 2).states
    array([[4.+0.j, 0.+2.j, 1.+0.j]])
    """
    plant, steps = as_plant(plant), as_count("steps", steps, 0)
    n, m, p = plant.nstates, plant.ninputs, plant.noutputs
    x0 = as_numbers("x0", x0)
    runs, (law, limit) = max(1, x0.size // n), _law_of(gain, plant, steps, resume)
    waiting: list[int] = []
    if law and gain is not None:
        waiting, law = law.waiting, law.remembering
    size = n + (len(law.memory_labels) if law else 0)
    check_record("steps", steps, (size + m + p) * runs * (steps + 1))
    x0 = as_vectors("x0", x0, n)
    described = gain._law if isinstance(gain, Controller) else law
    tracked = described.tracked if described else None
    exogenous = Exogenous(
        as_signal("inputs", inputs, m, runs, steps),
        as_signal("disturbance", disturbance, m, runs, steps),
        as_signal("process_noise", process_noise, n, runs, steps),
        as_signal("measurement_noise", measurement_noise, p, runs, steps),
        as_signal("reference", reference, p if tracked is None else len(tracked), runs, steps, hold=True),
        as_signal("feedforward", feedforward, m, runs, steps),
    )
    z, estimated = np.zeros((steps + 1, runs, 2 * size)), None
    z[0, :, : 2 * n] = as_pairs(x0.T)
    z[0, :, 2 * (size - len(waiting)) :] = as_pairs(x0[waiting].T)
    if law and resume:
        z[0, :, 2 * n :] = as_pairs(cast(Controller, gain)._memory)
    if law and law.estimates:
        estimated = slice(n, n + law.plant.nstates)
    if initial_estimate is not None:
        if resume:
            raise ValueError("initial_estimate and resume both say where to start; give only one.")
        if estimated is None:
            raise ValueError("initial_estimate needs an estimator: pass a design that has one as gain.")
        guess = for_each_run("initial_estimate", initial_estimate, estimated.stop - n, runs)
        z[0, :, 2 * n : 2 * estimated.stop] = guess[0]

    errors = np.geterr()
    with np.errstate(all="ignore"):
        exogenous = _with_steering(exogenous, plant, law, setpoint, runs)
        if law:
            u, found = run_law(loop := interconnect(plant, law, exogenous), limit, z)
        else:
            u, found = run_steppers(plant, _steppers(gain, runs, resume), exogenous, z, errors)
        y = _outputs(plant, z[..., : 2 * n], u, exogenous)
        if law and limit is not None:
            found += stuck_at_limit(plant, law, loop, z, u, y, exogenous)

    def signals(pairs: Array, part: slice = slice(None)) -> Array:
        M = from_pairs(pairs)[..., part]
        return M[:, 0].T if x0.ndim == 1 else M.T

    acting = exogenous if plant.C is None else exogenous._replace(measurement_noise=None)
    design = gain._design if law and isinstance(gain, Controller) and limit is None else gain
    undisturbed = not resume and all(signal is None for signal in acting)
    wanted = exogenous.reference
    return Trajectory(
        plant,
        np.arange(steps + 1) * float(plant.dt),
        signals(z, slice(n)),
        signals(u),
        signals(y),
        None if estimated is None else signals(z, estimated),
        design if undisturbed and isinstance(design, Feedback) and design._predicts_cost(plant) else None,
        None if wanted is None else signals(np.array(filled(wanted, (*y.shape[:2], wanted.shape[2])))),
        emit(constant_noises(exogenous, steps) + mismatches(gain, law, plant, exogenous) + found),
        tracked,
    )


def _law_of(gain: Any, plant: Plant, steps: int, resume: bool) -> tuple[Law | None, Limit]:
    """The law, with a gain for each sample if it varies, and its limit; None if it can only be called."""
    limit = None
    if isinstance(gain, Controller) and type(gain).step is Controller.step:
        law, limit = gain._design._law() if gain._table.points else gain._law, in_users_settings(gain._limit)
    elif callable(getattr(gain, "step", None)):
        return None, None
    elif resume:
        raise ValueError(f"resume needs a Controller as gain, which has a memory; got {describe(gain)}.")
    else:
        law = (gain if isinstance(gain, Feedback) else as_law(gain, plant))._law()
    law.require_fit(plant, "gain")
    if law.horizon is not None and law.gain is not None:
        gains = law.gain[gain._count if resume else 0 :]
        if len(gains) < steps:
            raise ValueError(
                f"steps must be at most the horizon of the time-varying gain, {len(gains)}; got {steps}."
            )
        padded = np.concatenate([gains[: steps + 1], np.zeros_like(law.gain[:1])])
        law = Law.of_gain(law.plant, padded[: steps + 1])
    return law, limit


def _steppers(gain: Any, runs: int, resume: bool) -> list[Stepper]:
    if isinstance(gain, Controller) and not resume:  # a subclass with a step of its own
        gain = copy.deepcopy(gain)
        gain.reset()
    return [gain] if runs == 1 and not resume else [copy.deepcopy(gain) for _ in range(runs)]


def _with_steering(
    exogenous: Exogenous, plant: Plant, law: Law | None, setpoint: Any, runs: int
) -> Exogenous:
    """Adds a regulator's ``u_ref + K x_ref`` to the known input, and sets the reference of a set point."""
    if law is None or law.gain is None:
        if setpoint is not None:
            raise ValueError("setpoint is for regulators; give this controller a reference instead.")
        return exogenous
    if setpoint is not None:
        if exogenous.reference is not None:
            raise ValueError("setpoint and reference both say where to go; give only one.")
        x_ref, u_ref = as_setpoint(setpoint, law.plant.nstates, law.plant.ninputs, runs)
        if law.plant.noutputs == plant.noutputs:
            _, _, C, D = law.plant._paired
            exogenous = exogenous._replace(reference=x_ref @ C.T + u_ref @ D.T)
        steering = total(u_ref, apply(law.gain, x_ref))
    elif exogenous.reference is not None:
        if law.plant.noutputs != plant.noutputs:
            raise ValueError(
                f"gain takes a reference for {law.plant.noutputs} outputs; plant has {plant.noutputs}."
            )
        law.set_points.require("reference", exogenous.reference)
        steering = apply(law.steering, exogenous.reference)
    else:
        return exogenous
    return exogenous._replace(known=total(exogenous.known, steering))


def _outputs(plant: Plant, x: Array, u: Array, exogenous: Exogenous) -> Array:
    if plant.C is None:
        return np.array(total(x, exogenous.measurement_noise))
    _, _, C, D = plant._paired
    y = total(apply(C, x), apply(D, total(u, exogenous.disturbance)), exogenous.measurement_noise)
    return np.array(filled(y, (*x.shape[:2], len(C))))
