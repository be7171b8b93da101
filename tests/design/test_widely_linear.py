"""Every tool on a widely linear plant, against python-control or SciPy on the real form."""

import io
import pickle

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from support import (
    anti,
    bimatrix,
    definite,
    error,
    for_random_seeds,
    gaussian,
    lin,
    measured_plant,
    noncircular,
    real,
    same_set,
    stack,
    widely_linear_plant,
)

import antilinear_lqr as al


def reference(plant, *weights):
    return control.dlqr(real(plant.A), real(plant.B), *map(real, weights), method="scipy")


def test_analysis_and_conversion(rng):
    plant = pickle.loads(
        pickle.dumps(widely_linear_plant(rng, size=0.9, dt=0.1, name="rig", inputs=["a", "b"]))
    )
    A, B, C, D = (real(getattr(plant, key)) for key in "ABCD")
    assert same_set(plant.poles(), np.linalg.eigvals(A), 1e-12)
    assert plant.is_stable() and plant.is_controllable() and plant.is_observable()
    assert error(real(plant.controllability_gramian()), control.dlyap(A, B @ B.T, method="scipy")) < 1e-12
    assert error(real(plant.observability_gramian()), control.dlyap(A.T, C.T @ C, method="scipy")) < 1e-12
    back = al.WidelyLinearSystem.from_statespace(plant.to_statespace())
    assert np.array_equal(plant.to_statespace().D, D)
    assert (back.A, back.D, back.dt, back.name, back.input_labels) == (
        plant.A,
        plant.D,
        0.1,
        "rig",
        ["a", "b"],
    )
    assert len(plant.plot_poles().lines[1].get_xdata()) == 8
    assert "WidelyLinearSystem 'rig'" in repr(plant)


def test_an_input_that_drives_only_the_real_part():
    plant = al.WidelyLinearSystem(np.diag([0.5, -2]), al.Bimatrix([1, 1], [0, 1]), states=["p", "q"])
    assert not plant.is_stabilizable()
    with pytest.raises(al.NotStabilizableError, match="made up of q") as caught:
        al.lqr(plant, 1, 1)
    assert (caught.value.mode, abs(caught.value.direction[1].imag)) == (-2, 1)
    with pytest.warns(al.BatchWarning, match="made up of q"):
        al.lqr_batch(plant, 1, 1)


@for_random_seeds(10)
def test_regulator(rng):
    plant, Q, R, N = (
        widely_linear_plant(rng),
        noncircular(rng, 4),
        noncircular(rng, 2),
        bimatrix(rng, 4, 2, 0.02),
    )
    design, expected, x0 = (
        pickle.loads(pickle.dumps(al.lqr(plant, Q, R, N))),
        reference(plant, Q, R, N),
        gaussian(rng, 4),
    )
    K, X, E = design
    assert (
        max(error(real(K), expected[0]), error(real(X), expected[1]), error(design.K_real, expected[0]))
        < 1e-9
    )
    assert same_set(E, expected[2], 1e-7)
    assert error(real(design.closed_loop.A), real(plant.A - plant.B @ K)) < 1e-13
    assert al.lqr(plant.A, plant.B, Q, R, N).K == K
    run = al.simulate(plant, x0, 300, gain=K)
    costs = design.cost(x0), run.cost(Q, R, N), design.verify(x0).simulated_cost
    assert costs == pytest.approx([stack(x0) @ expected[1] @ stack(x0)] * 3)
    assert design.verify().ok and design.residual < 1e-14
    assert not al.verify(plant, K.linear, X, Q, R, N).ok


