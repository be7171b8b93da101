"""The rounds of tuning. Each is judged by the exact figures, and the next starts from grids that fit it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._assessment.assess import verdicts_of
from .._assessment.corners import Corner
from .._assessment.figure import ROUNDING
from .._assessment.figures import SPECTRAL_RADIUS, TIME_CONSTANT
from .._assessment.specification import Specification
from .._assessment.verdict import Verdict
from .._numerics.linalg import Array
from .demands import Demand, Rank, are_met, finite
from .job import Job
from .program import Aim
from .round import Round
from .solver import Trust, first_order_gain, solved
from .space import Space

MOST_ROUNDS = 40
# A stage ends after so many rounds in a row that gain less than this share. One such round often fails only
# because its box was too large.
_PATIENCE = 2
_GAIN = 1e-2
# It ends at once after a round with a modest target that gains less than this.
_NO_GAIN = 1e-3
# A task with at most so many demands has cheap rounds, and gets twice the patience.
_FEW = 20
# The half width of a round's box, in the variables of its frame, and the factor on it after a round that
# fails. In a wider box the loop moves away from the grids that were made for it.
_REACH = 2.5
_SHRINK = 0.3
# In its first round the logarithm of a soft figure may fall by this. SLSQP converges in a few iterations to a
# target that it can reach, and crawls towards one that it cannot. So it is a trust region of its own.
_FALL = 0.25
# It is doubled after a round that gains this share of it, and else it shrinks.
_NEAR_TARGET = 2 / 3
# The first fall on the way to the goals. They are often many times away, and mostly within reach.
_FALL_TO_GOALS = 1.0
# Those of SLSQP in a full box. After more, new grids are worth more than further steps on the old ones.
_ITERATIONS = 20
# The ratio that stands for a figure that is not finite, so that a mean of ratios stays a number.
_FAR = 1e30
# What the soft figures may give up, at each try to get back within the hard limits. A small miss needs only
# the first. Giving the last at once would undo the round, and with less a large miss is never mended.
_LEEWAYS = (1.01, 1.05, 1.3)
_MENDING = Trust(_SHRINK * _REACH, math.inf, _ITERATIONS // 2)
# The safety while a count of samples is minimized. It seldom costs a sample, and it spares most of the
# mending, above all between the corners of a schedule.
_SAFETY_FOR_COUNT = 8e-3
# How far it moves away from an unstable loop that no slope leads out of.
_SHAKE = 0.1
# A point is not stationary if a box this small promises such a gain, to first order.
_SMALL_BOX = 0.05
_PROMISE = 0.03
# A count of samples is far rougher: where a longer search gains one in twenty, it promises 15%.
_PROMISE_OF_SAMPLES = 0.2


class Candidate(NamedTuple):
    steps: Array
    corners: list[Corner]
    """Under its controller."""
    verdicts: list[Verdict]


class Search:
    def __init__(self, space: Space, job: Job) -> None:
        self._space = space
        self._last_round: tuple[Candidate, Round] | None = None
        self.job = job
        start = self.judged(np.zeros(space.size))
        assert start is not None
        self._accept(start)
        self._rounds_left = MOST_ROUNDS
        self.is_short = False
        """Whether it has stopped where the objective could still fall."""

    def rounds(self) -> Iterator[None]:
        """It pauses after each round.

        The stages are the fields of `Rank`, each with the earlier ones held.
        """
        self._rounds_left = MOST_ROUNDS
        self.is_short = False
        if not self._space.size:
            return

        yield from self._stage(Aim([], []))
        if self.rank(self.best).radius:
            return
        task = self.job.task
        yield from self._stage(Aim(task.kept, []))
        if not are_met(task.kept, self.best.verdicts):
            return

        # The shape is given up only if the goals are out of reach with it.
        yield from self._stage(Aim(task.goals, task.kept + self._as_it_stands(task.shape)))
        if task.shape:
            yield from self._stage(Aim(task.goals, task.kept))
        goals = _workable(task.goals, self.best.verdicts)
        if not are_met(goals, self.best.verdicts):
            return
        yield from self._stage(Aim(task.shape, task.kept + goals))

        hard = task.kept + self._as_it_stands(task.shape) + ([] if task.objective is task.goals else goals)
        aim = self._for_objective(hard)
        yield from self._stage(aim)
        yield from self._in_small_boxes(aim)

    def widen(self, specification: Specification, verdicts: list[Verdict]) -> None:
        """Go on with more corners. The misses on them are mended with the least loss of the objective.

        The specification's corners are under the best controller, and the verdicts are theirs.
        """
        reached = self.rank(self.best).objective
        self.job = replace(self.job, specification=specification)
        self._accept(Candidate(self.best.steps, specification.corners, verdicts))
        if self.rank(self.best).radius:  # an unstable loop has no figures to mend
            return

        # A tiny step is often enough, and then the new corners need be no worse than the worst of the old.
        task = self.job.task
        limits = task.kept + task.goals + task.shape
        aim = self._for_objective(limits)
        as_before = [demand.scaled(reached) for demand in task.objective if 0 < reached < math.inf]
        found = self._moved_within(self.best, _workable(limits + as_before, verdicts), aim.safety)
        self._accept(min(self.best, found, key=self.rank))

        self._accept(min(self.best, self._mended(self.best, aim), key=self.rank))

    def rank(self, candidate: Candidate) -> Rank:
        return self.job.task.rank(candidate.verdicts)

    def judged(self, steps: Array) -> Candidate | None:
        table = self._space.table(steps)
        if table is None:
            return None
        corners = [corner.under(table) for corner in self.job.corners]
        return Candidate(steps, corners, verdicts_of(corners, self.job.figures, self.job.band, quietly=True))

    def _accept(self, candidate: Candidate) -> None:
        self.best = candidate
        self.job = self.job.based_on(candidate.verdicts)

    def _for_objective(self, hard: list[Demand]) -> Aim:
        task = self.job.task
        aim = Aim(task.objective, hard, task.enough)
        is_count = not task.enough and any(demand.figure.is_whole for demand in task.objective)
        return aim._replace(safety=_SAFETY_FOR_COUNT) if is_count else aim

    def _as_it_stands(self, demands: list[Demand]) -> list[Demand]:
        """Those that are missed are held where they are."""
        verdicts = self.best.verdicts
        return [one.scaled(max(one.ratio(verdicts), 1)) for one in finite(demands, verdicts)]

    def _stage(self, whole: Aim, reach: float = _REACH) -> Iterator[None]:
        is_cheap = len(whole.soft + whole.hard) <= _FEW
        is_for_goals = whole.enough == 1
        patience = 2 * _PATIENCE if is_cheap or is_for_goals else _PATIENCE
        trust = Trust(reach, min(_FALL_TO_GOALS if is_for_goals else _FALL, reach), _ITERATIONS)
        idle = 0
        while idle < patience and self._rounds_left and not self._is_reached(whole, self.best):
            self._rounds_left -= 1
            best = self.best
            aim = whole._replace(soft=_workable(whole.soft, best.verdicts))
            found, promise = self._one_round(aim, trust)

            is_allowed = not aim.hard or (not self.rank(found).radius and are_met(aim.hard, found.verdicts))
            is_better = is_allowed and self.rank(found) < self.rank(best)
            progress = self._progress(aim, found, best) if is_better else 0.0
            if is_better:
                self._accept(found)

            idle = 0 if progress >= _GAIN else idle + 1
            has_moved = is_allowed and found is not best
            is_in_vain = progress < _NO_GAIN and trust.fall <= _FALL  # though its target was modest
            is_hopeless = idle > 0 and promise < 0  # a funnel that is missed even at the present count
            if has_moved and (is_in_vain or is_hopeless) and not (is_cheap or is_for_goals):
                idle = patience
            trust = _next_trust(trust, progress, is_cheap)

            least_fall = self._one_sample(aim)
            if trust.fall < least_fall:
                trust = trust._replace(fall=least_fall)
                if not is_for_goals and (idle or not is_cheap):
                    idle = patience  # the last sample is seldom worth a round
            yield

    def _in_small_boxes(self, aim: Aim) -> Iterator[None]:
        """A stage's boxes can be too large. These go on while a small step promises a gain, and they gain."""
        is_gaining = True
        while self._could_fall(aim):
            if not is_gaining:
                self.is_short = True
                return
            before = self.best
            yield from self._stage(aim, _SHRINK**2 * _REACH)
            is_gaining = self._progress(aim, self.best, before) >= _PROMISE

    def _one_sample(self, aim: Aim) -> float:
        """If the worst soft figure is a count of samples, the least fall that can lower it. Otherwise 0."""
        verdicts = self.best.verdicts
        worst = max(aim.soft, key=lambda demand: demand.ratio(verdicts), default=None)
        if worst is None or not worst.figure.is_whole:
            return 0.0
        count = worst.value(verdicts)
        return -math.log1p(-1 / count) if count > 1 else _REACH

    def _one_round(self, aim: Aim, trust: Trust) -> tuple[Candidate, float]:
        """What it has found, and the `Solution.promise` of its program."""
        solution = solved(aim, self._round_at(self.best), trust)
        found = self._at(solution.steps, self.best)
        return self._followed_up(found, aim, trust), solution.promise

    def _followed_up(self, found: Candidate, aim: Aim, trust: Trust) -> Candidate:
        best = self.best
        if not aim.soft and self._progress(aim, found, best) <= 0 and self.rank(found).radius:
            return self._moved(self._shaken(best), aim, trust)
        again = aim._replace(soft=[] if self.rank(found).radius else _workable(aim.soft, found.verdicts))
        if aim.enough == 1 and again.soft and self._progress(aim, found, best) < 0:
            # A sharp peak has slipped between the points of its grid. The new grid holds it.
            found = self._moved(found, again, trust._replace(reach=_SHRINK * trust.reach))
        return self._mended(found, aim) if self._progress(aim, found, best) > 0 else found

    def _shaken(self, start: Candidate) -> Candidate:
        """A little way off. A repeated pole, as of a double integrator, has no slope to follow."""
        basis = self._round_at(start).frame.basis
        moves = np.random.default_rng(self._rounds_left).uniform(-_SHAKE, _SHAKE, basis.shape[1])
        return self.judged(start.steps + basis @ moves) or start

    def _round_at(self, start: Candidate) -> Round:
        """After a round that has failed, the next has the same."""
        if self._last_round is None or self._last_round[0] is not start:
            models = self._space.models(self.job, start.corners, start.steps)
            self._last_round = start, Round(self._space, models, start.verdicts, start.steps)
        return self._last_round[1]

    def _moved(self, start: Candidate, aim: Aim, trust: Trust) -> Candidate:
        return self._at(solved(aim, self._round_at(start), trust).steps, start)

    def _at(self, steps: Array, start: Candidate) -> Candidate:
        """The start, if the steps are its own or give no controller."""
        if np.array_equal(steps, start.steps):
            return start
        return self.judged(steps) or start

    def _mended(self, found: Candidate, aim: Aim) -> Candidate:
        """Back within the hard limits, which SLSQP nears from outside, and which a grid can miss.

        The new grids hold what was missed. The soft figures may give up more of their gain at each try.
        """
        for leeway in _LEEWAYS:
            verdicts = found.verdicts
            hard = _workable(aim.hard, verdicts)
            if self.rank(found).radius or are_met(hard, verdicts):
                break
            found = self._moved_within(found, hard + _relaxed(aim, verdicts, leeway), aim.safety)
        return found

    def _moved_within(self, start: Candidate, limits: list[Demand], safety: float) -> Candidate:
        return self._moved(start, Aim(limits, [], safety=safety), _MENDING)

    def _is_reached(self, aim: Aim, candidate: Candidate) -> bool:
        if self.rank(candidate).radius:
            return False
        soft = _workable(aim.soft, candidate.verdicts)
        return all(demand.ratio(candidate.verdicts) <= aim.enough + ROUNDING for demand in soft)

    def _could_fall(self, aim: Aim) -> bool:
        if self._is_reached(aim, self.best):
            return False
        verdicts = self.best.verdicts
        aim = aim._replace(soft=_workable(aim.soft, verdicts))
        worst = max(aim.soft, key=lambda demand: demand.ratio(verdicts))
        if worst.figure in (SPECTRAL_RADIUS, TIME_CONSTANT):
            return not self._rounds_left  # at their optimum poles coincide, and have no derivative
        needed = _PROMISE
        if worst.figure.is_whole:
            needed = max(_PROMISE_OF_SAMPLES, 1 / max(worst.value(verdicts), ROUNDING))
        return first_order_gain(aim, self._round_at(self.best), _SMALL_BOX, needed) > needed

    def _progress(self, aim: Aim, found: Candidate, best: Candidate) -> float:
        """The share by which a round has lowered the worst ratio, and a little of the others."""
        before, after = self.rank(best).radius, self.rank(found).radius
        if before:
            return 1 - (after - 1) / max(before - 1, 1e-12)
        if after:
            return -math.inf

        def measure(candidate: Candidate) -> float:
            ratios = np.array([demand.ratio(candidate.verdicts) for demand in aim.soft])
            ratios = np.nan_to_num(ratios, nan=_FAR, posinf=_FAR).clip(aim.enough)
            return float(ratios.max() + 0.1 * ratios.mean())

        gain = measure(best) - measure(found)
        if aim.enough == 1:  # near a goal, a tenth of what is left counts as much as a hundredth of the whole
            return gain / min(measure(best), 10 * max(measure(best) - 1.1, ROUNDING))
        return gain / measure(best)


