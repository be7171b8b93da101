"""The basis in which a schedule interpolates its laws, and holds its memory while the parameter moves.

An integrator that comes before its gain turns a change of that gain into a kick. And a gain and its inverse,
interpolated apart, multiply to ``(1 + a)^2 / 4a`` midway between values in the ratio ``a``. Both faults go if
the integrator is *held* in the units of the input, ``h = -Kz z``. On the model, it rests at ``h = G r``. So
when the parameter moves, ``h`` moves by the change of ``G`` times the last reference.

A compensator's modes on the unit circle are held likewise, with ``G = 0``.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._models.names import with_suffix
from .._models.steady_state import SetPoints
from .._numerics.least_norm import invert
from .._numerics.linalg import Array, norm
from .._numerics.modal import Mode, joined_modes, split_modes
from .._numerics.poles import MARGINAL
from .._numerics.real_form import is_linear, pair_indices, paired, parts
from .law import Law, Terms

# A mode this near the circle is a leaky integrator or resonator, if it is so at every point.
_LEAKY = 1e-4
# Beyond this condition number, a gain is too near to singular to be a basis.
_SINGULAR = 1e8


class Held(NamedTuple):
    """The law of one point, in the basis of its schedule."""

    law: Law
    exponents: dict[int, complex]
    """The logarithm of each resonator's pole, by its first row. It is interpolated in place of the pole."""
    basis: Array | None = None
    """From the user's memory to the held one; None if they are the same."""
    G: Array | None = None
    modes: int = 0
    """How many real states, at the start of a compensator's, are held modes."""


def held_laws(laws: list[Law]) -> list[Held]:
    """Laws that cannot be held at every point, and all the way between, stay in their own basis."""
    law = laws[0]
    attempts: list[list[Held] | None] = []
    if len(laws) > 1 and law.frequencies:
        attempts = [_held_servos(laws)]
    elif len(laws) > 1 and law.own:
        attempts = [_held_compensators(laws, band) for band in (_LEAKY, MARGINAL)]

    for held in attempts:
        if held and all(_stays_invertible(low, high) for low, high in itertools.pairwise(held)):
            return held
    return [Held(law, _internal_exponents(law)) for law in laws]


def _internal_exponents(law: Law) -> dict[int, complex]:
    return {law.own_rows.start + 2 * i: 1j * w * law.plant.dt for i, w in enumerate(law.frequencies)}


def _stays_invertible(low: Held, high: Held) -> bool:
    """An interpolated basis is singular on the way if ``T_low^-1 T_high`` has a negative eigenvalue."""
    assert low.basis is not None and high.basis is not None
    ratios = np.linalg.eigvals(np.linalg.solve(low.basis, high.basis))
    return bool((np.abs(np.angle(ratios)) < np.pi - 1e-3).all())


def _with_own_basis(law: Law, T: Array) -> tuple[Law, Array] | None:
    """The law with ``T`` as the basis of its own states, and the basis of its whole memory."""
    basis = np.eye(2 * len(law.memory_labels))
    basis[law.own_rows, law.own_rows] = T
    with np.errstate(all="ignore"):
        inverse = invert(basis)
    if inverse is None:
        return None
    return law.in_basis(basis, inverse), basis


def _held_servos(laws: list[Law]) -> list[Held] | None:
    held = []
    for law in laws:
        if any(law.frequencies) or law.own != law.plant.ninputs:
            return None
        found = _with_own_basis(law, law.command["memory"][:, law.own_rows])
        if found is None:
            return None

        changed, basis = found
        changed.command["memory"][:, law.own_rows] = np.eye(2 * law.own)
        held.append(Held(changed, {}, basis, _at_equilibrium(law)))
    return held


def _at_equilibrium(servo: Law) -> Array:
    """``G``: the input that holds a reference on the model, less the command's other terms there."""
    A, B, C, D = servo.plant._paired
    tracked = pair_indices(servo.tracked_outputs)
    X, U = SetPoints(A, B, C[tracked], D[tracked]).matrices

    memory = np.zeros((2 * len(servo.memory_labels), len(tracked)))
    if servo.estimates:
        memory[: len(X)] = X
    signals: Terms = {
        "memory": memory,
        "state": X,
        "output": C @ X + D @ U,
        "reference": np.eye(len(tracked)),
        "applied": U,
    }

    G = np.zeros_like(memory)
    G[servo.own_rows] = U - sum(M @ signals[port] for port, M in servo.command.items())
    return G


