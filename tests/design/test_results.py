"""What every result promises about its arrays and its warnings."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import measured_plant, problem

import antilinear_lqr as al


def test_gains_are_row_major(rng):
    plant = measured_plant(rng)
    design, plan, batch = (
        al.lqg(plant, 1, 1, 1, 1),
        al.finite_horizon_lqr(plant, 1, 1, 3),
        al.lqr_batch(plant, 1, 1),
    )
    gains = [design.F, design.K, design.L, design.regulator.K_real, *design.regulator, *design.estimator]
    gains += [plan.F, plan.K, batch.F, batch.K, al.solve_cdare(plant.A, plant.B, 1, 1).F]
    assert all(gain.flags.c_contiguous for gain in gains)


def test_changing_what_was_unpacked_changes_no_result(rng):
    plant = measured_plant(rng)
    for result in (al.lqr(plant, 1, 1), al.lqe(plant, 1, 1)):
        before = [M.copy() for M in result]
        for M in (*result, result[0]):
            M *= 2
        assert all(map(np.array_equal, result, before))


def test_the_poles_follow_a_gain_that_is_changed_in_place():
    design = al.lqr(2, 1, 0, 1)
    assert abs(design.E[0]) == design.closed_loop.A == pytest.approx(0.5)
    design.F[0, 0] = 1.75
    assert abs(design.E[0]) == design.closed_loop.A == 0.25


def test_replacing_a_field_of_an_estimator_keeps_the_rest(rng):
    estimator = al.lqe(measured_plant(rng), 1, 1)
    changed = estimator._replace(L=0)
    assert (changed.L, changed.error_estimate) == (0, estimator.error_estimate)


@pytest.mark.parametrize(
    "make",
    [
        lambda plant: al.lqr(plant, 0, 1),
        lambda plant: al.lqe(plant, 0, 1),
        lambda plant: al.lqg(plant, 0, 1, 0, 1),
        lambda plant: al.solve_cdare(plant.A, plant.B, 0, 1),
        lambda plant: al.simulate(plant, 1, 99, gain=9),
    ],
)
def test_a_result_from_another_process_still_has_its_warnings(make):
    with pytest.warns((al.MarginalStabilityWarning, al.DivergenceWarning)) as caught:
        stored = pickle.dumps(make(al.AntilinearSystem(1j, 1, 1)))
    assert [repr(found) for found in pickle.loads(stored).warnings] == [repr(w.message) for w in caught]
    assert b"antilinear_lqr." not in stored


def test_threads_leave_the_warning_filters_alone(rng):
    given = problem(rng, 20)
    al.lqr(*given, method="schur")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        designs = list(pool.map(lambda _: al.lqr(*given, method="schur"), range(40)))
    assert warnings.filters == before
    assert all(design.warnings == () for design in designs)
