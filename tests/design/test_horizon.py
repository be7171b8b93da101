import numpy as np
import pytest
import scipy.linalg
from support import anti, cross_problem, definite, error, gaussian, lin, rotated, stack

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