class _Marginal(NamedTuple):
    """A mode with one pole on the circle, and its gain on the command."""

    pole: complex
    mode: Mode
    gain: Array


def _held_compensators(laws: list[Law], band: float) -> list[Held] | None:
    """The held modes come first, in the order of their angles. Some of the user's states hold the rest."""
    systems = [
        (law.update["memory"][law.own_rows, law.own_rows], law.command["memory"][:, law.own_rows])
        for law in laws
    ]
    is_ordinary = all(is_linear(M) for system in systems for M in system)
    if is_ordinary:  # then the sign of a frequency is known
        systems = [(parts(A)[0], parts(C)[0]) for A, C in systems]

    marginal = [_marginal_modes(A, C, band) for A, C in systems]
    sizes = {tuple(len(one.mode.block) for one in modes) for modes in marginal}
    if len(sizes) > 1 or not marginal[0]:
        return None

    # The same entries of the command, and the same states, must serve at every point.
    entries = [_pivots(one.gain.T) for one in marginal[0]]
    replaced = _pivots(np.vstack([one.mode.left for one in marginal[0]]))
    exponents = np.log([[one.pole for one in modes] for modes in marginal])
    exponents.imag = np.unwrap(exponents.imag, axis=0)

    held = []
    for law, modes, logarithms in zip(laws, marginal, exponents, strict=True):
        found = _held_compensator(law, modes, logarithms, entries, replaced, is_ordinary)
        if found is None:
            return None
        held.append(found)
    if len({tuple(one.exponents) for one in held}) > 1:
        return None
    return held


def _marginal_modes(A: Array, C: Array, band: float) -> list[_Marginal]:
    """Those that have no Jordan block, and whose states can be told from the command."""
    found = []
    for mode in split_modes(A.astype(complex)):
        pole = complex(mode.poles.mean())
        gain = C @ mode.right
        is_simple = norm(mode.block - pole * np.eye(len(mode.block))) < MARGINAL
        is_seen = len(mode.block) <= len(C) and np.linalg.cond(gain) < _SINGULAR
        if abs(abs(pole) - 1) < band and is_simple and is_seen:
            found.append(_Marginal(pole, mode, gain))
    return sorted(found, key=lambda one: np.angle(one.pole))


def _pivots(M: Array) -> Array:
    """As many independent columns as there are rows, by QR with column pivoting."""
    _, order = scipy.linalg.qr(M, mode="r", pivoting=True)
    return np.sort(order[: len(M)])


def _held_compensator(
    law: Law,
    modes: list[_Marginal],
    exponents: Array,
    entries: list[Array],
    replaced: Array,
    is_ordinary: bool,
) -> Held | None:
    rows: list[Array] = []
    turning = {}
    for (pole, mode, gain), exponent, chosen in zip(modes, exponents, entries, strict=True):
        for row in gain[chosen] @ mode.left:
            if not is_ordinary and abs(pole.imag) < MARGINAL:
                rows.append(row.real)
            elif is_ordinary or pole.imag > 0:  # in a real form, a pole stands for its conjugate too
                turning[len(rows)] = complex(exponent)
                rows += list(paired(row[None])) if is_ordinary else [row.real, row.imag]

    together = joined_modes([one.mode for one in modes])
    projector = together.right @ together.left
    others = np.delete(np.eye(len(projector)) - projector, replaced, axis=0)
    T = np.vstack([*rows, paired(others) if is_ordinary else others.real])
    found = _with_own_basis(law, T) if len(T) == 2 * law.own else None
    if found is None:
        return None

    # The held modes are decoupled from the others, but for rounding.
    changed, basis = found
    A = changed.update["memory"]
    A[: len(rows), len(rows) :] = 0
    A[len(rows) :, : len(rows)] = 0
    return Held(changed, turning, basis, modes=len(rows))


def with_last_reference(held: Held) -> Law:
    """The law with ``v = h - G s`` for ``h``, and the last reference ``s`` at the end of its memory.

    That memory needs no change when the parameter moves.
    """
    law = held.law
    if held.G is None:
        return law

    eye = np.eye(held.G.shape[1])
    labels = with_suffix(law.reference_labels, "last")
    law = law.extended(labels, law.command["memory"] @ held.G, {"memory": 0 * eye, "reference": eye})

    update = {port: M.copy() for port, M in law.update.items()}
    update["memory"][: len(held.G), len(held.G) :] = held.G
    update["reference"][: len(held.G)] -= held.G
    return replace(law, update=update)
