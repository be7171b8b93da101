import numpy as np
import pytest
import scipy.linalg
from support import anti, cross_problem, gaussian, lin, problem

import antilinear_lqr as al


@pytest.fixture(params=["quick", "slow"])
def design(request, rng):
    if request.param == "quick":
        return al.lqr(*cross_problem(rng))
    A, B, Q, R = problem(rng)
    return al.lqr(np.eye(5) + 1e-5 * A, 1e-5 * B, Q, R)


@pytest.fixture(params=[None, (5,), (5, 3)])
def x0(request):
    return request.param and gaussian(np.random.default_rng(1), *request.param)


def check(design, x0, F=None, X=None):
    F, X = design.F if F is None else F, design.X if X is None else X
    return al.verify(design.plant, F, X, design.Q, design.R, design.N, x0=x0)


def test_the_optimal_design_passes(design, x0):
    report = design.verify(x0)
    assert report
    assert report.simulated_cost == pytest.approx(report.predicted_cost, rel=1e-9)
    assert str(report).startswith("Verification passed")
    assert len(str(report).splitlines()) == 4


def test_conjugation_mistakes_fail(design, x0):
    assert not check(design, x0, F=design.F.conj()).ok
    assert not check(design, x0, X=design.X.conj()).ok


def test_a_slightly_wrong_X_fails_and_does_not_change_the_simulated_cost(design, x0):
    report = check(design, x0, X=1.001 * design.X)
    assert not report.ok
    assert report.cost_error == pytest.approx(1e-3, rel=0.02)
    assert np.array_equal(report.simulated_cost, design.verify(x0).simulated_cost)
    assert "FAILED" in str(report)


def test_a_suboptimal_gain_fails_even_with_its_own_true_cost(design, x0):
    F = design.F * 1.01
    K, N = lin(F.conj()), np.zeros((10, 4)) if design.N is None else lin(design.N)
    W = lin(design.Q) + K.T @ lin(design.R) @ K - N @ K - K.T @ N.T
    P = scipy.linalg.solve_discrete_lyapunov(anti(design.plant.A - design.plant.B @ F).T, W, method="direct")
    P = (P + P.T) / 2
    X = P[:5, :5] + 1j * P[5:, :5]
    report = check(design, x0, F, (X + X.conj().T) / 2)
    assert report.stable
    assert report.cost_error < 1e-7
    assert not report.ok


def test_without_x0_an_error_in_any_direction_is_found():
    # B is zero, so only the cost can show the error, and it lies off the diagonal.
    plant, X = al.AntilinearSystem(np.zeros((2, 2)), [0, 0]), [[1, 1e-3j], [-1e-3j, 1]]
    assert al.verify(plant, [0, 0], X, 1, 1, x0=np.eye(2)).ok
    assert not al.verify(plant, [0, 0], X, 1, 1).ok


def test_the_unstable_root_fails():
    report = al.verify(al.AntilinearSystem(2j, 1), F=0, X=0, Q=0, R=1)
    assert (report.ok, report.stable, report.spectral_radius, report.simulated_cost) == (
        False,
        False,
        2,
        np.inf,
    )


def test_a_gain_that_maximizes_the_cost_fails():
    report = al.verify(al.AntilinearSystem(0, 1), F=0, X=1, Q=1, R=-2)
    assert report.stable
    assert report.cost_error < 1e-12
    assert not report.ok


def test_a_deadbeat_loop_is_followed_to_its_end():
    report = al.lqr(np.eye(30, k=1), np.eye(30)[-1], 1, 1).verify(np.eye(30)[-1])
    assert report.ok
    assert report.simulated_cost == pytest.approx(30)


def test_a_design_takes_a_tolerance(design):
    assert design.verify(rtol=1e-3).rtol == 1e-3
