"""Designs, their costs and their runs, against high precision and under changes of units."""

import mpmath
import numpy as np
import pytest
from support import (
    definite,
    error,
    exact,
    exact_design,
    for_random_seeds,
    gaussian,
    hermitian,
    in_units,
    powers_of_two,
    rotated,
    rounded,
    varied_plant,
)

import antilinear_lqr as al


def quick_enough(rng):
    """A plant and weights whose loop is not marginal."""
    while True:
        plant, Q, R = varied_plant(rng, 3, 2, 2), definite(rng, 3), definite(rng, 2)
        if np.abs(plant.B).max() > 1e-4:
            return plant, Q, R


@for_random_seeds(12)
def test_regulators_and_estimators_are_exact_in_any_units(rng):
    (model, Q, R), d = quick_enough(rng), powers_of_two(rng, 3)
    plant, (X, F) = in_units(model, d), exact_design(model.A, model.B, Q, R)
    weight = Q / d / d.T
    design, batch = al.lqg(plant, weight, R, d * Q * d.T, R), al.lqr_batch(plant, weight, R)
    for found in (design.regulator.X, batch.X, al.solve_cdare(plant.A.conj(), plant.B.conj(), weight, R).X):
        assert error(found, X / d / d.T) < 1e-11
        assert error(found * d * d.T, X) < 1e-9
    assert error(design.F * d.T, F) < 1e-8
    P, dual = exact_design(model.A.T, model.C.T, Q, R)
    assert error(design.estimator.P, d * P * d.T) < 1e-11
    assert error(design.L / d, dual.T) < 1e-8


@for_random_seeds(15)
def test_a_run_and_its_cost_match_high_precision(rng):
    (model, Q, R), d = quick_enough(rng), powers_of_two(rng, 3)
    design, x0 = al.lqr(in_units(model, d), Q / d / d.T, R), d * gaussian(rng, 3, 1)
    run = al.simulate(design.plant, x0, 20, gain=design)
    with mpmath.workdps(100):
        A, B, K, x, weight, input_weight, X = map(
            exact, (design.plant.A, design.plant.B, design.K, x0, design.Q, R, design.X)
        )
        assert design.cost(x0) == pytest.approx(float((x.H * X * x)[0].real), rel=1e-8)
        cost = 0
        for _ in range(20):
            u = -K * x
            cost, x = (
                cost + (x.H * weight * x + u.H * input_weight * u)[0].real,
                A * x.conjugate() + B * u.conjugate(),
            )
    assert error(run.states[:, -1:] / d, rounded(x) / d) < 1e-9
    assert run.cost(design.Q, R) == pytest.approx(float(cost), rel=1e-10)


@for_random_seeds(20)
def test_the_transform_and_the_residual_survive_a_heavy_weight(rng):
    plant, R, X = (
        in_units(varied_plant(rng, 3, 2), powers_of_two(rng, 3, 5)),
        definite(rng, 2),
        definite(rng, 3),
    )
    H = definite(rng, 3) * 10.0 ** rng.integers(0, 17)
    dare = al.transform_cdare(plant.A, plant.B, H, R)
    with mpmath.workdps(100):
        A, B, W, R_, Y = map(exact, (plant.A, plant.B, H, R, X))

        def saved(X):
            return B * (R_ + B.H * X.conjugate() * B) ** -1 * B.H

        T = A - saved(W) * W.conjugate() * A
        G = (B * R_**-1 * B.H).conjugate() + A.conjugate() * saved(W) * A.T
        expected = [rounded(M) for M in (A.conjugate() * T, G, W + A.H * W.conjugate() * T)]
        free, less = A.H * Y.conjugate() * A, A.H * Y.conjugate() * saved(Y) * Y.conjugate() * A
        sizes = [np.linalg.norm(rounded(M), 2) for M in (Y - free + less - W, Y, free, less, W)]
    assert max(map(error, (dare.A, dare.G, dare.H), expected)) < 1e-13
    assert al.normalized_residual(plant.A, plant.B, H, R, X) == pytest.approx(sizes[0] / sum(sizes[1:]))


def test_a_cost_that_feedback_can_cancel_is_no_false_alarm():
    F, X, _ = al.lqr(0.5, 1, 1, 9, 3)
    assert (X.item(), F.item()) == (0, 1 / 3)


@for_random_seeds(30)
def test_nor_is_any_output_that_feedback_can_hold_at_zero(rng):
    A, B = rng.integers(-2, 3, (3, 3)) / 16, rng.integers(-2, 3, (3, 2)) / 16
    C, D = gaussian(rng, 2, 3).round() * rng.choice([1, 0.37]), rng.integers(-2, 3, (2, 2)) + 7 * np.eye(2)
    design = al.lqr(A, B, hermitian(C.conj().T @ C), D.T @ D, C.conj().T @ D)
    assert np.abs(design.X).max() < 1e-13
    assert np.abs(design.K - np.linalg.solve(D, C)).max() < 1e-13


@for_random_seeds(40)
def test_a_gain_that_is_not_unique_is_refused(rng):
    A, C = rng.integers(-2, 3, (3, 3)) / 4, rng.integers(1, 4, (1, 3))
    spare = al.AntilinearSystem(A[:2, :2], rng.integers(1, 9, (2, 3)) + 1j * np.eye(2, 3) * rng.integers(2))
    for call in (
        lambda: al.lqr([[1, 1], [0, 1]], [[2, 3, -1], [1, 3, 1]], 1, 0),
        lambda: al.lqr(spare, 1, 0),
        lambda: al.finite_horizon_lqr(spare, 1, 0, 2, terminal=1),
        lambda: al.lqr(A / 2, rng.integers(-3, 4, (3, 2)), C.T @ C, 0),
    ):
        with pytest.raises(al.NoSolutionError):
            call()


def test_a_cost_that_overflows_or_is_lost_in_rounding_warns(rng):
    with pytest.warns(al.AccuracyWarning, match="x0 overflows"):
        assert al.lqr(2j, 1, 1, 1).cost(1e200 + 1e200j) == np.inf
    design = al.lqr(*rotated(rng, np.diag([1.5j, 0.5]), np.array([1e-7, 1])), 1, 1)
    with pytest.warns(al.AccuracyWarning, match="known only to within"):
        design.cost(np.linalg.eigh(design.X)[1][:, 0])
