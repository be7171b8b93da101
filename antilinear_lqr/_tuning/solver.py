"""SciPy's solvers on the `Program` of a round.

SLSQP (Kraft 1988) nears its constraints from outside, and a round ends before it has converged. So the most
promising iterate is then brought back within the limits. That *restoration* is SLSQP again with no objective,
whose steps are the shortest that meet the linearized constraints.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array
from .parameter_space import NoLoop
from .program import SHARE, Aim, Program, Violation
from .round import Round

# SLSQP stops at this gain in the objective. Its first steps, with no curvature yet, can gain as little as
# 1e-4 far from any optimum.
_TOLERANCE = 1e-6
# A target counts as reached when the objective is this near its least. The grids are not truer than that.
_REACHED = 1e-4
# The same for one that is only on the way to a goal. The iterations that would follow only even out the other
# figures, which the next round moves anyway.
_NEARLY_REACHED = 0.05
# A restoration takes one to three iterations. One that needs more than this has started too far out.
_RESTORING = 6

# An iterate is judged by its objective, plus the largest product of a violation and its price here. A slack
# that is too low for a smooth figure is no gain at all. The other violations cost little before a
# restoration, which removes them with little loss. After it, a miss of a hard limit would cost a mending.
_BEFORE_RESTORATION = Violation(hard=0.1, steep=0.1, smooth=1 + 2 * SHARE)
_IN_THE_END = Violation(hard=10.0, steep=0.3, smooth=1 + 2 * SHARE)
# While a count of samples is minimized, a funnel that is missed by this share is as good as met. A goal puts
# the deadline exactly on a sample, so there the least miss would cost one.
_STEEP_TOLERANCE = 0.005


class Trust(NamedTuple):
    """How far one round may go."""

    reach: float
    """The half width of the box."""
    fall: float
    """The most by which the logarithm of a soft figure is to fall."""
    iterations: int


class Solution(NamedTuple):
    steps: Array
    """Those of the best iterate."""
    promise: float
    """The fall in the logarithm of the worst soft figure at the most promising one."""


def solved(aim: Aim, start: Round, trust: Trust) -> Solution:
    with np.errstate(all="ignore"):
        program = Program(aim, start, trust.reach, trust.fall)
        run = _Run(program)

        is_on_the_way = bool(aim.soft) and aim.enough == 1 and program.lowest[-1] > 0
        target = program.gradient @ program.lowest + (_NEARLY_REACHED if is_on_the_way else _REACHED)
        run.iterate(program.first, program.gradient, trust.iterations, lambda: run.promising.merit < target)

        if aim.hard:
            run.restore(steep_tolerance=0.0 if aim.enough else _STEEP_TOLERANCE)

        promise = float(program.first[-1] - run.promising.variables[-1])
    return Solution(program.steps_at(run.best.variables), promise)


class _Iterate(NamedTuple):
    variables: Array
    objective: float
    violation: Violation
    merit: float = math.inf

    def priced(self, prices: Violation) -> _Iterate:
        return self._replace(merit=self.objective + np.multiply(prices, self.violation).max())


class _Run:
    """SLSQP on a program, with a record of the points that it has tried."""

    def __init__(self, program: Program) -> None:
        self._program = program
        start = _Iterate(program.first, math.inf, Violation(0.0, 0.0, 0.0))
        self.last = start
        self.promising = start
        """The best at the prices before a restoration."""
        self.best = start

    def iterate(self, first: Array, gradient: Array, iterations: int, is_done: Callable[[], bool]) -> None:
        """For the linear objective with this gradient."""
        from scipy.optimize import LinearConstraint, minimize

        program = self._program
        taken = 0

        def jacobian(variables: Array) -> Array:
            """It counts the iterations too. SciPy's versions differ by one in that, and so in the optimum."""
            nonlocal taken
            taken += not np.array_equal(variables, first)
            if taken == iterations or (taken and is_done()):
                raise _Done
            return program.jacobian(variables)

        pieces = {"type": "ineq", "fun": self._constraints, "jac": jacobian}
        # SLSQP keeps bounds only to rounding, and some versions of SciPy warn of that. So the box is a
        # constraint.
        box = LinearConstraint(np.eye(len(first)), program.lowest, program.highest)
        # A trial point may have no response at all, as with a pole on the grid. The best so far then stands.
        with contextlib.suppress(np.linalg.LinAlgError, NoLoop, _Done):
            minimize(
                lambda variables: gradient @ variables,
                first,
                jac=lambda _: gradient,
                constraints=[pieces, box],
                method="SLSQP",
                options={"maxiter": 2 * iterations, "ftol": _TOLERANCE},
            )

    def restore(self, steep_tolerance: float) -> None:
        def is_within_limits(iterate: _Iterate) -> bool:
            return not iterate.violation.hard and iterate.violation.steep <= steep_tolerance

        if not is_within_limits(self.promising):
            first = self.promising.variables
            self.iterate(first, np.zeros_like(first), _RESTORING, lambda: is_within_limits(self.last))

    def _constraints(self, variables: Array) -> Array:
        program = self._program
        values = program.constraints(variables)
        self.last = _Iterate(variables.copy(), program.gradient @ variables, program.violation(values))

        # After a failed subproblem SLSQP can try a point far outside the box.
        if (np.abs(variables - variables.clip(program.lowest, program.highest)) < _REACHED).all():
            self.promising = min(self.promising, self.last.priced(_BEFORE_RESTORATION), key=_merit)
            self.best = min(self.best, self.last.priced(_IN_THE_END), key=_merit)
        return values


def _merit(iterate: _Iterate) -> float:
    return iterate.merit


class _Done(Exception):
    """Ends SLSQP. Only its later versions take that from a callback."""


def first_order_gain(aim: Aim, start: Round, reach: float, expected: float) -> float:
    """How much lower the logarithm of the worst soft figure is within the box, in the linearized program.

    It is zero at a stationary point. A linear program finds it, so it does not rest on SLSQP. A funnel is far
    from linear in its deadline, so the pieces are linearized at the ``expected`` gain too.
    """
    from scipy.optimize import linprog

    size = start.frame.basis.shape[1]
    with np.errstate(all="ignore"):
        program = Program(aim, start, reach=1.0, fall=1.0)
        fall = np.where(np.arange(len(program.first)) < size, 0.0, expected)
        here, there = (np.nan_to_num(program.jacobian(at)) for at in (program.first, program.first - fall))
        room = np.r_[
            program.constraints(program.first), program.constraints(program.first - fall) + there @ fall
        ]

    def least(half_width: float) -> float:
        box = np.c_[program.lowest - program.first, program.highest - program.first]
        box[:size] = box[:size].clip(-half_width, half_width)
        found = linprog(np.eye(len(box))[-1], -np.vstack([here, there]), room.clip(0), bounds=box)
        return found.fun if found.success else math.nan

    return least(0) - least(reach)
