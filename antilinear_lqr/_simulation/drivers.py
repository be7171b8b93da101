"""What drives the plant in a run: a linear law, or an object that can only be called."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import describe
from .._controllers.base import Feedback
from .._controllers.controller import Controller
from .._controllers.own import as_law
from .._controllers.schedule import Schedule
from .._law.actuator import Limit, in_users_settings
from .._law.law import Law
from .._models.plant import Plant
from .._numerics.linalg import Array
from .._numerics.real_form import as_pairs
from .loops import Stepper


@dataclass(frozen=True, eq=False)
class LawDriver:
    """A linear law and its limit, which join the plant in one set of matrices."""

    gain: Any
    """As the user passed it."""
    resumes: bool
    law: Law
    """With its copy of any waiting inputs, and with a gain for each sample if it varies."""
    limit: Limit
    plant: Plant
    """The true one."""

    @property
    def memory_size(self) -> int:
        return len(self.law.memory_labels)

    @property
    def estimates(self) -> int:
        """The number of states that the memory starts with an estimate of."""
        return self.law.plant.nstates if self.law.estimates else 0

    @property
    def tracked(self) -> tuple[int, ...] | None:
        return self.law.tracked

    def first_memory(self, x0: Array) -> Array:
        """A paired row for each column of ``x0``."""
        memory = np.zeros((x0.shape[1], self.memory_size), complex)
        if self.resumes:
            memory[:] = self.gain._memory.values
        elif self.gain is not None and self.law.waiting:
            memory[:, -len(self.law.waiting) :] = self._waiting_in(x0).T
        return as_pairs(memory)

    def _waiting_in(self, x0: Array) -> Array:
        """The model's waiting inputs. With another delay, those that the plant lacks by name are zero."""
        law = self.law
        if law.has_layout_of(self.plant):
            return x0[law.waiting]
        rows = dict(zip(self.plant.state_labels, x0, strict=True))
        return np.array([rows.get(law.plant.state_labels[i], 0 * x0[0]) for i in law.waiting])


@dataclass(frozen=True, eq=False)
class CallDriver:
    """An object with a ``step`` of its own. It keeps its memory to itself."""

    gain: Any
    resumes: bool
    memory_size = 0
    estimates = 0

    @property
    def tracked(self) -> tuple[int, ...] | None:
        if isinstance(self.gain, Controller):
            return self.gain._law.tracked
        return None

    def first_memory(self, x0: Array) -> Array:
        return np.zeros((x0.shape[1], 0))

    def steppers(self, runs: int) -> list[Stepper]:
        """The object itself for one fresh run, and otherwise a copy for each."""
        stepper = self.gain
        if isinstance(stepper, Controller):  # a subclass with a step of its own
            stepper = copy.deepcopy(stepper)
            stepper._is_simulated = True
            if not self.resumes:
                stepper.reset()

        if runs == 1 and not self.resumes:
            return [stepper]
        return [copy.deepcopy(stepper) for _ in range(runs)]


Driver = LawDriver | CallDriver


def driver_of(gain: Any, plant: Plant, steps: int, resume: bool) -> Driver:
    limit = None
    if isinstance(gain, Controller) and type(gain).step is Controller.step:
        if isinstance(gain._design, Schedule):
            gain._design._law()  # raises, and says what to do
        law = gain._law
        limit = in_users_settings(gain._limit)
    elif callable(getattr(gain, "step", None)):
        return CallDriver(gain, resume)
    elif resume:
        raise ValueError(f"resume needs a Controller as gain, which has a memory; got {describe(gain)}.")
    elif isinstance(gain, Feedback):
        law = gain._law()
    else:
        law = as_law(gain, plant)._law()

    law.require_fit(plant, "gain")
    if law.horizon is not None:
        law = _for_each_sample(law, gain._memory.steps if resume else 0, steps)
    if gain is not None:  # an open loop remembers nothing
        law = law.running_on(plant)
    return LawDriver(gain, resume, law, limit, plant)


def _for_each_sample(plan: Law, first: int, steps: int) -> Law:
    """The plan from its step ``first`` on. A last sample beyond its horizon gets a gain of zero."""
    gains = plan.K[first:]
    if len(gains) < steps:
        raise ValueError(
            f"steps must be at most the horizon of the time-varying gain, {len(gains)}; got {steps}."
        )
    padded = np.concatenate([gains[: steps + 1], np.zeros_like(plan.K[:1])])
    return Law.of_gain(plan.plant, padded[: steps + 1])
