import pickle

import control
import numpy as np
import pytest
from support import anti, definite, error, gaussian, lin, measured_plant, same_set

import antilinear_lqr as al


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_dlqe_on_the_real_form(seed):
    rng = np.random.default_rng(seed)
    plant, QN, RN = measured_plant(rng, 5, 1, 3), definite(rng, 5), definite(rng, 3)
    estimator = pickle.loads(pickle.dumps(al.lqe(plant, QN, RN)))
    L, P, E = control.dlqe(anti(plant.A), np.eye(10), anti(plant.C), lin(QN) / 2, lin(RN) / 2, method="scipy")
    assert error(lin(estimator.L), L) < 1e-10
    assert error(lin(estimator.P) / 2, P) < 1e-10
    assert same_set(estimator.E, E, 1e-8)
    assert estimator.error_estimate < 1e-11


def test_a_noisy_run_has_the_predicted_error_and_cost(rng):
    plant, steps = measured_plant(rng), 100_000
    Q, R, QN, RN = (definite(rng, n) for n in (4, 2, 4, 2))
    controller = al.lqg(plant, Q, R, QN, RN)
    w, v = al.circular_noise(QN, steps, rng=rng), al.circular_noise(RN, steps, rng=rng)
    run = al.simulate(plant, np.zeros(4), steps, gain=controller, process_noise=w, measurement_noise=v)
    miss, P, X, K = (
        run.states - run.estimates,
        controller.estimator.P,
        controller.regulator.X,
        controller.F.conj(),
    )
    assert error(miss @ miss.conj().T / steps, P) < 0.03
    assert np.abs(miss @ miss.T / steps).max() < 0.03 * np.abs(P).max()
    R_X = R + plant.B.T @ X.conj() @ plant.B.conj()
    expected = np.trace(X @ QN + K.conj().T @ R_X @ K @ P).real
    assert run.cost(Q, R) / steps == pytest.approx(expected, rel=0.03)


def test_the_estimator_runs_on_its_own_model(rng):
    model = measured_plant(rng)
    plant = al.AntilinearSystem(*(M * (1 + 0.01j) for M in (model.A, model.B, model.C, model.D)))
    controller, guess = al.lqg(model, 1, 1, 1, 1), gaussian(rng, 4)
    extra = {
        "inputs": gaussian(rng, 2, 9),
        "measurement_noise": gaussian(rng, 2, 9),
        "initial_estimate": guess,
    }
    run = al.simulate(plant, gaussian(rng, 4), 8, gain=controller, **extra)
    xe, u = run.estimates.conj(), run.inputs.conj()
    following = model.A @ xe + model.B @ u + controller.L @ (run.outputs - model.C @ xe - model.D @ u)
    assert error(run.estimates, np.c_[guess, following[:, :-1]]) < 1e-12


def test_failures_speak_of_estimation():
    with pytest.raises(al.NotDetectableError, match=r"no output shows.*\|z\| = 2\)"):
        al.lqe(al.AntilinearSystem(np.diag([2j, 0.5]), [1, 1], [0, 1]), 1, 1)
    with pytest.warns(al.MarginalStabilityWarning, match="QN"):
        al.lqe(al.AntilinearSystem(1j, 1, 1), 0, 1)
    with pytest.raises(ValueError, match="RN is a covariance"):
        al.lqe(al.AntilinearSystem(0.5, 1, 1), 1, -1)
    with pytest.raises(ValueError, match="output matrix C"):
        al.lqe(al.AntilinearSystem(0.5, 1), 1, 1)
