"""Diagonal scaling of the equation by powers of two (Parlett and Reinsch 1969).

With ``x = D x_s`` and ``u = E u_s``, the data become ``D^-1 A D``, ``D^-1 B E``, ``D H D``, ``E R E`` and
``D S E``, and the solution ``D X D``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.balancing import balancing_scales, max_plus_exponents
from .._numerics.linalg import Array, norm, power_of_two, ratio
from .._numerics.multiword import Multiword
from .equation import Equation

# Units that differ by less than this do no harm, and are left alone.
SPREAD = 32.0
# A common factor within this leaves squares inside the range of single precision.
_RANGE = 2.0**40
# The root of a cost counts as at least this share of that of its terms, and as _LEAST_SCALE of the largest,
# whose square must not underflow.
_CANCELLED = 2.0**-10
_LEAST_SCALE = 2.0**-400


class Scaling(NamedTuple):
    """Each of the user's states and inputs is its factor here times the solver's. None means all ones."""

    states: Array | None = None
    inputs: Array | None = None
    uniform: bool = True
    """Whether all states have the same factor, so that relative errors are the same in both units."""

    def equation(self, eq: Equation) -> Equation:
        d = self.states
        e = self.inputs
        if d is None or e is None:
            return eq
        rows = d[:, None]
        S = None if eq.S is None else eq.S * rows * e
        scaled = Equation.of(eq.A * (d / rows), eq.B * (e / rows), eq.H * rows * d, eq.R * e[:, None] * e, S)

        def exact() -> tuple[Multiword, Multiword | None]:
            H, cross = eq.exact()
            return H.map(self.to_solver), cross and cross.map(lambda M: M * rows * e)

        return scaled._replace(exact=eq.exact and exact)

    def to_solver(self, X: Array) -> Array:
        if self.states is None:
            return X
        return X * self.states[:, None] * self.states

    def to_user(self, X: Array) -> Array:
        if self.states is None:
            return X
        return X / self.states[:, None] / self.states

    def gain_to_user(self, F: Array) -> Array:
        if self.states is None or self.inputs is None:
            return F
        return F * (self.inputs[:, None] / self.states)

    def then(self, states: Array, inputs: int) -> Scaling:
        """This scaling, followed by one of the states alone."""
        if self.states is None:
            return Scaling(states, np.ones(inputs), False)
        return Scaling(self.states * states, self.inputs, False)

    def direction_to_user(self, w: Array) -> Array:
        if self.states is None:
            return w
        return w * (self.states[w != 0].min() / self.states)

    def relative(self, D: Array, X: Array) -> float:
        """``|D| / |X|`` in the solver's units, in which they are given, or in the user's if larger."""
        error = ratio(norm(D), norm(X))
        if self.uniform:
            return error
        return max(error, ratio(norm(self.to_user(D)), norm(self.to_user(X))))


def balance(eq: Equation, terminal: Array | None = None) -> Scaling:
    """Give each input a weight near 1, and balance ``A`` bordered by ``B`` and ``H^1/2``."""
    abs_B = np.abs(eq.B)
    output_norms = np.sqrt(np.abs(eq.H.diagonal()))
    if terminal is not None and not output_norms.any():
        output_norms = np.sqrt(np.abs(terminal.diagonal()))

    input_weight = (abs_B * output_norms[:, None]).max(axis=0) + np.sqrt(np.abs(eq.R.diagonal()))
    inputs = 1 / power_of_two(input_weight)
    input_norms = (abs_B * inputs).max(axis=1)
    max_input = float(input_norms.max())
    max_output = float(output_norms.max())
    if not max_input + max_output < np.inf:
        return Scaling()

    if max_input and max_output:
        common = max_input**0.5 / max_output**0.5
    else:
        common = max_input or 1 / (max_output or 1.0)

    states = balancing_scales(eq.A, input_norms / common, output_norms * common)
    d = states.tolist()
    e = inputs.tolist()
    uniform = max(d) <= SPREAD * min(d)
    if uniform and max(e) <= SPREAD * min(e) and 1 / _RANGE < common < _RANGE:
        return Scaling()

    if uniform:
        states = np.ones_like(states)
    return Scaling(states * power_of_two(np.array(common)), inputs, uniform)


def solution_scales(eq: Equation, X: Array) -> Array | None:
    """Powers of two that bring the diagonal of ``X`` near 1; None if it is even enough as it is.

    An error that is small beside the norm of ``X`` can be all of the cost of one state. A cost that is zero,
    or has cancelled, is measured against a share of its terms.
    """
    own = np.sqrt(np.abs(X.diagonal()))
    if not own.max() > SPREAD * own.min():
        return None

    terms, weighted = max_plus_exponents(eq.A.T, np.maximum(own, np.sqrt(np.abs(eq.H.diagonal()))), 1.0)
    sizes = np.where(weighted, np.maximum(own, np.ldexp(_CANCELLED, terms)), own.max())
    if not sizes.max() > SPREAD * sizes.min():
        return None
    return 1 / power_of_two(np.maximum(sizes, _LEAST_SCALE * sizes.max()))
