"""What the user asks for, as limits on figures for which less is better, and the ranking that follows."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._analysis.figures import MORE_IS_BETTER, PERCENTAGES, Verdict
from .._assessment.goals import ROUNDING
from .._numerics.linalg import Array

# The phase margin that is kept, in degrees, if no goal is on one of these figures.
KEPT_MARGIN = 30.0
ROBUSTNESS = ("phase_margin", "gain_margin", "sensitivity_peak")

_IN_SAMPLES = ("time_constant", "settling_time", "rise_time", "disturbance_area")
_WHOLE = ("settling_time", "rise_time")
# A percentage that must be zero is missed by a factor of two at this value.
_NEARLY_ZERO = 0.1


class Demand(NamedTuple):
    """A limit on the `badness` of one figure on one corner."""

    figure: str
    corner: int
    dt: float
    limit: float

    @property
    def unit(self) -> float:
        """What a miss is measured by."""
        return self.limit or _NEARLY_ZERO

    def value(self, verdicts: list[Verdict]) -> float:
        return badness(self.figure, getattr(verdicts[self.corner].figures, self.figure), self.dt)

    def ratio(self, verdicts: list[Verdict]) -> float:
        """It is met up to 1."""
        return 1 + (self.value(verdicts) - self.limit) / self.unit


def badness(figure: str, value: float, dt: float) -> float:
    """In samples and angles, and inverted if more is better."""
    if figure == "bandwidth":
        value *= dt
    if figure in MORE_IS_BETTER:
        return 1 / value if value else math.inf
    return value / dt if figure in _IN_SAMPLES else value


def as_time_constant(figure: str) -> str:
    """The spectral radius is tuned as the time constant, which is well scaled for a slow loop too."""
    return "time_constant" if figure == "spectral_radius" else figure


def as_demands(goals: dict[str, Array], periods: list[float]) -> list[Demand]:
    """Without those that every stable loop meets, and those that none does."""
    found = []
    for figure, bounds in goals.items():
        for corner, (bound, dt) in enumerate(zip(bounds.tolist(), periods, strict=True)):
            if figure == "spectral_radius":
                limit = -1 / math.log(bound) if 0 < bound < 1 else math.inf
            else:
                limit = badness(figure, bound, dt)
            if figure in _WHOLE and math.isfinite(limit):
                limit = math.floor(limit * (1 + ROUNDING))

            if 0 < limit < math.inf or (limit == 0 and figure in PERCENTAGES):
                found.append(Demand(as_time_constant(figure), corner, dt, limit))
    return found


class Rank(NamedTuple):
    """Less is better, and an earlier field counts for more than all the later ones."""

    radius: float
    """The largest, if some loop is not stable, and otherwise 0."""
    margin: float
    """The worst ratio to the margin that is kept by default, or 1 if it is met."""
    unreached: int
    """The goals whose figures are infinite or NaN."""
    goals: float
    """The worst ratio of the others, or 1 if all are met."""
    objective: float


class Task(NamedTuple):
    kept: list[Demand]
    goals: list[Demand]
    objective: list[Demand]
    """With limits of 1 for a figure that is minimized; otherwise the goals again."""

    def rank(self, verdicts: list[Verdict]) -> Rank:
        if not all(verdict.stable for verdict in verdicts):
            return Rank(max(1.0, *(verdict.figures.spectral_radius for verdict in verdicts)), 0, 0, 0, 0)

        def worst_miss(demands: list[Demand]) -> float:
            ratio = max((demand.ratio(verdicts) for demand in finite(demands, verdicts)), default=1.0)
            return ratio if ratio > 1 + ROUNDING else 1.0

        ratios = [demand.ratio(verdicts) for demand in self.objective]
        objective = math.inf if any(map(math.isnan, ratios)) else max(ratios, default=0.0)
        unreached = len(self.goals) - len(finite(self.goals, verdicts))
        return Rank(0.0, worst_miss(self.kept), unreached, worst_miss(self.goals), objective)

    def spread(self, verdicts: list[Verdict]) -> float:
        """What decides between two of one rank: the objective on every corner, and not just the worst."""
        return sum(demand.ratio(verdicts) for demand in finite(self.objective, verdicts))


def finite(demands: list[Demand], verdicts: list[Verdict]) -> list[Demand]:
    return [demand for demand in demands if math.isfinite(demand.value(verdicts))]


def are_met(demands: list[Demand], verdicts: list[Verdict]) -> bool:
    return all(demand.ratio(verdicts) <= 1 + ROUNDING for demand in demands)
