"""Estimator.filter against a plain loop."""

import numpy as np
import pytest
from support import error, gaussian, measured_plant, stack, widely_linear_plant

import antilinear_lqr as al


@pytest.mark.parametrize(
    ("n", "samples", "gaps"), [(4, 1, 0), (4, 1500, 0.002), (4, 600, 0.5), (40, 30, 0.1)]
)
@pytest.mark.parametrize("make", [measured_plant, widely_linear_plant])
def test_it_is_the_recursion_with_no_innovation_in_a_gap(rng, make, n, samples, gaps):
    plant, y, u, x0 = make(rng, n, size=0.8), *gaussian(rng, 2, 2, samples), gaussian(rng, n)
    y[rng.random(y.shape) < gaps] = complex(1, np.nan)
    estimator, ss, kept = al.lqe(plant, 1, 1), plant.to_statespace(), y.copy()
    found, saved = estimator.filter(y, u, initial_estimate=x0), estimator.to_dict()
    x, expected = stack(x0), []
    for measured, applied in zip(y.T, stack(u).T, strict=True):
        e = np.where(np.tile(np.isnan(measured), 2), 0, stack(measured) - ss.C @ x - ss.D @ applied)
        expected.append(np.r_[x + saved["M_real"] @ e, x, e])
        x = ss.A @ x + ss.B @ applied + saved["L_real"] @ e
    ours = np.concatenate([stack(M) for M in (found.states, found.predictions, found.innovations)])
    assert error(ours, np.transpose(expected)) < 1e-12
    assert np.array_equal(y, kept, equal_nan=True)


def test_one_output_may_be_flat_a_column_or_masked():
    estimator = al.lqe(al.WidelyLinearSystem(1, None, 1), 1, 2)
    for record in ([4, np.nan, 4], np.c_[[4, np.nan, 4]], np.ma.masked_equal([4, 9, 4], 9)):
        assert estimator.filter(record).states[0] == pytest.approx([2, 2, 3])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((np.ones((3, 2)),), "outputs must have shape"),
        ((np.ones((2, 0)),), "outputs must have shape"),
        ((np.full((2, 3), np.inf),), "outputs must be finite"),
        ((np.ones((2, 3)), np.full((2, 3), np.nan)), "inputs must be finite"),
        ((np.ones((2, 3)), np.ones((2, 7))), "inputs must have shape"),
        ((np.broadcast_to(1.0, (2, 10**10)),), "above the limit"),
        ((range(10**9),), "outputs.*above the limit"),
        (([range(10**30)] * 2,), "outputs.*above the limit"),
        ((np.ones((2, 3)), range(10**9)), "inputs.*above the limit"),
    ],
)
def test_a_bad_record_is_named(rng, given, message):
    with pytest.raises(ValueError, match=message):
        al.lqe(measured_plant(rng), 1, 1).filter(*given)


def test_an_estimate_that_overflows_in_a_gap_warns():
    with pytest.warns(al.DivergenceWarning):
        al.lqe(al.WidelyLinearSystem(10, None, 1), 1, 1).filter(np.r_[1, np.full(400, np.nan)])


@pytest.mark.parametrize("samples", [14, 200])
def test_a_lost_sensor_that_leaves_the_filter_unstable_warns(samples):
    estimator = al.lqe(al.WidelyLinearSystem(np.diag([0.5, 0.9]), None, [[1.1, 1], [1, 1]]), 1, 1e-4)
    y = np.ones((2, samples))
    y[0, 10:] = np.nan
    with pytest.warns(al.DivergenceWarning, match="filter is unstable"):
        estimator.filter(y)


def test_gaps_that_alternate_and_leave_the_filter_unstable_warn():
    estimator = al.lqe(al.WidelyLinearSystem(np.diag([0.5, 0.9]), None, [[1.1, 1], [1, 1]]), 1, 1e-4)
    y = np.ones((2, 60))
    y[0, ::2] = y[1, 1::2] = np.nan
    with pytest.warns(al.DivergenceWarning, match="filter is unstable"):
        estimator.filter(y)
