"""A design that is stepped one sample at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import Numbers, as_numbers, as_vector, describe
from .._errors import emit, warn
from .._law.actuator import Limit, ambiguities, as_limit
from .._law.stepping import Memory, Signals, Stepping
from .._law.table import LawTable
from .._numerics.linalg import Array
from .base import Feedback

_WINDS_UP = (
    "This controller will wind up under a limit: it is not stable, and has no anti-windup. error_feedback "
    "gives it one if its feedthrough is invertible and its zeros are inside the unit circle."
)


class Controller:
    """Run a design one sample at a time, in your own simulator or on a test rig.

    Parameters
    ----------
    design
        The result of `lqr`, `lqg`, `lqi` or `finite_horizon_lqr`, a `FeedbackLaw` or a `Schedule`.
    limit : float, (m,) array_like or callable, optional
        The largest ``|u[i]|``: a larger command is cut down, and keeps its phase. Or a function from the
        command, a complex vector, to the input that is applied. The estimator gets the applied input, and
        the anti-windup acts on its difference from the command.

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
        self._design = design
        self._stepping = Stepping(design._table())
        self._law = self._stepping.table.laws[0]
        self._sizes = self._law.sizes
        self._needed = self._law.measurement
        self._measured = np.array(self._law.measured, int)
        self._waiting = np.array(self._law.waiting, int)

        self._memory = self._stepping.start()
        self._limit: Limit = None
        self.limit = limit

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_stepping", "_law", "_sizes", "_needed", "_measured", "_waiting")
        state = {key: value for key, value in vars(self).items() if key not in derived}
        return state | {"_memory": self._memory.values, "_count": self._memory.steps}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Controller.__init__(self, state["_design"])
        values = self._memory.values
        # Before release 0.4.0 the memory had no copy of the waiting inputs at its end.
        values[: len(state["_memory"])] = state["_memory"]

        vars(self).update(state)
        self._memory = Memory(values, vars(self).pop("_count"))
        self._limit = as_limit(state["_limit"], self._law.plant.ninputs)

    def __repr__(self) -> str:
        limit = "" if self._limit is None else f", limit={self._limit}"
        return f"<Controller of {self._design!r}{limit}, at step {self._memory.steps}>"

    @property
    def memory(self) -> Array:
        """A copy of the controller's state: any estimate, then any internal model. It may be assigned."""
        return self._memory.values[: self._sizes["memory"]].copy()

    @memory.setter
    def memory(self, value: Numbers) -> None:
        size = self._sizes["memory"]
        if size or np.size(as_numbers("memory", value)):
            waiting = self._memory.values[size:]
            self._memory = self._memory._replace(values=np.r_[as_vector("memory", value, size), waiting])

    @property
    def limit(self) -> Any:
        """The limit in force: None, a number, a read-only array or a function. It may be assigned."""
        if isinstance(self._limit, np.ndarray) and self._limit.size == 1:
            return self._limit.item()
        return self._limit

    @limit.setter
    def limit(self, value: Numbers | Limit) -> None:
        limit = as_limit(value, self._law.plant.ninputs)
        if self._limit is None and limit is not None:
            warn_of_limit(self._stepping.table)
        self._limit = limit

    def reset(self) -> None:
        """Go back to step 0, with the memory and any waiting inputs at zero."""
        self._memory = self._stepping.start()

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
            Cancels a disturbance that you know. It is added before the limit. The estimator and the
            anti-windup get the applied input without it.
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
        signals, memory = self._checked(state, output, reference, feedforward)
        place = self._stepping.table.locate(parameter)
        applied, self._memory = self._stepping.step(memory, signals, self._limit, place)
        return applied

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
        """Start on a running plant, or after another controller: bumpless transfer. Then call `step`.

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
        signals, memory = self._checked(state, output, reference, feedforward)
        u = as_vector("applied", applied, self._sizes["applied"])
        place = self._stepping.table.locate(parameter)

        self._memory, jump = self._stepping.take_over(memory, u, signals, place)
        if jump:
            warn(f"The next step will jump by {jump:.3g}: the servo has too few integrators.", UserWarning)

    def _checked(self, state: Any, output: Any, reference: Any, feedforward: Any) -> tuple[Signals, Memory]:
        """The user's signals as vectors, and the memory with any waiting inputs that the state gives."""
        law = self._law
        if state is None and law.plant.C is None and law.reads("state"):
            state = output
            output = None
        needed = self._needed
        if (state if needed == "state" else output) is None:
            raise ValueError(f"{needed} is needed: this controller measures it. Pass it as {needed}=...")

        sizes = self._sizes
        memory = self._memory
        if state is not None:
            state, memory = self._split_state(state)
        if output is not None:
            output = as_vector("output", output, sizes["output"])
        if reference is not None:
            reference = as_vector("reference", reference, sizes["reference"])
        if feedforward is not None:
            feedforward = as_vector("feedforward", feedforward, sizes["applied"])
        return Signals(state, output, reference, feedforward), memory

    def _split_state(self, state: Any) -> tuple[Array, Memory]:
        """The measured states, and the memory with the waiting inputs replaced if they are given too."""
        x = as_numbers("state", state)
        measured = len(self._measured)
        n = self._sizes["state"]
        if measured in (x.size, n):
            return as_vector("state", x, measured), self._memory

        if x.size == n:
            name = "state"
        else:
            name = f"state, if not the {measured} measured,"
        x = as_vector(name, x, n)
        values = self._memory.values.copy()
        values[self._sizes["memory"] :] = x[self._waiting]
        return x[self._measured], Memory(values, self._memory.steps)


def warn_of_limit(table: LawTable) -> None:
    """Warn of what a limit would do to these laws."""
    emit([found for law in table.laws for found in ambiguities(law.command.get("applied"))][:1])
    if any(law.winds_up for law in table.laws):
        warn(_WINDS_UP, UserWarning)
