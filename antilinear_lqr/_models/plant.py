"""The antilinear plant."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._arguments import Numbers, as_array, as_matrix, as_nonnegative, as_numbers, as_square, describe
from .._interop import StateSpace
from .._numerics.linalg import Array, frozen, real_if_possible
from .._numerics.reach import Hidden
from .._numerics.real_form import paired, parts, to_stacked
from .analysis import Analysis
from .names import Names, as_label, as_labels, complex_labels, real_labels, warn_of_miswiring
from .real_form import complex_form


class AntilinearSystem(Analysis):
    """The plant ``x[k+1] = A conj(x[k]) + B conj(u[k])``, with output ``y = C conj(x) + D conj(u)``.

    A plant is immutable and keeps its own copies of the matrices.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
        A vector means one input.
    C : (p, n) array_like, optional
        Without it the output is the state itself, ``y = x``, with no conjugate.
    D : (p, m) array_like, optional
        Needs ``C``. Zero by default.
    dt : True or float
        The sampling period, or True to leave it unspecified.
    name : str, optional
    states, inputs, outputs : list of str, optional
        Signal names; by default ``x[i]``, ``u[i]`` and ``y[i]``. Without ``C`` the outputs
        take the names of the states.

    Examples
    --------
    >>> plant = AntilinearSystem([[1, 1j], [0, 1 + 1j]], [0, 1])
    >>> plant.is_stable(), plant.is_controllable()
    (False, True)
    """

    A: Array
    B: Array
    C: Array | None
    D: Array | None
    dt: float | bool
    name: str | None
    _states: tuple[str, ...] | None
    _inputs: tuple[str, ...] | None
    _outputs: tuple[str, ...] | None

    def __init__(
        self,
        A: Numbers,
        B: Numbers,
        C: Numbers | None = None,
        D: Numbers | None = None,
        *,
        dt: float | bool = True,
        name: str | None = None,
        states: Names = None,
        inputs: Names = None,
        outputs: Names = None,
    ) -> None:
        refuse_statespace("A", A)
        A = as_square("A", A)
        B = as_matrix("B", B, rows=len(A))
        n, m = B.shape
        p = n
        if C is not None:
            C = as_matrix("C", C, columns=n)
            p = len(C)
            D = as_matrix("D", 0 if D is None else D, p, m)
        elif D is not None:
            raise ValueError("D needs C: without C the output is the state, y = x. Got D and no C.")
        self.__setstate__(
            {
                "A": A,
                "B": B,
                "C": C,
                "D": D,
                "dt": _sampling_period(dt),
                "name": None if name is None else as_label("name", name),
                "_states": as_labels("states", states, n),
                "_inputs": as_labels("inputs", inputs, m),
                "_outputs": as_labels("outputs", outputs, p),
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for key in "ABCD":
            if state[key] is not None:
                frozen(state[key])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"An AntilinearSystem is immutable; build a new one to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        title = "AntilinearSystem" + (f" {self.name!r}" if self.name else "")
        sizes = f"states={self.nstates}, inputs={self.ninputs}, outputs={self.noutputs}, dt={self.dt}"
        lines = [f"<{title}: {sizes}"]
        for key in "AB" if self.C is None else "ABCD":
            M = np.array2string(
                getattr(self, key),
                max_line_width=120,
                precision=4,
                threshold=36,
                edgeitems=2,
                prefix="  A = ",
            )
            lines.append(f"  {key} = {M}")
        return "\n".join(lines) + ">"

    @property
    def nstates(self) -> int:
        return len(self.A)

    @property
    def ninputs(self) -> int:
        return self.B.shape[1]

    @property
    def noutputs(self) -> int:
        return len(self.A if self.C is None else self.C)

    @property
    def state_labels(self) -> list[str]:
        return list(self._states or (f"x[{i}]" for i in range(self.nstates)))

    @property
    def input_labels(self) -> list[str]:
        return list(self._inputs or (f"u[{i}]" for i in range(self.ninputs)))

    @property
    def output_labels(self) -> list[str]:
        if self.C is None and self._outputs is None:
            return self.state_labels
        return list(self._outputs or (f"y[{i}]" for i in range(self.noutputs)))

    @property
    def _measured_state_labels(self) -> list[str]:
        return self.output_labels if self.C is None else self.state_labels

    @property
    def _working(self) -> tuple[Array, Array, Array | None, Array | None]:
        return self.A, self.B, self.C, self.D

    @property
    def _paired(self) -> tuple[Array, Array, Array, Array]:
        """The real A, B, C and D in paired order, with the identity for a missing C."""
        A, B = paired(self.A, True), paired(self.B, True)
        if self.C is None or self.D is None:
            return A, B, np.eye(len(A)), np.zeros_like(B)
        return A, B, paired(self.C, True), paired(self.D, True)

    def _check_wiring(self, name: str | None, by_state: bool, **ports: list[str]) -> None:
        """For an export that is wired through the outputs or, with ``by_state``, through the states."""
        signals = {"inputs": self.input_labels, "outputs": self.output_labels} | ports
        if by_state and self.C is not None:
            # An output may share its name with a state only if it is that state.
            _, _, C, D = self._paired
            rows, eye = (
                np.hstack([C, D]).reshape(self.noutputs, -1),
                np.eye(C.shape[1], C.shape[1] + D.shape[1]),
            )
            states = dict(zip(self.state_labels, eye.reshape(self.nstates, -1), strict=True))
            others = zip(self.output_labels, rows, strict=True)
            signals["outputs"] = [
                label for label, row in others if not np.array_equal(row, states.get(label, ()))
            ]
            signals["states"] = self.state_labels
        warn_of_miswiring(name, **signals)

    def _name_mode(self, mode: Hidden) -> tuple[Hidden, list[str]]:
        """The equations of a regulator and of an estimator are both one conjugate from the plant."""
        return mode._replace(pole=mode.pole.conjugate(), direction=mode.direction.conj()), self.state_labels

    @classmethod
    def _from_paired(cls, *matrices: Array, **options: Any) -> Self:
        return cls(*(real_if_possible(parts(M)[1]) for M in matrices), **options)

    def to_statespace(self, *, full_state: bool = False) -> StateSpace:
        """The real ``control.StateSpace`` of twice the size: real parts first, imaginary parts after.

        A signal ``v`` becomes ``v_re`` and ``v_im``, and ``x[0]`` becomes ``x_re[0]`` and ``x_im[0]``.
        With ``full_state``, the outputs are the states, as state feedback needs, whatever ``C`` is.
        """
        from .._interop.python_control import statespace

        self._check_wiring(self.name, full_state)
        A, B, C, D = map(to_stacked, self._paired)
        return statespace(
            A,
            B,
            np.eye(len(A)) if full_state else C,
            np.zeros_like(B) if full_state else D,
            self.dt,
            name=self.name,
            states=real_labels(self.state_labels),
            inputs=real_labels(self.input_labels),
            outputs=real_labels(self._measured_state_labels if full_state else self.output_labels),
        )

    @classmethod
    def from_statespace(cls, ss: StateSpace) -> AntilinearSystem:
        """The inverse of `to_statespace`. Raises ValueError, naming the matrix, for any other model."""
        from .._interop.python_control import contents

        matrices, labels, dt, name = contents(ss)
        shows_state = np.array_equal(matrices[2], np.eye(len(matrices[0]))) and not matrices[3].any()
        arguments: dict[str, Any] = {key: complex_labels(names) for key, names in labels.items()}
        for key, real in zip("AB" if shows_state else "ABCD", matrices, strict=False):
            M = complex_form(f"Matrix {key} of ss", as_array(f"Matrix {key} of ss", real), antilinear=True)
            arguments[key] = real_if_possible(M)
        return cls(**arguments, dt=dt, name=name)


Plant = AntilinearSystem


def _sampling_period(dt: Any) -> float | bool:
    if dt is True or dt is np.True_:
        return True
    if dt is None or not as_numbers("dt", dt).any():
        raise ValueError(
            f"dt must be True or a positive sampling period; got {dt!r}. Continuous time is not supported."
        )
    return as_nonnegative("dt", dt)


def refuse_statespace(name: str, value: object) -> None:
    if hasattr(value, "isctime"):
        raise TypeError(
            f"{name} is a python-control {type(value).__name__}, which describes a linear system. If it is "
            "the real form of an antilinear plant, convert it with AntilinearSystem.from_statespace(sys). "
            "If its matrices are the A and B of x[k+1] = A conj(x[k]) + B conj(u[k]), use "
            "AntilinearSystem(sys.A, sys.B), and plant.to_statespace() to go back."
        )


def as_plant(plant: object) -> AntilinearSystem:
    if not isinstance(plant, AntilinearSystem):
        refuse_statespace("plant", plant)
        raise TypeError(f"plant must be an AntilinearSystem; got {describe(plant)}.")
    return plant