def test_horizon_equilibrium_and_plots(rng):
    plant, Q, R, x0, y = (
        widely_linear_plant(rng),
        noncircular(rng, 4),
        noncircular(rng, 2),
        gaussian(rng, 4),
        gaussian(rng, 2),
    )
    plan, A, B, X = al.finite_horizon_lqr(plant, Q, R, 4, terminal=Q), real(plant.A), real(plant.B), real(Q)
    for k in reversed(range(4)):
        K = np.linalg.solve(real(R) + B.T @ X @ B, B.T @ X @ A)
        X = real(Q) + A.T @ X @ (A - B @ K)
        assert max(error(real(plan.K[k]), K), error(real(plan.X[k]), X)) < 1e-11
    for gain in (plan, plan.K, list(plan.K)):
        assert al.simulate(plant, x0, 4, gain=gain).cost(Q, R, terminal=Q) == pytest.approx(plan.cost(x0))
    assert error(plant.to_statespace().dcgain() @ stack(al.equilibrium(plant, y)[1]), stack(y)) < 1e-11
    assert al.simulate(plant, x0, 9, gain=al.lqr(plant, Q, R)).plot()[3].get_title() == "Running cost"


def test_batches(rng):
    plants, Q, input_weights = (
        [widely_linear_plant(rng) for _ in range(3)],
        noncircular(rng, 4),
        np.array([0.5, 2])[:, None, None, None],
    )
    for batch, R in (
        (al.lqr_batch(plants, Q, input_weights), al.Bimatrix(2 * np.eye(2))),
        (
            al.lqr_batch(plants, [Q] * 3, al.Bimatrix(input_weights, input_weights / 2)),
            al.Bimatrix(2 * np.eye(2), np.eye(2)),
        ),
        (
            al.lqr_batch([p.A for p in plants], [p.B for p in plants], Q, input_weights * Q.linear[:2, :2]),
            al.Bimatrix(2 * Q.linear[:2, :2]),
        ),
    ):
        assert batch.K.shape == (2, 3, 2, 4)
        assert error(real(batch.K[1, 2]), reference(plants[2], Q, R)[0]) < 1e-9


@pytest.mark.parametrize("widely", [False, True])
def test_kalman_filter_with_a_noise_input_and_a_cross_covariance(rng, widely):
    if widely:
        plant, G, QN, RN, NN = (
            widely_linear_plant(rng),
            bimatrix(rng, 4, 3),
            noncircular(rng, 3),
            noncircular(rng, 2),
            bimatrix(rng, 3, 2, 0.05),
        )
    else:
        plant, G, QN, RN, NN = (
            measured_plant(rng),
            gaussian(rng, 4, 3),
            definite(rng, 3),
            definite(rng, 2),
            0.05 * gaussian(rng, 3, 2),
        )
    form, ss = real if widely else lin, plant.to_statespace()
    design = al.lqg(plant, 1, 1, QN, RN, G=G, NN=NN, form="filter")
    P = scipy.linalg.solve_discrete_are(
        ss.A.T, ss.C.T, form(G) @ form(QN) @ form(G).T, form(RN), s=form(G) @ form(NN)
    )
    inverse = np.linalg.inv(form(RN) + ss.C @ P @ ss.C.T)
    L, M = (ss.A @ P @ ss.C.T + form(G) @ form(NN)) @ inverse, P @ ss.C.T @ inverse
    estimator = design.estimator
    assert max(error(form(estimator.P), P), error(form(estimator.L), L), error(real(estimator.M), M)) < 1e-9
    run = al.simulate(plant, gaussian(rng, 4), 9, gain=design, measurement_noise=gaussian(rng, 2, 10))
    xe, u, X = stack(run.estimates), stack(run.inputs), form(design.regulator.X)
    innovation = stack(run.outputs) - ss.C @ xe - ss.D @ u
    on_noise = np.linalg.solve(np.eye(4) + ss.B.T @ X @ ss.B, ss.B.T @ X @ form(G) @ form(NN) @ inverse)
    assert error(u, -design.regulator.K_real @ (xe + M @ innovation) - on_noise @ innovation) < 1e-9
    assert same_set(design.closed_loop.poles(), design.E, 1e-6)
    with pytest.raises(ValueError, match=r"NN.*positive semidefinite"):
        al.lqe(plant, QN, RN, 100 * NN, G=G)


