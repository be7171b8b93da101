"""The nonlinear program of one round."""

import numpy as np
import pytest

import antilinear_lqr as al
from antilinear_lqr._assessment.specification import as_specification
from antilinear_lqr._tuning.gain_space import GainSpace, _combinations
from antilinear_lqr._tuning.job import Job
from antilinear_lqr._tuning.program import Aim, _Program
from antilinear_lqr._tuning.search import Search

from .jobs import loads, servo


def first_round(design, plants, goals):
    specification = as_specification(design, plants, goals, None)
    space = GainSpace(design._table(), [corner.plant for corner in specification.corners])
    search = Search(space, Job(specification, None, 0.02))
    return search._round_at(search.best), search.job.task


def test_a_corner_between_two_points_has_the_slopes_of_both_from_the_probes_of_one():
    plants = {speed: loads(speed) for speed in (0, 100, 300, 600)}
    start, task = first_round(al.gain_schedule(servo, [0, 600]), plants, {"noise_gain": 1, "peak_input": 1})
    size = start.frame.basis.shape[1]
    assert max(len(chain) for batch in start.batches for chain in batch.chains) < size

    program = _Program(Aim(task.goals, []), start, reach=1, fall=1)
    here = program.first + 0.01 * np.cos(np.arange(len(program.first)))
    steps = 1e-6 * np.eye(len(here))
    slopes = [(program.constraints(here + step) - program.constraints(here - step)) / 2e-6 for step in steps]
    assert program.jacobian(here) == pytest.approx(np.transpose(slopes), rel=1e-3, abs=1e-3)


def test_a_change_in_small_units_is_not_taken_for_a_combination_of_others():
    some = np.array([[1.0, 2.0, 0.0]])
    assert _combinations(some, np.array([[2.0, 4.0, 0.0]])) == pytest.approx(np.array([[2]]))
    assert _combinations(some, np.array([[2.0, 4.0, 1e-14]])) is None