def _relaxed(aim: Aim, verdicts: list[Verdict], leeway: float) -> list[Demand]:
    """Limits that let the soft figures rise by this factor, from where they stand."""
    relaxed = []
    for demand in finite(aim.soft, verdicts):
        # The least leeway would cost a count a whole sample, so at first it gets none.
        factor = 1 if demand.figure.is_whole and leeway == _LEEWAYS[0] else leeway
        ratio = max(factor * demand.ratio(verdicts), aim.enough)
        if ratio > 0:
            relaxed.append(demand.scaled(ratio))
    return relaxed


def _next_trust(trust: Trust, progress: float, is_cheap: bool) -> Trust:
    has_gained = progress >= _GAIN
    reach = min(_REACH, trust.reach / _SHRINK) if has_gained else trust.reach * _SHRINK
    is_near_target = has_gained and progress > -_NEAR_TARGET * math.expm1(-trust.fall)
    fall = min(2 * trust.fall, _REACH) if is_near_target else 0.4 * trust.fall
    return Trust(reach, fall, _ITERATIONS if reach == _REACH or is_cheap else _ITERATIONS // 2)


def _workable(demands: list[Demand], verdicts: list[Verdict]) -> list[Demand]:
    """An infinite area, or a figure that does not apply, is a matter of structure. A rise may yet come."""
    values = [demand.value(verdicts) for demand in demands]
    return [
        demand
        for demand, value in zip(demands, values, strict=True)
        if math.isfinite(value) or (demand.figure.is_whole and value == math.inf)
    ]
