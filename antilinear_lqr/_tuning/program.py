"""One round of tuning: a smooth nonlinear program around the present controller.

Its variables are the ``x`` of a `Frame`, a slack ``t_i`` for each soft demand, and their bound
``t``::

    minimize  t + share * mean(t_i),    with    t_i <= t,
    each piece of a soft figure <= limit * exp(t_i),    each piece of a hard figure <= limit

The small share improves the corners that are not the worst. A box on ``x`` keeps the gains where the grids
hold.
"""

from __future__ import annotations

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
SHARE = 0.1
# Within a round a soft figure may rise by the exponential of this, so that a linearized step always has a
# solution.
_RISE = 3.0
# The value of a piece of a loop that has diverged. SLSQP's line search backs off from it, but not from NaN.
_DIVERGED = 1e3
# SLSQP's work grows with the constraints and the square of the variables. So in a large program, pieces that
# start far inside their limit are merged with their neighbours, and the soft demands of one figure share a
# slack.
_MANY_PIECES = 1000
_FAR_INSIDE = -0.3
_MERGED = 8
_OWN_SLACKS = 40
# A condition is idle while all its pieces are this far inside their limits. Its old slopes then do. They make
# SLSQP's path less steady, so they are used only where the grids of all corners hold more times than this.
_IDLE = -0.2
_MANY_TIMES = 1000


class Aim(NamedTuple):
    """What one round is for. With no demands at all, it is to make every loop stable."""

    soft: list[Demand]
    hard: list[Demand]
    enough: float = 1.0
    """The ratio to which the soft figures are to fall. At 0 they are to be as good as can be."""
    safety: float = 1e-3
    """A piece that the gains can move is kept this share inside its limit, for what the grids miss."""


class Violation(NamedTuple):
    """The largest excess over a limit of each kind, or 0."""

    hard: float
    steep: float
    """Of a soft count of samples, which a slack that is a little too low makes large."""
    smooth: float
    """Of the other soft figures."""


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

    @property
    def kind(self) -> str:
        if self.slacks is None:
            return "hard"
        return "steep" if self.condition.is_steep else "smooth"

    def excess(self, found: list[Responses], slacks: Array) -> Array:
        """By variant and row."""
        pieces = _pieces(self.condition, found, slacks)
        return np.maximum.reduceat(pieces.reshape(len(pieces), -1), self._starts, axis=1)


class _Point(NamedTuple):
    variables: Array
    idle: set[_Rows]


def _pieces(condition: Condition, found: list[Responses], slacks: Array) -> Array:
    own = np.zeros((1, 1)) if condition.slacks is None else slacks[condition.slacks, None]
    return np.fmin(np.concatenate([condition.excess(one, own) for one in found]), _DIVERGED)


class Program:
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
        self.gradient = np.r_[np.zeros(self._size), np.full(len(slacks), SHARE / len(slacks)), 1]

        least = [self._least(slack) for slack in self.first[self._size :]]
        self.lowest = np.r_[start.frame.lowest.clip(-reach), least]
        self.highest = np.r_[start.frame.highest.clip(max=reach), np.full(len(least), slacks.max() + _RISE)]

        times = sum(len(batch.corners) * batch.grid.time_count for batch in start.batches)
        self._may_idle = times > _MANY_TIMES
        self._last_point = _Point(self.first, set())
        self._slopes: dict[_Rows, Array] = {}
        self._first_jacobian = self._differences(found, slacks, idle=set())
        slopes = self._first_jacobian[:, : self._size]
        self._safety = np.minimum(aim.safety, 0.01 * np.abs(slopes).sum(axis=1)) - 1e-9
        self._kinds = self._kinds_of_rows()

    def steps_at(self, variables: Array) -> Array:
        return self._start.steps + self._start.frame.basis @ variables[: self._size]

    def constraints(self, variables: Array) -> Array:
        """SLSQP keeps these at zero or above."""
        slacks = variables[self._size : -1]
        try:
            found = self._responses(variables)
        except NoLoop:
            return np.full(len(self._safety), -_DIVERGED)
        pairs = zip(found, self._rows, strict=True)
        excesses = {rows: rows.excess(responses, slacks)[0] for responses, each in pairs for rows in each}

        idle = {rows for rows, excess in excesses.items() if self._may_idle and excess.max() < _IDLE}
        self._last_point = _Point(variables.copy(), idle)
        return -np.concatenate([*excesses.values(), slacks - variables[-1]]) - self._safety

    def violation(self, constraints: Array) -> Violation:
        """From the values of the constraints. Half of their safety may be used up."""
        excess = -constraints - self._safety / 2
        return Violation(*(excess[self._kinds == kind].max(initial=0) for kind in Violation._fields))

    def jacobian(self, variables: Array) -> Array:
        """Right after `constraints` at the same point, a condition that is idle keeps its old slopes."""
        if np.array_equal(variables, self.first):
            return self._first_jacobian
        last = self._last_point
        idle = last.idle if np.array_equal(variables, last.variables) else set()
        return self._differences(self._responses(variables, nudged=True), variables[self._size : -1], idle)

    def _responses(self, variables: Array, nudged: bool = False) -> list[list[Responses]]:
        steps = self.steps_at(variables)
        return [self._start.responses(batch, steps, nudged) for batch in self._start.batches]

    def _differences(self, found: list[list[Responses]], slacks: Array, idle: set[_Rows]) -> Array:
        for batch, responses, each in zip(self._start.batches, found, self._rows, strict=True):
            due = [rows for rows in each if rows not in idle]
            if due:
                self._slopes |= self._differences_of(batch, responses, due, slacks)

        blocks = [self._slopes[rows] for each in self._rows for rows in each]
        count = len(slacks)
        below_bound = np.hstack([np.zeros((count, self._size)), -np.eye(count), np.ones((count, 1))])
        return np.vstack([*blocks, below_bound])

    def _differences_of(
        self, batch: Batch, found: list[Responses], each: list[_Rows], slacks: Array
    ) -> dict[_Rows, Array]:
        """Their parts of the Jacobian."""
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
        return dict(zip(each, parts, strict=True))

    def _conditions(self, batch: Batch, present: Responses) -> list[Condition]:
        start, aim = self._start, self._aim
        if not aim.soft:
            return [on_stability(start, batch)]
        return [
            *on_demands(start, batch, present, aim.soft, self._slack_of, are_limits=aim.enough == 1),
            *on_demands(start, batch, present, aim.hard, None, are_limits=True),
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

    def _kinds_of_rows(self) -> Array:
        """For each, the field of `Violation` that it counts for. The bounds on the slacks come last."""
        kinds = [rows.kind for each in self._rows for rows in each for _ in range(rows.count)]
        return np.array(kinds + ["smooth"] * (len(self._safety) - len(kinds)))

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
