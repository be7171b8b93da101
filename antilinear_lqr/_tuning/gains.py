"""The free gains of a law, and the structure that they keep.

The command is one paired matrix ``K`` times the signals that the law has gains on. ``K`` moves along
`FreeGains.directions`, which span the matrices with the zeros and the symmetries of the start.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._controllers.own import with_anti_windup
from .._design.internal_model import InternalModel
from .._law.law import Law, Port, Terms
from .._models.plant import Plant
from .._numerics.linalg import Array, norm
from .._numerics.real_form import is_linear, pair_indices, paired, parts

MOST_GAINS = 1000
# A design has a symmetry of its plant to this share.
_SYMMETRIC = 1e-8

# Bases of the paired 2-by-2 blocks of one complex gain.
_LINEAR = [paired(np.array([[unit]])) for unit in (1, 1j)]
_ANTILINEAR = [paired(np.array([[unit]]), antilinear=True) for unit in (1, 1j)]
_GENERAL = list(np.eye(4).reshape(4, 2, 2))


class _Group(NamedTuple):
    """Signals that the command has a gain on."""

    signal: Terms
    gain: Array
    memory: slice | None = None
    """The part of the paired memory that the signal is, if it is one."""


class FreeGains:
    def __init__(self, law: Law, plants: Sequence[Plant]) -> None:
        self._law = law
        self._groups = _groups(law)
        self.start = np.hstack([group.gain for group in self._groups])

        matrices = [M for plant in (law.plant, *plants) for M in plant._paired]
        self.is_linear = all(map(is_linear, (*matrices, *law.gains)))
        self._keeps_kinds = law.is_regulator and all(map(_is_antilinear, (law.plant, *plants)))
        if self.is_linear or self._keeps_kinds:
            self.start = _purified(self.start)

        self._partners = self._conjugate_partners() if all(map(_is_real, matrices)) else None
        self.start = self._symmetric(self.start)

        free = list(itertools.islice(self._free_parts(), MOST_GAINS + 1))
        if len(free) > MOST_GAINS:
            raise ValueError(
                f"design has more than {MOST_GAINS:,} free gains. Reduce its model, or search over its "
                "weights with SciPy and assess."
            )

        self.directions = [self._direction(entry, block) for entry, block in free]

    def at(self, steps: Array) -> Array:
        """The ``K`` that is so far along each direction."""
        return self.start + sum(step * D for step, D in zip(steps, self.directions, strict=True))

    def law_with(self, K: Array) -> Law:
        """With the start's anti-windup, which has no part in the linear loop."""
        gains = self._split(K)
        command: Terms = {}
        for group, gain in zip(self._groups, gains, strict=True):
            for port, M in group.signal.items():
                command[port] = command.get(port, 0) + gain @ M

        law = replace(self._law, command=command, gains=(*self._law.gains, K), given_steering=None)
        return replace(law, gain=-gains[0]) if law.is_regulator else law

    def finished(self, K: Array) -> Law:
        """With its anti-windup made anew, by the start's rule."""
        law = self.law_with(K)
        if law.frequencies:
            return _with_servo_anti_windup(law, -self._split(K)[0])
        return with_anti_windup(law) if law.own else law

    def _split(self, K: Array) -> list[Array]:
        ends = np.cumsum([group.gain.shape[1] for group in self._groups])
        return np.hsplit(K, ends[:-1])

    def _free_parts(self) -> Iterator[tuple[Any, Array]]:
        """For each free gain, where its complex entry is, and the part of that entry that it is."""
        keeps_zeros = not (self._law.is_regulator or self._law.frequencies)
        inputs, signals = (size // 2 for size in self.start.shape)

        for i, j in itertools.product(range(inputs), range(signals)):
            entry = np.s_[2 * i : 2 * i + 2, 2 * j : 2 * j + 2]
            if keeps_zeros and not self.start[entry].any():
                continue
            if self._partners is not None and self._partners[j] < j:
                continue

            is_real = self._partners is not None and self._partners[j] == j
            for block in self._basis(self.start[entry]):
                if _is_real(block) or not is_real:
                    yield entry, block

    def _direction(self, entry: Any, block: Array) -> Array:
        direction = np.zeros_like(self.start)
        direction[entry] = block
        return self._symmetric(direction)

    def _basis(self, block: Array) -> list[Array]:
        if self.is_linear or (self._keeps_kinds and is_linear(block)):
            return _LINEAR
        if self._keeps_kinds and not parts(block)[0].any():
            return _ANTILINEAR
        return _GENERAL

    def _symmetric(self, K: Array) -> Array:
        """The nearest gain that gives real commands for real signals, if the start does."""
        if self._partners is None:
            return K
        signs = (-1) ** np.add.outer(range(len(K)), range(K.shape[1]))
        return (K + signs * K[:, pair_indices(self._partners)]) / 2

    def _conjugate_partners(self) -> list[int] | None:
        """For real inputs, the signal that is the conjugate of each; or None if the law is not real."""
        law = self._law
        memory = _mirrored_states(law.matrices("memory").update)
        if not _commutes(law, memory):
            return None

        partners: list[int] = []
        for group in self._groups:
            within = np.arange(group.gain.shape[1] // 2)
            if group.memory is not None:
                first = group.memory.start // 2
                within = memory[first + within] - first
            partners += (len(partners) + within).tolist()
        return partners


def _groups(law: Law) -> list[_Group]:
    """The first is the state or its estimate, if the law has one."""
    on_memory = law.matrices("memory").command
    on_reference = law.matrices("reference").command
    reference: Terms = {"reference": np.eye(on_reference.shape[1])}

    def part_of_memory(rows: slice, gain: Array) -> _Group:
        return _Group({"memory": np.eye(on_memory.shape[1])[rows]}, gain, rows)

    if not (law.is_regulator or law.frequencies):
        on_error = -law.command["output"]
        error: Terms = reference | {"output": -reference["reference"]}
        groups = [_Group(error, on_error), _Group(reference, on_reference - on_error)]
        return [*groups, part_of_memory(slice(0, None), on_memory)] if on_memory.size else groups

    _, _, C, D = law.plant._paired
    if not law.estimates:
        groups = [_Group({"state": np.eye(C.shape[1])}, law.command["state"])]
    else:
        on_innovation = law.matrices("output").command
        estimate = part_of_memory(slice(0, C.shape[1]), on_memory[:, : C.shape[1]] + on_innovation @ C)
        groups = [estimate]
        if "output" in law.command:
            innovation: Terms = {"output": np.eye(len(C)), "memory": -C @ estimate.signal["memory"]}
            if D.any():
                innovation["applied"] = -D
            groups.append(_Group(innovation, on_innovation))

    if law.frequencies:
        groups += [part_of_memory(law.own_rows, on_memory[:, law.own_rows]), _Group(reference, on_reference)]
    return groups


def _is_antilinear(plant: Plant) -> bool:
    A, B, _, _ = plant._paired
    return not (parts(A)[0].any() or parts(B)[0].any())


def _purified(K: Array) -> Array:
    """Without the part of each entry, linear or antilinear, that is only rounding."""
    linear, antilinear = parts(K)
    noise = _SYMMETRIC * np.maximum(np.abs(linear), np.abs(antilinear))
    linear, antilinear = (np.where(np.abs(part) > noise, part, 0) for part in (linear, antilinear))
    return paired(linear) + paired(antilinear, antilinear=True)


def _is_real(M: Array) -> bool:
    """Whether the paired matrix keeps real and imaginary parts apart."""
    return max(norm(M[0::2, 1::2]), norm(M[1::2, 0::2])) <= _SYMMETRIC * norm(M)


def _conjugation(partners: Sequence[int] | Array) -> Array:
    """The paired map that conjugates each entry, and puts it in the place of its partner."""
    return paired(np.eye(len(partners))[list(partners)], antilinear=True)


def _mirrored_states(A: Array) -> Array:
    """For each state, another with the conjugate pole, as resonators at ``w`` and ``-w`` are; or itself."""
    poles = parts(A)[0].diagonal()
    partners = np.arange(len(poles))
    for i in np.flatnonzero(poles.imag > _SYMMETRIC):
        is_free = partners == np.arange(len(poles))
        matches = np.flatnonzero(is_free & (np.abs(poles - poles[i].conjugate()) < _SYMMETRIC))
        if matches.size:
            partners[[i, matches[0]]] = matches[0], i
    return partners


def _commutes(law: Law, partners: Array) -> bool:
    """Whether conjugate signals give the conjugate command, if the memory swaps these partners."""

    def conjugation(port: Port) -> Array:
        return _conjugation(partners if port == "memory" else range(law.sizes[port]))

    for terms, result in ((law.command, conjugation("applied")), (law.update, conjugation("memory"))):
        for port, M in terms.items():
            if port != "saturation_error" and norm(result @ M @ conjugation(port) - M) > _SYMMETRIC * norm(M):
                return False
    return True


def _with_servo_anti_windup(law: Law, Kx: Array) -> Law:
    frequencies = law.frequencies[:: len(law.tracked_outputs)]
    model = InternalModel.of(law.plant, frequencies, law.tracked)
    Kz = -law.command["memory"][:, law.own_rows]

    rule = law.anti_windup or ("conditioning" if any(frequencies) else "deadbeat")
    W = model.conditioning(law.plant, Kx, Kz) if rule == "conditioning" else None
    if W is None:
        rule = "deadbeat"
        units = np.abs(Kz).max(axis=1)
        W = model.deadbeat(Kz, np.diag(np.where(units > 0, units, 1.0) ** -2))

    update: Terms = law.update | {"saturation_error": np.pad(W, ((law.own_rows.start, 0), (0, 0)))}
    return replace(law, update=update, anti_windup=rule)
