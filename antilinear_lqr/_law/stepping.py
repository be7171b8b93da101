"""One sample of a law, as a pure function from memory and signals to the input and the next memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array, is_finite, norm
from .._numerics.real_form import as_pairs, from_pairs, pair_indices
from .actuator import Limit, in_users_settings, solve_input
from .held import Held
from .law import PORTS, Law, Terms
from .table import LawTable, Place, between, turn_resonators
from .take_over import take_over_terms

# A command that misses the applied input by less than this share of its terms does so by rounding.
_JUMP = 1e-8


class Signals(NamedTuple):
    """What a controller is given at one sample, as complex vectors. None is a signal that is absent."""

    state: Array | None = None
    """The measured states, without the waiting inputs."""
    output: Array | None = None
    """If it is absent, a law that reads the state takes it from its model."""
    reference: Array | None = None
    feedforward: Array | None = None


class Memory(NamedTuple):
    """All that a controller carries from one sample to the next."""

    values: Array
    """The complex state of `Law.remembering`. Between the points of a schedule it is in the held basis."""
    steps: int = 0
    place: Place | None = None
    """Where a schedule that holds its memory took the last sample; None for values that are new."""
    reference: Array | None = None
    """That sample's, paired."""


class _Matrices(NamedTuple):
    """A law as two products, on ``known = [memory; measured states; output; reference]``."""

    command: Array
    """On ``known``. A plan has one for each step."""
    update: Array
    """On ``[known; applied; saturation_error]``."""
    feedthrough: Array | None
    """The command's term in the applied input, which makes an algebraic loop."""

    @classmethod
    def of(cls, law: Law) -> _Matrices:
        law = law.remembering
        unmeasured = sorted(set(range(law.plant.nstates)) - set(law.measured))
        unused = 2 * len(law.memory_labels) + pair_indices(unmeasured)

        command = np.delete(law.matrices("memory", "state", "output", "reference").command, unused, -1)
        update = np.delete(law.matrices(*PORTS).update, unused, -1)
        return cls(command, update, law.command.get("applied"))

    def towards(self, other: _Matrices, share: float) -> _Matrices:
        feedthrough = None
        if self.feedthrough is not None or other.feedthrough is not None:
            low, high = (0.0 if M is None else M for M in (self.feedthrough, other.feedthrough))
            feedthrough = between(low, high, share)
        command = between(self.command, other.command, share)
        return _Matrices(command, between(self.update, other.update, share), feedthrough)


class _ForEachPoint(NamedTuple):
    on_output: list[_Matrices]
    on_model: list[_Matrices]
    """For a step that is given no output."""

    @classmethod
    def of(cls, laws: list[Law]) -> _ForEachPoint:
        return cls([_Matrices.of(law) for law in laws], [_Matrices.of(law.from_state()) for law in laws])


