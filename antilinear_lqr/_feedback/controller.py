"""A design that is stepped one sample at a time."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Numbers, as_numbers, as_vector, describe
from .._errors import emit
from .._models.plant import Plant
from .._numerics.linalg import Array, norm
from .actuator import Limit, ambiguities, as_limit, in_users_settings, solve_input
from .law import Law, Port

# The order of the signals in a controller's work vector.
_PORTS: tuple[Port, ...] = ("memory", "state", "output", "reference", "applied", "saturation_error")


class Feedback:
    """A result that is a controller."""

    def _law(self) -> Law:
        raise NotImplementedError

    def _predicts_cost(self, plant: Plant) -> bool:
        """Whether an undisturbed run on ``plant`` pays, in the end, the cost that this result states."""
        return False


class _Matrices(NamedTuple):
    """A law as matrices on the work vector."""

    command: Array
    update: Array
    feedthrough: Array | None

    @classmethod
    def of(cls, law: Law) -> _Matrices:
        return cls(*law.matrices(*_PORTS), law.command.get("applied"))


class Controller:
    """Run a design one sample at a time, in your own simulator or on a test rig.

    Parameters
    ----------
    design
        The result of `lqr`, `lqg`, `lqi` or `finite_horizon_lqr`.
    limit : float, (m,) array_like or callable, optional
        The largest ``|u[i]|``: a larger command is cut down, and keeps its phase. Or a function from the
        command, a complex vector, to the input that is applied. The estimator is told the applied input, and
        a servo's anti-windup acts on its difference from the command.

    Warns
    -----
    UserWarning
        If the limit is in an algebraic loop through ``D`` that may have several solutions.

    Examples
    --------
    >>> controller = Controller(lqr(2j, 1, 0, 1), limit=1)
    >>> controller.step(state=4).round(12) + 0
    array([0.+1.j])
    """

    def __init__(self, design: Feedback, *, limit: Numbers | Limit = None) -> None:
        if not isinstance(design, Feedback):
            raise TypeError(f"design must be the result of {DESIGNERS}; got {describe(design)}.")
        self._design, self._law = design, design._law()
        law, n = self._law.remembering(), self._law.plant.nstates
        sizes, self._waiting = law.sizes, np.array(self._law.waiting, int)
        self._measured = np.delete(np.arange(n), self._waiting)
        ends = list(itertools.accumulate(sizes[port] for port in _PORTS))
        self._slots = {port: slice(end - sizes[port], end) for port, end in zip(_PORTS, ends, strict=True)}
        self._size = ends[-1]
        self._matrices = _Matrices.of(law)
        self._matrices_from_state = _Matrices.of(self._law.from_state().remembering())
        self._memory, self._count = np.zeros(sizes["memory"], complex), 0
        self._limit: Limit = None
        self.limit = limit

    def __getstate__(self) -> dict[str, Any]:
        built = ("_law", "_slots", "_size", "_waiting", "_measured", "_matrices", "_matrices_from_state")
        return {key: value for key, value in vars(self).items() if key not in built}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Controller.__init__(self, state["_design"])
        self._limit = as_limit(state["_limit"], self._law.plant.ninputs)
        # Before release 0.4.0 the memory had no copy of the waiting inputs at its end.
        self._memory[: len(state["_memory"])] = state["_memory"]
        vars(self).update(state, _limit=self._limit, _memory=self._memory)

    def __repr__(self) -> str:
        limit = "" if self._limit is None else f", limit={self._limit}"
        return f"<Controller of {self._design!r}{limit}, at step {self._count}>"

    @property
    def memory(self) -> Array:
        """A copy of the controller's state: any estimate, then any internal model. It may be assigned."""
        return self._memory[: len(self._law.memory_labels)].copy()

    @memory.setter
    def memory(self, value: Numbers) -> None:
        if (size := len(self._law.memory_labels)) or np.size(as_numbers("memory", value)):
            self._memory = np.r_[as_vector("memory", value, size), self._memory[size:]]

    @property
    def limit(self) -> Any:
        """The limit in force: None, a number, a read-only array or a function. It may be assigned."""
        limit = self._limit
        return limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit

    @limit.setter
    def limit(self, value: Numbers | Limit) -> None:
        limit = as_limit(value, self._law.plant.ninputs)
        if self._limit is None and limit is not None:
            emit(ambiguities(self._matrices.feedthrough))
        self._limit = limit

    def reset(self) -> None:
        """Go back to step 0, with the memory and any waiting inputs at zero."""
        self._memory, self._count = np.zeros_like(self._memory), 0

    def step(
        self, state: Numbers | None = None, output: Numbers | None = None, reference: Numbers | None = None
    ) -> Array:
        """Take this sample's measurements, and return its input ``u`` as a complex vector.

        Parameters
        ----------
        state : array_like
            Needed by a design with no estimator: the measured states, without the waiting inputs of `sample`,
            which the controller remembers. All n states may be given too, and then replace what it remembers.
            If the plant has no ``C``, ``output`` may stand for it.
        output : (p,) array_like
            Needed by a design with an estimator. A servo with none integrates it, and otherwise takes it
            from its model.
        reference : array_like, optional
            What the tracked outputs should be; zero by default.

        Returns
        -------
        u : (m,) ndarray
            After any limit.

        Raises
        ------
        ValueError
            If a measurement is missing or malformed, or a limit function returns a wrong shape or NaN. A call
            that raises leaves the controller as it was.
        """
        law, slots = self._law, self._slots
        if state is None and law.plant.C is None and law.reads("state"):
            state, output = output, None
        work = self._work(state, output, reference)
        command_matrix, update, feedthrough = self._matrices_from_state if output is None else self._matrices
        gain, pairs = law.gain, work.view(float)
        if gain is not None and gain.ndim == 3:
            if self._count >= len(gain):
                raise ValueError(f"The plan's horizon of {len(gain)} steps is used up; call reset().")
            command_matrix = command_matrix[self._count]
        limit = in_users_settings(self._limit)
        with np.errstate(all="ignore"):
            explicit = command_matrix.dot(pairs)
            if reference is not None and gain is not None:
                law.set_points.require("reference", wanted := work[slots["reference"]].view(float))
                explicit += (law.steering[self._count] if gain.ndim == 3 else law.steering).dot(wanted)
            command, applied = solve_input(explicit, feedthrough, limit)
            work[slots["applied"]] = u = applied.view(complex)
            work[slots["saturation_error"]] = (applied - command).view(complex)
            memory = update.dot(pairs)
        if not math.isfinite(norm(command) + norm(memory)):
            raise ValueError("The controller's signals overflow: the loop has diverged.")
        self._memory, self._count = memory.view(complex), self._count + 1
        return u

    def _work(self, state: Any, output: Any, reference: Any) -> Array:
        """The work vector, with the memory and these signals."""
        law, slots = self._law, self._slots
        if (state if law.reads("state") else output) is None:
            needed, what = ("state", "x") if law.reads("state") else ("output", "y")
            raise ValueError(f"{needed} is needed: this controller measures it. Call step({needed}={what}).")
        work = np.zeros(self._size, complex)
        work[slots["memory"]] = self._memory
        given: dict[Port, Any] = {"state": state, "output": output, "reference": reference}
        if law.waiting:
            x, measured = as_numbers("state", given.pop("state")), self._measured
            if x.size == len(measured):
                work[slots["state"]][measured] = as_vector("state", x, x.size)
            else:
                name = (
                    "state" if x.size == law.plant.nstates else f"state, if not the {len(measured)} measured,"
                )
                work[slots["state"]] = x = as_vector(name, x, law.plant.nstates)
                work[len(law.memory_labels) : len(self._memory)] = x[self._waiting]
        for port, value in given.items():
            if value is not None:
                work[slots[port]] = as_vector(port, value, slots[port].stop - slots[port].start)
        return work


DESIGNERS = "lqr, lqg, lqi or finite_horizon_lqr"
