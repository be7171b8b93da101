import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import (
    anti,
    cross_problem,
    definite,
    error,
    exact,
    for_random_seeds,
    gaussian,
    hermitian,
    in_units,
    lin,
    powers_of_two,
    rotated,
    rounded,
    stack,
    varied_plant,
)

import antilinear_lqr as al


def test_matches_the_direct_least_squares_solution(rng):
    A, B, Q, R, N = cross_problem(rng, 3, 2)
    terminal, x0, horizon = definite(rng, 3), gaussian(rng, 3), 5
    # Each row block maps [x0; u[0]; ...; u[4]] to the square root of one term of the cost.
    root = scipy.linalg.cholesky(np.block([[lin(Q), lin(N)], [lin(N).T, lin(R)]]))
    x, rows = np.eye(6, 6 + 4 * horizon), []
    for k in range(horizon):
        u = np.eye(4, 6 + 4 * horizon, 6 + 4 * k)
        rows.append(root @ np.vstack([x, u]))
        x = anti(A) @ x + anti(B) @ u
    M = np.vstack([*rows, scipy.linalg.cholesky(lin(terminal)) @ x])
    inputs, (cost,), _, _ = np.linalg.lstsq(M[:, 6:], -M[:, :6] @ stack(x0), rcond=None)

    plan = al.finite_horizon_lqr(al.AntilinearSystem(A, B), Q, R, horizon, N, terminal=terminal)
    run = al.simulate(plan.plant, x0, horizon, gain=plan)
    assert (plan.F.shape, plan.X.shape) == ((5, 2, 3), (6, 3, 3))
    assert error(stack(run.inputs[:, :-1]), inputs.reshape(horizon, 4).T) < 1e-12
    assert [plan.cost(x0), run.cost(Q, R, N, terminal=terminal)] == pytest.approx([cost, cost], rel=1e-12)
    assert np.array_equal(al.simulate(plan.plant, x0, 3, gain=plan.F).inputs, run.inputs[:, :4])


@pytest.mark.parametrize("strength", [1, 1e-5])
def test_a_long_horizon_reaches_the_stationary_design(rng, strength):
    plant = al.AntilinearSystem(*rotated(rng, np.diag([1.5j, 0.5, -0.3]), np.array([strength, 1, 1j])))
    plan, design = al.finite_horizon_lqr(plant, 1, 1, 150), al.lqr(plant, 1, 1)
    assert error(plan.X[0], design.X) < 1e-11
    assert error(plan.F[0], design.F) < 1e-10


def test_a_complex_terminal_weight_on_a_real_plant():
    terminal = np.array([[2, 1j], [-1j, 2]])
    plan = al.finite_horizon_lqr(al.AntilinearSystem(np.eye(2), [0, 0]), 0, 1, 1, terminal=terminal)
    assert np.array_equal(plan.X[0], terminal.conj())


def test_failures_name_the_step():
    with pytest.raises(al.NoSolutionError, match="at step 3"):
        al.finite_horizon_lqr(al.AntilinearSystem(2j, 1), -2, 1, 5)
    with pytest.raises(al.RiccatiError, match="overflows at step"):
        al.finite_horizon_lqr(al.AntilinearSystem(1e10, 0), 1, 1, 50)


def exact_plan(plant, Q, R, horizon, terminal):
    with mpmath.workdps(250):
        A, B, Q, R, X = map(exact, (plant.A, plant.B, Q, R, terminal))
        steps = []
        for _ in range(horizon):
            F = (R.conjugate() + B.H * X * B) ** -1 * B.H * X * A
            X = Q + (A.H * X * (A - B * F)).conjugate()
            steps.insert(0, (rounded(F), rounded(X)))
    return steps


def worst_error(plan, steps):
    return max(max(error(plan.F[k], F), error(plan.X[k], X)) for k, (F, X) in enumerate(steps))


@pytest.mark.parametrize("terminal", [1e16, 1e20, 1e40])
def test_a_heavy_terminal_weight_gives_the_deadbeat_gain(terminal):
    plan = al.finite_horizon_lqr(al.AntilinearSystem([[1, 1], [0, 1]], [0.5, 1]), 1, 1, 3, terminal=terminal)
    assert error(plan.F[0], [[19 / 34, 79 / 68]]) < 1e-14
    assert plan.error_estimate < 1e-10


@for_random_seeds(40)
def test_every_step_is_accurate_in_any_units(rng):
    n, m, horizon = (int(rng.integers(1, top)) for top in (5, 4, 12))
    model, d = varied_plant(rng, n, m), powers_of_two(rng, n, rng.choice([0, 20]))
    plant = in_units(al.AntilinearSystem(model.A, model.B * 10.0 ** rng.integers(-2, 4)), d)
    Q, R = definite(rng, n) * rng.integers(2) / d / d.T, definite(rng, m)
    terminal = (definite(rng, n) if rng.random() < 0.6 else np.diag(np.arange(n) == 0)) / d / d.T
    terminal = hermitian(terminal * 10.0 ** rng.choice([0, 4, 8, 12, 16, 16, 24]))
    plan = al.finite_horizon_lqr(plant, Q, R, horizon, terminal=terminal)
    assert (
        worst_error(plan, exact_plan(plant, Q, R, horizon, terminal))
        <= max(1e-14, 3 * plan.error_estimate)
        < 3e-10
    )


@pytest.mark.parametrize("terminal", [1e60, 1e80, 1e100, 1e150, 1e250])
def test_an_absurd_terminal_weight_is_right_or_flagged(rng, terminal):
    plant = al.AntilinearSystem(*cross_problem(rng, 3, 2)[:2])
    try:
        plan = al.finite_horizon_lqr(plant, 1, 1, 4, terminal=terminal)
    except (al.AccuracyWarning, al.RiccatiError) as problem:
        assert "terminal" in str(problem)
        assert terminal > 1e60
    else:
        assert worst_error(plan, exact_plan(plant, np.eye(3), np.eye(2), 4, 1e60 * np.eye(3))[:2]) < 1e-8


def test_a_cost_that_is_exactly_zero_draws_no_warning():
    plan = al.finite_horizon_lqr(al.AntilinearSystem(0.5, 1), 1, 9, 4, 3)
    assert plan.F.ravel() == pytest.approx([1 / 3] * 4, rel=1e-15)
    assert np.abs(plan.X).max() < 1e-30