@pytest.mark.parametrize("kind", [al.AntilinearSystem, al.WidelyLinearSystem])
def test_a_plant_needs_no_input_to_be_estimated(rng, kind):
    A, C = gaussian(rng, 2, 2) / 4, gaussian(rng, 1, 2)
    plant = kind(A, C=C)
    assert np.array_equal(al.lqe(plant, 1, 1).E, al.lqe(kind(A, [1, 1], C), 1, 1).E)
    run = al.simulate(plant, [1, 1j], 3)
    assert (run.inputs.shape, len(run.plot()), plant.is_controllable(), plant.is_stabilizable()) == (
        (0, 4),
        3,
        False,
        True,
    )
    assert kind.from_statespace(plant.to_statespace()).ninputs == 0
    with pytest.raises(ValueError, match="must have an input"):
        al.lqr(plant, 1, 1)


def test_an_ordinary_complex_plant_gets_exactly_linear_results(rng):
    A, B, C, Q = gaussian(rng, 3, 3) / 4, gaussian(rng, 3, 2), gaussian(rng, 2, 3), definite(rng, 3)
    plant = al.WidelyLinearSystem(A, B, C)
    design, plan, batch = (
        al.lqg(plant, Q, 1, Q, 1),
        al.finite_horizon_lqr(plant, Q, 1, 3),
        al.lqr_batch([plant], Q, 1),
    )
    results = [
        design.K,
        design.regulator.X,
        design.L,
        design.estimator.P,
        design.estimator.M,
        plan.K,
        plan.X,
        batch.K,
    ]
    results += [
        al.lqi(plant, Q, 1, 1).K,
        plant.observability_gramian(),
        design.regulator.closed_loop.A,
        design.closed_loop.A,
    ]
    assert [M.antilinear.any() for M in results] == [False] * len(results)
    assert error(design.regulator.X.linear, scipy.linalg.solve_discrete_are(A, B, Q, np.eye(2))) < 1e-12


def test_an_antilinear_plant_converts_and_says_so(rng):
    plant, W = measured_plant(rng, name="rig"), noncircular(rng, 4)
    converted = plant.to_widely_linear()
    assert np.array_equal(real(converted.D), anti(plant.D))
    assert error(real(al.lqr(converted, 1, 1).K), al.lqr(plant, 1, 1).K_real) < 1e-11
    for call in (
        al.lqr,
        al.lqe,
        al.lqr_batch,
        lambda *given: al.lqi(*given, 1),
        lambda p, W, _: al.simulate(p, 0, 1, gain=W[:2]),
    ):
        with pytest.raises(TypeError, match="to_widely_linear"):
            call(plant, W, 1)
    with pytest.raises(ValueError, match=r"Q must be Hermitian.*Q.H"):
        al.lqr(converted, bimatrix(rng, 4, 4), 1)
    with pytest.raises(TypeError, match="two things"):
        al.lqr(converted.A, plant.B, 1, 1)


@pytest.mark.parametrize("make", [measured_plant, widely_linear_plant])
def test_everything_can_be_saved_as_plain_arrays(rng, make):
    plant = make(rng)
    design, servo = al.lqg(plant, 1, 1, 1, 1), al.lqi(plant, 1, 1, 1)
    for thing in (
        plant,
        design,
        design.regulator,
        design.estimator,
        servo,
        al.finite_horizon_lqr(plant, 1, 1, 2),
        al.lqr_batch(plant, 1, 1),
    ):
        arrays, file = thing.to_dict(), io.BytesIO()
        assert all(
            type(M) is np.ndarray and M.flags.c_contiguous and M.dtype != object for M in arrays.values()
        )
        scipy.io.savemat(io.BytesIO(), arrays)
        np.savez(file, **arrays)
    arrays = design.to_dict()
    assert np.array_equal(arrays["A_real"], plant.to_statespace().A)
    assert np.array_equal(arrays["K_real"], design.regulator.K_real)
    assert np.array_equal(arrays["Bc"], design.to_statespace().B)
