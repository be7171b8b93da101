"""A design that is stepped one sample at a time."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Numbers, as_numbers, as_vector, describe
from .._errors import emit, warn
from .._law.actuator import Limit, ambiguities, as_limit, in_users_settings, solve_input
from .._law.law import PORTS, Law, Port
from .._law.table import between, turn_resonators
from .._law.take_over import take_over_terms
from .._models.delays import waiting_states
from .._numerics.linalg import Array, norm
from .._numerics.real_form import as_pairs
from .base import Feedback

_WINDS_UP = (
    "This controller will wind up under a limit: it is not stable, and has no anti-windup. error_feedback "
    "gives it one if its feedthrough is invertible and its zeros are inside the unit circle."
)


class _Matrices(NamedTuple):
    """A law as matrices on the work vector, which holds the signals in the order of `PORTS`."""

    command: Array
    update: Array
    feedthrough: Array | None

    @classmethod
    def of(cls, law: Law) -> _Matrices:
        return cls(*law.matrices(*PORTS), law.command.get("applied"))

    def towards(self, other: _Matrices, share: float) -> _Matrices:
        command = between(self.command, other.command, share)
        is_explicit, m = self.feedthrough is None and other.feedthrough is None, len(command)
        feedthrough = None if is_explicit else command[:, -2 * m : -m]
        return _Matrices(command, between(self.update, other.update, share), feedthrough)


class Controller:
    """Run a design one sample at a time, in your own simulator or on a test rig.

    Parameters
    ----------
    design
        The result of `lqr`, `lqg`, `lqi` or `finite_horizon_lqr`, a `FeedbackLaw` or a `Schedule`.
    limit : float, (m,) array_like or callable, optional
        The largest ``|u[i]|``: a larger command is cut down, and keeps its phase. Or a function from the
        command, a complex vector, to the input that is applied. The estimator is told the applied input, and
        a servo's anti-windup acts on its difference from the command.

    Warns
    -----
    UserWarning
        If the limit will wind the controller up, or is in an algebraic loop that may have several solutions.

    Examples
    --------
    >>> controller = Controller(lqr(2j, 1, 0, 1), limit=1)
    >>> controller.step(state=4).round(12) + 0
    array([0.+1.j])
    """

    def __init__(self, design: Feedback, *, limit: Numbers | Limit = None) -> None:
        if not isinstance(design, Feedback):
            kinds = "the result of lqr, lqg, lqi or finite_horizon_lqr, a FeedbackLaw or a Schedule"
            raise TypeError(f"design must be {kinds}; got {describe(design)}.")
        self._design, self._table = design, design._table()
        self._law = law = self._table.laws[0]
        # For each law, with the output measured and with the output from its model.
        pairs = [(one.remembering, one.from_state().remembering) for one in self._table.laws]
        self._matrices = [[_Matrices.of(one) for one in pair] for pair in pairs]
        self._measured = np.delete(np.arange(law.plant.nstates), waiting_states(law.plant))
        sizes = pairs[0][0].sizes
        ends = list(itertools.accumulate(sizes[port] for port in PORTS))
        self._slots = {port: slice(end - sizes[port], end) for port, end in zip(PORTS, ends, strict=True)}
        self._memory, self._count = np.zeros(sizes["memory"], complex), 0
        self._limit: Limit = None
        self.limit = limit

    def __getstate__(self) -> dict[str, Any]:
        built = ("_table", "_law", "_matrices", "_measured", "_slots")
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
            emit([found for pair in self._matrices for found in ambiguities(pair[0].feedthrough)][:1])
            if any(law.winds_up for law in self._table.laws):
                warn(_WINDS_UP, UserWarning)
        self._limit = limit

    def reset(self) -> None:
        """Go back to step 0, with the memory and any waiting inputs at zero."""
        self._memory, self._count = np.zeros_like(self._memory), 0

    def step(
        self,
        state: Numbers | None = None,
        output: Numbers | None = None,
        reference: Numbers | None = None,
        *,
        feedforward: Numbers | None = None,
        parameter: float | None = None,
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
        feedforward : (m,) array_like, optional
            Cancels a disturbance that you know. It is added before the limit, and the controller's memory is
            told the applied input without it.
        parameter : float
            Needed by a `Schedule`.

        Returns
        -------
        u : (m,) ndarray
            With the feedforward, and after any limit.

        Raises
        ------
        ValueError
            If an argument is missing or malformed, or a limit function returns a wrong shape or NaN. A call
            that raises leaves the controller as it was.
        """
        work, f, from_model = self._work(reference, feedforward, state, output)
        (i, share), laws, slots = self._table.locate(parameter), self._table.laws, self._slots
        matrices, pairs = self._matrices[i][from_model], work.view(float)
        if share:
            matrices = matrices.towards(self._matrices[i + 1][from_model], share)
            turn_resonators(matrices.update, laws[i], laws[i + 1], share)
        (command_matrix, update, feedthrough), limit = matrices, in_users_settings(self._limit)
        if command_matrix.ndim == 3:
            if self._count >= (horizon := len(command_matrix)):
                raise ValueError(f"The plan's horizon of {horizon} steps is used up; call reset().")
            command_matrix = command_matrix[self._count]
        with np.errstate(all="ignore"):
            explicit = command_matrix.dot(pairs)
            if reference is not None and self._law.gain is not None:
                explicit += self._steering(work[slots["reference"]].view(float), i, share, parameter)
            if f is not None:
                explicit += f if feedthrough is None else f - feedthrough.dot(f)
            command, applied = solve_input(explicit, feedthrough, limit)
            work[slots["applied"]] = (applied if f is None else applied - f).view(complex)
            work[slots["saturation_error"]] = (applied - command).view(complex)
            memory = update.dot(pairs)
        self._memory, self._count = _finite(memory, command), self._count + 1
        return applied.view(complex)

    def take_over(
        self,
        applied: Numbers,
        *,
        state: Numbers | None = None,
        output: Numbers | None = None,
        reference: Numbers | None = None,
        feedforward: Numbers | None = None,
        parameter: float | None = None,
    ) -> None:
        """Start on a running plant, or after another controller, with no bump. Then call `step`.

        The signals are taken as constant. An estimate is set to where it would come to rest, and the waiting
        inputs to ``applied - feedforward``. A servo's integrators, or its resonators if it has none, get the
        least values with which `step` returns ``applied`` for these signals.

        Parameters
        ----------
        applied : (m,) array_like
            The input that the plant has been getting, with any feedforward.
        state, output, reference, feedforward, parameter
            As for `step`, but only the measured states count.

        Raises
        ------
        ValueError
            As `step` does, and likewise it leaves the controller as it was.

        Warns
        -----
        UserWarning
            If the next step will jump, because the servo has fewer integrators than inputs.

        Examples
        --------
        >>> controller = Controller(lqi(sample(-1, 1, dt=0.1, delay=1), 1, 1, 1))
        >>> controller.take_over(2 + 3j, state=1)
        >>> controller.step(state=1).round(12)
        array([2.+3.j])
        """
        signals = {"state": state, "output": output, "reference": reference, "feedforward": feedforward}
        if jump := self._take_over(applied, parameter, **signals):
            warn(f"The next step will jump by {jump:.3g}: the servo has too few integrators.", UserWarning)

    def _take_over(self, applied: Any, parameter: Any, **signals: Any) -> float:
        """Returns any distance that an internal model leaves between the next input and ``applied``."""
        work, f, from_model = self._work(**signals)
        u, law = as_pairs(as_vector("applied", applied, self._law.plant.ninputs)), self._table.at(parameter)
        law = (law.from_state() if from_model else law).remembering
        (rest, correction), pairs = take_over_terms(law), work.view(float)
        with np.errstate(all="ignore"):
            told, memory = u if f is None else u - f, pairs[: len(correction)]
            work[self._slots["applied"]] = told.view(complex)
            memory[:] = sum(M @ work[self._slots[port]].view(float) for port, M in rest.items())
            on_work = law.matrices(*PORTS)[0] if law.own else np.zeros((len(u), len(pairs)))
            memory += correction @ (told - on_work @ pairs)
            jump = norm(told - on_work @ pairs)
        self._memory = _finite(memory.copy(), told)
        return jump if law.frequencies and jump > 1e-8 * norm(on_work * pairs) else 0.0

    def _work(self, reference: Any, feedforward: Any, state: Any = None, output: Any = None) -> Any:
        """The work vector with these signals, any paired feedforward, and whether no output is measured."""
        law, slots = self._law, self._slots
        if state is None and law.plant.C is None and law.reads("state"):
            state, output = output, None
        given: dict[Port, Any] = {"state": state, "output": output, "reference": reference}
        if given[needed := law.measurement] is None:
            raise ValueError(f"{needed} is needed: this controller measures it. Pass it as {needed}=...")
        work = np.zeros(slots[PORTS[-1]].stop, complex)
        work[slots["memory"]] = self._memory
        if state is not None and len(self._measured) < law.plant.nstates:
            x, measured = as_numbers("state", given.pop("state")), self._measured
            if x.size == len(measured):
                work[slots["state"]][measured] = as_vector("state", x, x.size)
            else:
                name = "state" + f", if not the {len(measured)} measured," * (x.size != law.plant.nstates)
                work[slots["state"]] = x = as_vector(name, x, law.plant.nstates)
                work[len(law.memory_labels) : len(self._memory)] = x.take(law.waiting)
        for port, value in given.items():
            if value is not None:
                work[slots[port]] = as_vector(port, value, slots[port].stop - slots[port].start)
        if feedforward is not None:
            feedforward = as_pairs(as_vector("feedforward", feedforward, law.plant.ninputs))
        return work, feedforward, output is None

    def _steering(self, reference: Array, i: int, share: float, parameter: Any) -> Array:
        """What a regulator adds to its command for this reference."""
        laws = self._table.laws
        if share and laws[i].set_points.holds_all and laws[i + 1].set_points.holds_all:
            return between(laws[i].steering.dot(reference), laws[i + 1].steering.dot(reference), share)
        law = self._table.at(parameter)
        law.set_points.require("reference", reference)
        return (law.steering if law.horizon is None else law.steering[self._count]).dot(reference)


def _finite(memory: Array, command: Array) -> Array:
    if not math.isfinite(norm(command) + norm(memory)):
        raise ValueError("The controller's signals overflow: the loop has diverged.")
    return memory.view(complex)
