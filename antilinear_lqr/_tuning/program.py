"""One round of tuning: a smooth nonlinear program around the present controller, for SciPy's SLSQP.

Its variables are the ``x`` of a `Frame`, a slack ``t_i`` for each soft demand, and their bound
``t``::

    minimize  t + share * mean(t_i),    with    t_i <= t,
    each piece of a soft figure <= limit * exp(t_i),    each piece of a hard figure <= limit

The small share improves the corners that are not the worst. A box on ``x`` keeps the gains where the grids
hold.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._assessment.gridded import Responses
from .._numerics.linalg import Array
from .conditions import Condition, on_demands, on_slow_poles, on_stability
from .demands import Demand
from .parameter_space import NoLoop
from .round import NUDGE, Batch, Round

# The weight of the mean slack. With none the other corners drift, and with much more they cost the worst one.
_SHARE = 0.1
# SLSQP stops at this gain in the objective. The grids are not truer than that.
_TOLERANCE = 1e-4
# A piece that the gains can move is kept this share inside its limit, for what the grids miss.
_SAFETY = 1e-3
# Within a round a soft figure may rise by the exponential of this, so that a linearized step always has a
# solution.
_RISE = 3.0
# An iterate is judged by its objective, plus this times its largest violation. A small one is mended later.
_PENALTY = 0.3
# The value of a piece of a loop that has diverged. SLSQP's line search backs off from it, but not from NaN.
_DIVERGED = 1e3
# SLSQP's work grows with the constraints and the square of the variables. So in a large program, pieces that
# start far inside their limit are merged with their neighbours, and the soft demands of one figure share a
# slack.
_MANY_PIECES = 1000
_FAR_INSIDE = -0.3
_MERGED = 8
_OWN_SLACKS = 40


# A target that is only on the way to a goal counts as reached when the objective is this near its least. The
# iterations that would follow only even out the other figures, which the next round moves anyway.
_REACHED = 0.05


class _Done(Exception):
    """Ends SLSQP. Only its later versions take that from a callback."""


class Aim(NamedTuple):
    """What one round is for. With no demands at all, it is to make every loop stable."""

    soft: list[Demand]
    hard: list[Demand]
    enough: float = 1.0
    """The ratio to which the soft figures are to fall. At 0 they are to be as good as can be."""


class Trust(NamedTuple):
    """How far one round may go."""

    reach: float
    """The half width of the box."""
    fall: float
    """The most by which the logarithm of a soft figure is to fall."""
    iterations: int


def solved(aim: Aim, start: Round, trust: Trust) -> Array:
    """The steps of the best iterate."""
    from scipy.optimize import LinearConstraint, minimize

    with np.errstate(all="ignore"):
        program = _Program(aim, start, trust.reach, trust.fall)

    # SLSQP keeps bounds only to rounding, and some versions of SciPy warn of that. So the box is a
    # constraint.
    box = LinearConstraint(np.eye(len(program.first)), program.lowest, program.highest)
    taken = 0

    def jacobian(variables: Array) -> Array:
        """It counts the iterations too. Versions of SciPy differ by one in that, and so in the optimum."""
        nonlocal taken
        taken += not np.array_equal(variables, program.first)
        if taken == trust.iterations or (taken and program.is_good_enough):
            raise _Done
        return program.jacobian(variables)

    pieces = {"type": "ineq", "fun": program.constraints, "jac": jacobian}
    # A trial point may have no response at all, as with a pole on the grid. The best so far then stands.
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, NoLoop, _Done):
        minimize(
            program.objective,
            program.first,
            jac=lambda _: program.gradient,
            constraints=[pieces, box],
            method="SLSQP",
            options={"maxiter": 2 * trust.iterations, "ftol": _TOLERANCE},
        )
    return program.steps_at(program.best)


def first_order_gain(aim: Aim, start: Round, reach: float, expected: float) -> float:
    """How much lower the logarithm of the worst soft figure is within the box, in the linearized program.

    It is zero at a stationary point. A linear program finds it, so it does not rest on SLSQP. A funnel is far
    from linear in its deadline, so the pieces are linearized at the ``expected`` gain too.
    """
    from scipy.optimize import linprog

    size = start.frame.basis.shape[1]
    with np.errstate(all="ignore"):
        program = _Program(aim, start, reach=1.0, fall=1.0)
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


class _Rows:
    """The rows of the program that a condition makes. Each is the largest of some pieces of one corner."""

    def __init__(self, condition: Condition, is_start: Array) -> None:
        """``is_start`` says, by place and piece, where a row begins."""
        self.condition = condition
        self._starts = np.flatnonzero(is_start)
        owners = self._starts // is_start.shape[1]
        self.count = len(owners)
        self.places = condition.places[owners]
        """For each row, its corner within the batch."""
        self.slacks = None if condition.slacks is None else condition.slacks[owners]

    def excess(self, found: list[Responses], slacks: Array) -> Array:
        """By variant and row."""
        pieces = _pieces(self.condition, found, slacks)
        return np.maximum.reduceat(pieces.reshape(len(pieces), -1), self._starts, axis=1)


def _pieces(condition: Condition, found: list[Responses], slacks: Array) -> Array:
    own = np.zeros((1, 1)) if condition.slacks is None else slacks[condition.slacks, None]
    return np.fmin(np.concatenate([condition.excess(one, own) for one in found]), _DIVERGED)


class _Program:
    def __init__(self, aim: Aim, start: Round, reach: float, fall: float) -> None:
        self._aim = aim
        self._start = start
        self._fall = fall
        self._size = start.frame.basis.shape[1]

        found = [start.responses(batch, start.steps, nudged=True) for batch in start.batches]
        self._slack_of = _slack_indices(aim.soft)
        slacks = self._first_slacks(found)
        self._rows = self._rows_of_batches(found, slacks)

        self.first = np.r_[np.zeros(self._size), slacks, slacks.max()]
        self.gradient = np.r_[np.zeros(self._size), np.full(len(slacks), _SHARE / len(slacks)), 1]

        least = [self._least(slack) for slack in self.first[self._size :]]
        self.lowest = np.r_[start.frame.lowest.clip(-reach), least]
        self.highest = np.r_[start.frame.highest.clip(max=reach), np.full(len(least), slacks.max() + _RISE)]

        self._first_jacobian = self._differences(found, slacks)
        slopes = self._first_jacobian[:, : self._size]
        self._safety = np.minimum(_SAFETY, 0.01 * np.abs(slopes).sum(axis=1)) - 1e-9
        self._penalties = self._penalties_of_rows()
        self.best = self.first
        self._least_merit = math.inf

    @property
    def is_good_enough(self) -> bool:
        """Whether `best` has nearly reached a target that is only on the way to the goals."""
        is_on_the_way = bool(self._aim.soft) and self._aim.enough == 1 and self.lowest[-1] > 0
        return is_on_the_way and self._least_merit < self.objective(self.lowest) + _REACHED

    def steps_at(self, variables: Array) -> Array:
        return self._start.steps + self._start.frame.basis @ variables[: self._size]

    def objective(self, variables: Array) -> float:
        return float(self.gradient @ variables)

    def constraints(self, variables: Array) -> Array:
        """SLSQP keeps these at zero or above."""
        slacks = variables[self._size : -1]
        try:
            found = self._responses(variables)
        except NoLoop:
            return np.full(len(self._safety), -_DIVERGED)
        pairs = zip(found, self._rows, strict=True)
        excesses = [rows.excess(responses, slacks)[0] for responses, each in pairs for rows in each]
        values = -np.concatenate([*excesses, slacks - variables[-1]]) - self._safety

        merit = self.objective(variables) + max(0, -(self._penalties * (values + self._safety / 2)).min())
        # After a failed subproblem SLSQP can try a point far outside the box.
        is_inside = (np.abs(variables - variables.clip(self.lowest, self.highest)) < _TOLERANCE).all()
        if is_inside and merit < self._least_merit:
            self._least_merit = merit
            self.best = variables.copy()
        return values

    def jacobian(self, variables: Array) -> Array:
        if np.array_equal(variables, self.first):
            return self._first_jacobian
        return self._differences(self._responses(variables, nudged=True), variables[self._size : -1])

    def _responses(self, variables: Array, nudged: bool = False) -> list[list[Responses]]:
        steps = self.steps_at(variables)
        return [self._start.responses(batch, steps, nudged) for batch in self._start.batches]

    def _differences(self, found: list[list[Responses]], slacks: Array) -> Array:
        blocks = [
            self._differences_of(batch, responses, rows, slacks)
            for batch, responses, rows in zip(self._start.batches, found, self._rows, strict=True)
        ]
        count = len(slacks)
        below_bound = np.hstack([np.zeros((count, self._size)), -np.eye(count), np.ones((count, 1))])
        return np.vstack([*blocks, below_bound])

    def _differences_of(
        self, batch: Batch, found: list[Responses], each: list[_Rows], slacks: Array
    ) -> Array:
        """The batch's rows of the Jacobian."""
        excesses = [rows.excess(found, slacks) for rows in each]
        by_variant = np.hstack([excess[0] - excess[1:] for excess in excesses]).T / NUDGE
        places = np.concatenate([rows.places for rows in each])

        block = np.zeros((len(places), len(self.first)))
        for place, chain in enumerate(batch.chains):
            block[places == place, : self._size] = by_variant[places == place] @ chain

        parts = np.split(block, np.cumsum([rows.count for rows in each[:-1]], dtype=int))
        for rows, excess, part in zip(each, excesses, parts, strict=True):
            if rows.slacks is not None:
                loosened = rows.excess(found[:1], slacks + NUDGE)
                part[np.arange(rows.count), self._size + rows.slacks] = (excess[0] - loosened[0]) / NUDGE
        return block

    def _conditions(self, batch: Batch, present: Responses) -> list[Condition]:
        start, aim = self._start, self._aim
        if not aim.soft:
            return [on_stability(start, batch)]
        return [
            *on_demands(start, batch, present, aim.soft, self._slack_of),
            *on_demands(start, batch, present, aim.hard, None),
            on_slow_poles(start, batch),
        ]

    def _rows_of_batches(self, found: list[list[Responses]], slacks: Array) -> list[list[_Rows]]:
        batches = self._start.batches
        first = [
            [(one, _pieces(one, responses[:1], slacks)[0]) for one in self._conditions(batch, responses[0])]
            for batch, responses in zip(batches, found, strict=True)
        ]
        is_large = sum(np.isfinite(pieces).sum() for each in first for _, pieces in each) > _MANY_PIECES
        return [
            [_Rows(condition, _row_starts(pieces, is_large)) for condition, pieces in each] for each in first
        ]

    def _penalties_of_rows(self) -> Array:
        """A slack that is too low for its own figure is no gain. The funnel is steep enough by itself."""
        every = [rows for each in self._rows for rows in each]
        is_own = [rows.slacks is not None and not rows.condition.is_steep for rows in every]
        by_row = np.repeat(is_own, [rows.count for rows in every])
        return np.where(np.pad(by_row, (0, len(self._safety) - len(by_row))), 1 + 2 * _SHARE, _PENALTY)

    def _first_slacks(self, found: list[list[Responses]]) -> Array:
        start = self._start
        if not self._aim.soft:
            return np.ones(len(start.models))

        where = {
            corner: (responses[0], place)
            for batch, responses in zip(start.batches, found, strict=True)
            for place, corner in enumerate(batch.corners)
        }
        slacks = np.full(self._slack_of.max() + 1, -math.inf)
        for demand, i in zip(self._aim.soft, self._slack_of, strict=True):
            ratio = demand.ratio(start.verdicts)
            if demand.figure.is_whole and demand.figure.pieces is not None:
                present, place = where[demand.corner]
                on_grid = present.remembered(demand.figure.pieces)[0, place].max()
                ratio = 1 + (on_grid - demand.limit) / demand.unit
            slacks[i] = max(slacks[i], math.log(max(ratio, self._aim.enough or 1e-9)))
        return slacks

    def _least(self, slack: float) -> float:
        """How far it may fall in this round. That of a pole may mirror it in the unit circle."""
        if not self._aim.soft:
            return -slack
        return max(slack - self._fall, math.log(self._aim.enough) if self._aim.enough else -math.inf)


def _slack_indices(soft: list[Demand]) -> Array:
    if len(soft) <= _OWN_SLACKS:
        return np.arange(len(soft))
    figures = list(dict.fromkeys(demand.figure for demand in soft))
    return np.array([figures.index(demand.figure) for demand in soft])


def _row_starts(pieces: Array, merging: bool) -> Array:
    """By place and piece. A piece that is minus infinity is one that this corner lacks."""
    index = np.arange(pieces.shape[1])
    is_start = pieces > -math.inf
    if merging:
        is_near = pieces > _FAR_INSIDE
        is_start &= is_near | np.roll(is_near, 1, axis=1) | (index % _MERGED == 0)
    return is_start | (index == 0)
