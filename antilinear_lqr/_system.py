"""The antilinear plant."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _modes
from ._checks import as_matrix, as_nonnegative, as_numbers, as_square, describe
from ._linalg import Array, frozen
from ._stein import solve_conjugate_stein

if TYPE_CHECKING:
    from control import StateSpace
    from matplotlib.axes import Axes

Names = Iterable[str] | str | int | None


class AntilinearSystem:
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
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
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
            zero = D is None or (isinstance(D, int | float) and D == 0)
            D = np.zeros((p, m)) if zero else as_matrix("D", D, p, m)
        elif D is not None:
            raise ValueError("D needs C: without C the output is the state, y = x. Got D and no C.")
        self.__setstate__(
            {
                "A": A,
                "B": B,
                "C": C,
                "D": D,
                "dt": _sampling_period(dt),
                "name": None if name is None else _label("name", name),
                "_states": _labels("states", states, n),
                "_inputs": _labels("inputs", inputs, m),
                "_outputs": _labels("outputs", outputs, p),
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

    def poles(self) -> Array:
        """The 2n poles ``+-sqrt(eig(conj(A) A))``. The eigenvalues of ``A`` itself say nothing."""
        return _modes.poles(self.A)

    def spectral_radius(self) -> float:
        """The largest modulus of a pole: the factor by which the free response shrinks each step."""
        return _modes.spectral_radius(self.A)

    def is_stable(self) -> bool:
        """Whether every pole is inside the unit circle by more than rounding (1e-13)."""
        return self.spectral_radius() < 1 - _modes.ON_CIRCLE

    def is_controllable(self) -> bool:
        """Whether the inputs can steer the state anywhere. A coupling at rounding level counts as none."""
        return _modes.uncontrollable_mode(self.A, self.B) is None

    def is_stabilizable(self) -> bool:
        """Whether the inputs reach every mode that is not stable."""
        return _modes.uncontrollable_mode(self.A, self.B, 1 - _modes.ON_CIRCLE) is None

    def is_observable(self) -> bool:
        """Whether the outputs determine the state."""
        return self.C is None or _modes.uncontrollable_mode(self.A.T, self.C.T) is None

    def is_detectable(self) -> bool:
        """Whether the outputs show every mode that is not stable."""
        return self.C is None or _modes.uncontrollable_mode(self.A.T, self.C.T, 1 - _modes.ON_CIRCLE) is None

    def controllability_gramian(self) -> Array:
        """``W = A conj(W) A^H + B B^H``. The least input energy that reaches ``x`` is ``x^H W^-1 x``."""
        return self._gramian(self.A.conj().T, self.B.conj().T)

    def observability_gramian(self) -> Array:
        """The ``W`` for which the output energy of the free response from ``x0`` is ``x0^H W x0``."""
        return self._gramian(self.A.conj(), np.eye(self.nstates) if self.C is None else self.C.conj())

    def _gramian(self, A: Array, C: Array) -> Array:
        if not self.is_stable():
            raise ValueError(
                f"A Gramian needs a stable plant; this one has spectral radius {self.spectral_radius():.6g}."
            )
        W = C.conj().T @ C
        return solve_conjugate_stein(A, (W + W.conj().T) / 2)

    def to_statespace(self, *, full_state: bool = False) -> StateSpace:
        """The real ``control.StateSpace`` of twice the size: real parts first, imaginary parts after.

        A signal ``v`` becomes ``v_re`` and ``v_im``, and ``x[0]`` becomes ``x_re[0]`` and ``x_im[0]``.
        With ``full_state``, the outputs are the states, as state feedback needs, whatever ``C`` is.
        """
        from ._bridge import plant_to_statespace

        return plant_to_statespace(self, full_state)

    @classmethod
    def from_statespace(cls, ss: StateSpace) -> AntilinearSystem:
        """The inverse of `to_statespace`. Raises ValueError, naming the matrix, for any other model."""
        from ._bridge import plant_arguments

        return cls(**plant_arguments(ss))

    def plot_poles(self, ax: Axes | None = None) -> Axes:
        """Draw the poles and the unit circle. Returns the axes."""
        from ._plotting import plot_poles

        return plot_poles(self.poles(), None, ax)


def _sampling_period(dt: Any) -> float | bool:
    if dt is True or dt is np.True_:
        return True
    if dt is None or not as_numbers("dt", dt).any():
        raise ValueError(
            f"dt must be True or a positive sampling period; got {dt!r}. Continuous time is not supported."
        )
    return as_nonnegative("dt", dt)


def _label(name: str, label: object) -> str:
    if not isinstance(label, str):
        raise TypeError(f"{name} must be text; got {describe(label)}.")
    if not label or "." in label:
        raise ValueError(
            f"{name} must not be empty or hold a dot, which python-control reserves; got {label!r}."
        )
    return str(label)


def _labels(name: str, labels: Names, count: int) -> tuple[str, ...] | None:
    if labels is None or (isinstance(labels, int) and labels == count):
        return None
    if isinstance(labels, str):
        labels = [labels]
    if not isinstance(labels, Iterable):
        kind = ValueError if isinstance(labels, int) else TypeError
        raise kind(f"{name} must be a list of {count} names; got {describe(labels)}.")
    found = tuple(_label(f"each name in {name}", label) for label in labels)
    if len(found) != count or len(set(found)) != count:
        raise ValueError(f"{name} must be a list of {count} different names; got {describe(list(found))}.")
    return found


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