class Stepping:
    """The matrices that step a table of laws. It has no state of its own."""

    def __init__(self, table: LawTable) -> None:
        self.table = table
        self._holds = table.held[0].basis is not None
        self._at_points = _ForEachPoint.of(table.laws)
        self._between_points = self._at_points
        if self._holds:
            self._between_points = _ForEachPoint.of([held.law for held in table.held])

        law = table.laws[0]
        self._steers = law.is_regulator
        self._size = len(law.remembering.memory_labels)
        self._no_state = np.zeros(len(law.measured), complex)
        self._no_output = np.zeros(law.sizes["output"], complex)
        self._no_reference = np.zeros(law.sizes["reference"], complex)

    def start(self) -> Memory:
        return Memory(np.zeros(self._size, complex))

    def step(self, memory: Memory, signals: Signals, limit: Limit, place: Place) -> tuple[Array, Memory]:
        """The applied input, as a complex vector, and the next memory."""
        on_known, update, feedthrough = self._matrices(place, signals, memory.steps)
        if callable(limit):
            limit = in_users_settings(limit)

        with np.errstate(all="ignore"):
            values = self._moved(memory, place) if self._holds else memory.values
            known = self._known(values, signals)
            explicit = on_known.dot(known)
            if self._steers and signals.reference is not None:
                explicit += self._steering(as_pairs(signals.reference), place, memory.steps)

            if signals.feedforward is None:
                command, applied = solve_input(explicit, feedthrough, limit)
                told = applied
            else:
                f = as_pairs(signals.feedforward)
                explicit += f if feedthrough is None else f - feedthrough.dot(f)
                command, applied = solve_input(explicit, feedthrough, limit)
                told = applied - f

            values = update.dot(np.concatenate((known, told, applied - command)))

        _require_finite(values, command)
        return applied.view(complex), self._kept(values, memory.steps + 1, place, signals)

    def take_over(
        self, memory: Memory, applied: Array, signals: Signals, place: Place
    ) -> tuple[Memory, float]:
        """The memory for a bumpless start, and any distance that it leaves to the ``applied`` input."""
        law = self.table.at(place)
        if signals.output is None:
            law = law.from_state()
        law = law.remembering
        rest, correction = take_over_terms(law)

        with np.errstate(all="ignore"):
            told = as_pairs(applied if signals.feedforward is None else applied - signals.feedforward)
            constant: Terms = self._on_ports(law, signals) | {"applied": told}
            values = sum((M @ constant[port] for port, M in rest.items()), np.zeros(len(correction)))

            jump = 0.0
            if not law.is_regulator:
                values += correction @ (told - _command_terms(law, constant, values).sum(axis=1))
                jump = _jump(told, _command_terms(law, constant, values))
            values = as_pairs(self._moved(Memory(values.view(complex)), place))

        _require_finite(values, told)
        return self._kept(values, memory.steps, place, signals), jump

    def in_users_basis(self, memory: Memory) -> Array:
        """A copy of its values."""
        values = memory.values.copy()
        if memory.place is not None and memory.place.share:
            basis = self._basis(memory.place)
            pairs = values.view(float)[: len(basis)]
            pairs[:] = np.linalg.solve(basis, pairs)
        return values

    def _kept(self, values: Array, steps: int, place: Place, signals: Signals) -> Memory:
        if not self._holds:
            return Memory(values.view(complex), steps)
        reference = self._no_reference if signals.reference is None else signals.reference
        return Memory(values.view(complex), steps, place, reference.astype(complex).view(float))

    def _moved(self, memory: Memory, place: Place) -> Array:
        """The values for a step at this place."""
        last = memory.place
        if not self._holds or last == place or (last is None and not place.share):
            return memory.values

        values = memory.values.copy()
        pairs = values.view(float)[: 2 * len(self.table.laws[0].memory_labels)]
        if last is None or not last.share:
            pairs[:] = self._basis(last or place).dot(pairs)
        if last is not None and self.table.held[0].G is not None:
            pairs += (self._G(place) - self._G(last)) @ memory.reference
        if not place.share:
            pairs[:] = np.linalg.solve(self._basis(place), pairs)
        return values

    def _basis(self, place: Place) -> Array:
        low, high = self._neighbours(place)
        return between(low.basis, high.basis, place.share)

    def _G(self, place: Place) -> Array:
        low, high = self._neighbours(place)
        return between(low.G, high.G, place.share)

    def _neighbours(self, place: Place) -> tuple[Held, Held]:
        held = self.table.held
        return held[place.point], held[min(place.point + 1, len(held) - 1)]

    def _matrices(self, place: Place, signals: Signals, steps: int) -> _Matrices:
        i, share = place
        forms = self._between_points if share else self._at_points
        at_points = forms.on_model if signals.output is None else forms.on_output
        matrices = at_points[i]
        if share:
            matrices = matrices.towards(at_points[i + 1], share)
            turn_resonators(matrices.update, self.table.held[i], self.table.held[i + 1], share)

        if matrices.command.ndim == 2:
            return matrices
        horizon = len(matrices.command)
        if steps >= horizon:
            raise ValueError(f"The plan's horizon of {horizon} steps is used up; call reset().")
        return matrices._replace(command=matrices.command[steps])

    def _known(self, values: Array, signals: Signals) -> Array:
        state, output, reference, _ = signals
        if state is None:
            state = self._no_state
        if output is None:
            output = self._no_output
        if reference is None:
            reference = self._no_reference
        return np.concatenate((values, state, output, reference)).view(float)

    def _on_ports(self, law: Law, signals: Signals) -> Terms:
        """The paired signals that the terms of the law multiply."""
        known = self._known(np.zeros(0, complex), signals)
        measured, output, reference = np.split(
            known, np.cumsum([2 * len(law.measured), 2 * law.sizes["output"]])
        )
        state = np.zeros(2 * law.plant.nstates)
        state[pair_indices(law.measured)] = measured
        return {"state": state, "output": output, "reference": reference}

    def _steering(self, reference: Array, place: Place, steps: int) -> Array:
        """What a regulator adds to its command for this reference."""
        if place.share:
            low, high = self.table.laws[place.point : place.point + 2]
            if low.set_points.holds_all and high.set_points.holds_all:
                return between(low.steering.dot(reference), high.steering.dot(reference), place.share)

        law = self.table.at(place)
        law.set_points.require("reference", reference)
        if law.horizon is None:
            steering = law.steering
        else:
            steering = law.steering[steps]
        return steering.dot(reference)


def _command_terms(law: Law, constant: Terms, memory: Array) -> Array:
    """The products whose sum over each row is the command."""
    signals = constant | {"memory": memory}
    return np.hstack([M * signals[port] for port, M in law.command.items()])


def _jump(told: Array, terms: Array) -> float:
    """By how much the command misses the input. Each input is judged by its own terms, whatever its units."""
    misses = np.abs(from_pairs(told - terms.sum(axis=1)))
    sizes = np.abs(terms).reshape(len(misses), -1).sum(axis=1)
    return norm(misses) if (misses > _JUMP * sizes).any() else 0.0


def _require_finite(memory: Array, command: Array) -> None:
    if not (is_finite(command) and is_finite(memory)):
        raise ValueError("The controller's signals overflow: the loop has diverged.")
