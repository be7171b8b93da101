"""The nonlinear program of one round."""

import numpy as np
import pytest

import antilinear_lqr as al
from antilinear_lqr._assessment.figures import FIGURES
from antilinear_lqr._assessment.specification import as_specification
from antilinear_lqr._tuning.gain_space import GainSpace, _combinations
from antilinear_lqr._tuning.job import Job
from antilinear_lqr._tuning.program import Aim, Program
from antilinear_lqr._tuning.search import Search
from antilinear_lqr._tuning.solver import Trust, solved

from .jobs import load, loads, servo


def search_for(design, plants, goals, objective=None):
    specification = as_specification(design, plants, goals, None)
    space = GainSpace(design._table(), [corner.plant for corner in specification.corners])
    return Search(space, Job(specification, objective, 0.02))


def test_a_corner_between_two_points_has_the_slopes_of_both_from_the_probes_of_one():
    plants = {speed: loads(speed) for speed in (0, 100, 300, 600)}
    search = search_for(al.gain_schedule(servo, [0, 600]), plants, {"noise_gain": 1, "peak_input": 1})
    start = search._round_at(search.best)
    size = start.frame.basis.shape[1]
    assert max(len(chain) for batch in start.batches for chain in batch.chains) < size

    program = Program(Aim(search.job.task.goals, []), start, reach=1, fall=1)
    here = program.first + 0.01 * np.cos(np.arange(len(program.first)))
    steps = 1e-6 * np.eye(len(here))
    slopes = [(program.constraints(here + step) - program.constraints(here - step)) / 2e-6 for step in steps]
    assert program.jacobian(here) == pytest.approx(np.transpose(slopes), rel=1e-3, abs=1e-3)


def test_a_change_in_small_units_is_not_taken_for_a_combination_of_others():
    some = np.array([[1.0, 2.0, 0.0]])
    assert _combinations(some, np.array([[2.0, 4.0, 0.0]])) == pytest.approx(np.array([[2]]))
    assert _combinations(some, np.array([[2.0, 4.0, 1e-14]])) is None


@pytest.mark.parametrize("iterations", [2, 3, 4])
def test_a_round_that_is_cut_short_is_restored_to_its_limits(iterations):
    sheet = al.assess(servo(), loads())
    goals = {
        "phase_margin": 0.9 * sheet.phase_margin,
        "overshoot": sheet.overshoot + 1,
        "noise_gain": 1.2 * sheet.noise_gain,
    }
    search = search_for(servo(), loads(), goals, FIGURES["settling_time"])
    aim = Aim(search.job.task.objective, search.job.task.goals, enough=0)
    found = solved(aim, search._round_at(search.best), Trust(reach=2.5, fall=2.5, iterations=iterations))

    verdicts = search.judged(found.steps).verdicts
    assert max(demand.ratio(verdicts) for demand in aim.hard) < 1.005
    assert max(demand.ratio(verdicts) for demand in aim.soft) < 0.9


def test_only_a_condition_far_inside_its_limit_keeps_its_old_slopes():
    slow = al.lqi(load(), [1, 0], 1e-2, 1e-4)
    sheet = al.assess(slow, loads())
    goals = {"noise_gain": sheet.noise_gain, "peak_input": 9 * sheet.peak_input}
    search = search_for(slow, loads(), goals)
    program = Program(Aim(search.job.task.goals, []), search._round_at(search.best), reach=1, fall=1)
    here = program.first + 0.01 * np.cos(np.arange(len(program.first)))

    room = program.constraints(here)
    thrifty = program.jacobian(here)
    program.constraints(program.first)
    is_old = (thrifty != program.jacobian(here)).any(axis=1)
    assert is_old.any() and room[is_old].min() > 0.15
    assert np.array_equal(thrifty[is_old], program.jacobian(program.first)[is_old])
