"""Delay lines, cascades, repeated poles, cancelling costs and noise of low rank, which dense plants hide."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import (
    bimatrix,
    definite,
    error,
    exact,
    exact_design,
    for_random_seeds,
    gaussian,
    in_units,
    lin,
    measured_plant,
    powers_of_two,
    real,
    rounded,
    same_set,
    statewise_error,
    structured_plant,
    widely_linear_plant,
)

import antilinear_lqr as al

S, W = al.AntilinearSystem, al.WidelyLinearSystem


@pytest.mark.parametrize(
    ("A", "dt", "delay"), [(10j, 0.01, 40), (-1, 0.1, 50), (al.Bimatrix(0.5 + 3j, 0.4), 0.01, 250)]
)
def test_a_delay_multiplies_the_gain_by_a_power_of_A(A, dt, delay):
    plant, prompt = al.sample(A, 1, dt=dt, delay=delay), al.sample(A, 1, dt=dt)
    dual, weight = W(plant.A.H, plant.C.H, plant.B.H), [1] + [0] * delay
    expected = real(al.lqr(prompt, 1, 1).K) @ np.linalg.matrix_power(real(prompt.A), delay)
    assert plant.is_controllable() and dual.is_observable()
    assert error(real(al.lqr(plant, weight, 1).K[:, :1]), expected) < 1e-10
    assert error(real(al.lqe(dual, weight, 1).L[:1].H), expected) < 1e-10
    assert error(al.equilibrium(plant, 1j)[1], al.equilibrium(prompt, 1j)[1]) < 1e-12


@for_random_seeds(12)
def test_a_delay_line_anywhere_in_a_cascade_hides_nothing_and_excuses_nothing(rng):
    d = int(rng.integers(30, 70))
    poles = np.zeros(d + 3, complex)
    poles[rng.choice(d + 3, 3, replace=False)] = rng.choice([0.5, 0.9, 1, 1.3], 3) * np.exp(
        1j * rng.random(3)
    )
    A, B = np.diag(poles) + np.eye(d + 3, k=-1) * rng.choice([1, 0.7j, 3]), np.eye(d + 3, 1)
    assert in_units(S(A, B), powers_of_two(rng, d + 3)).is_controllable()
    twins = scipy.linalg.block_diag(A, 1.1, 1.1)
    twins[-2:, -3] = 1, 2
    assert not S(twins, np.eye(d + 5, 1)).is_stabilizable()


@pytest.mark.parametrize("refine", [None, False])
def test_a_state_in_other_units_keeps_its_cost(refine):
    costs = [
        al.lqr([[0.5, 1 / x], [0, 0.9999]], [1, 0], [1, 0], 1, refine=refine).cost([0, x])
        for x in (1, 1e9, 1e40)
    ]
    assert costs == pytest.approx([4000.0612476537] * 3, rel=1e-11)


@for_random_seeds(25)
def test_structured_designs_are_accurate_in_every_state(rng):
    n, m = rng.integers(2, 5), rng.integers(1, 3)
    model, Q, R, d = (
        structured_plant(rng, n, m),
        np.diag(np.eye(n)[0]),
        definite(rng, m),
        powers_of_two(rng, n),
    )
    plant, (X, _) = in_units(model, d), exact_design(model.A, model.B, Q, R)
    assert statewise_error(al.lqr(plant, Q / d / d.T, R).X * d * d.T, X) < 1e-9
    assert statewise_error(al.lqr_batch(plant, Q / d / d.T, R).X * d * d.T, X) < 1e-9
    estimator = al.lqe(S(plant.A.T, None, plant.B.T), 1, R, G=np.eye(n)[0] / d[0])
    assert statewise_error(estimator.P * d * d.T, X) < 1e-9


@pytest.mark.parametrize("rest", [1e-6, 1e-9, 1e-12, 1e-15])
@pytest.mark.parametrize(("c", "d"), [(0.3, 1.1), (0.2 + 0.1j, 0.7), (0.6, 0.9)])
def test_an_output_cost_that_cancels_has_an_honest_estimate(c, d, rest):
    q, r, n = abs(c) ** 2 + rest, d * d, np.conj(c) * d
    with mpmath.workdps(60):
        a2, h = abs(0.5 - mpmath.mpc(n) / r) ** 2, q - abs(mpmath.mpc(n)) ** 2 / r
        middle = a2 + h / r - 1
        X = float((middle + mpmath.sqrt(middle**2 + 4 * h / r)) * r / 2)
    for design in (al.lqr(0.5, 1, q, r, n), al.lqr_batch(0.5, 1, q, r, n)):
        assert abs(design.X.item() / X - 1) <= max(1e-15, 10 * design.error_estimate) < 1e-10


@pytest.mark.parametrize("RN", [1e-6, 1e-14, 1e-20])
@pytest.mark.parametrize("G", [[1, 0.3], [1, 0.5], [0.7j, 0.1 + 0.3j]])
def test_noise_of_rank_one_keeps_its_rank(G, RN):
    A = np.array([[0.5, 0.2j], [0, 0.8]])
    with mpmath.workdps(80):
        a, g, P = exact(A), exact(np.c_[G]), mpmath.eye(2)
        for _ in range(200):
            M = P * (P + RN * mpmath.eye(2)) ** -1
            P = RN * a * M * a.H + g * g.H
        L, M = rounded(a * M), rounded(M)
    estimator = al.lqe(W(A, None, np.eye(2)), 1, RN, G=G)
    assert max(error(estimator.L.linear, L), error(estimator.M.linear, M)) < 1e-9


@pytest.mark.parametrize("RN", [1, 1e-8, 1e-12])
def test_an_integrator_that_no_noise_drives_is_marginal(RN):
    with pytest.warns(al.MarginalStabilityWarning):
        al.lqe(W(np.eye(2), None, np.eye(2)), 1, RN, G=[0.6, 0.8])


@pytest.mark.parametrize("make", [measured_plant, widely_linear_plant])
def test_no_other_feedthrough_lowers_the_stationary_cost_of_the_filter_form(rng, make):
    model, noise = make(rng), definite(rng, 6)
    plant = type(model)(model.A, model.B, model.C)
    design = al.lqg(plant, 1, 0.1, noise[:4, :4], noise[4:, 4:], NN=noise[:4, 4:], form="filter")
    ss, saved = plant.to_statespace(), design.to_dict()
    L, K = saved["L_real"], saved["K_real"]
    V = np.block([[lin(noise[:4, :4]), lin(noise[:4, 4:])], [lin(noise[4:, :4]), lin(noise[4:, 4:])]])

    def cost(D):
        """For u = -K xe + D e, with the state [x; xe] and the noise [w; v]."""
        on_state, on_noise, B = np.c_[D @ ss.C, -K - D @ ss.C], np.c_[0 * K, D], np.r_[ss.B, ss.B]
        A = np.block([[ss.A, 0 * ss.A], [L @ ss.C, ss.A - L @ ss.C]]) + B @ on_state
        G = scipy.linalg.block_diag(np.eye(8), L) + B @ on_noise
        P = scipy.linalg.solve_discrete_lyapunov(A, G @ V @ G.T, method="direct")
        return P[:8, :8].trace() + 0.1 * (on_state @ P @ on_state.T + on_noise @ V @ on_noise.T).trace()

    for change in 1e-3 * rng.standard_normal((3, 4, 4)):
        assert cost(saved["Dc"]) < min(cost(saved["Dc"] + change), cost(saved["Dc"] - change))
    scalar = al.lqg(W(0.9, 1, 1), 1, 0.1, 1, 1, NN=0.7, form="filter")
    assert scalar.to_statespace().D[0, 0] == pytest.approx(-0.703, abs=5e-4)


@pytest.mark.parametrize("kind", [S, W])
def test_a_servo_answers_for_the_loop_that_will_run(kind):
    plant = kind(0.9, 1, 1)
    with pytest.warns(UserWarning, match="loop is not stable"):
        servo = al.lqi(plant, 1, 1, 1, estimator=al.lqe(W(0.9, 1, -1), 1, 1))
    assert same_set(servo.E, servo.closed_loop.poles(), 1e-7)
    report = servo.verify()
    assert (report.ok, report.stable, report.decided) == (False, False, True)
    assert report.spectral_radius == pytest.approx(1.44, abs=0.005)
    assert not servo.prove().stable and "estimator" in servo.prove().reason
    assert len(servo.warnings) == 1
    near = al.lqi(plant, 1, 1, 1, estimator=al.lqe(kind(0.8, 1, 1.2), 1, 1))
    assert near.verify().ok and near.prove().ok
    assert same_set(near.E, near.closed_loop.poles(), 1e-7)
    joined = al.Compensator(al.lqr(plant, 1, 1), al.lqe(kind(0.9, 1, -1), 1, 1))
    assert same_set(joined.E, joined.closed_loop.poles(), 1e-7)


def test_an_estimator_for_another_period_warns():
    plant = al.sample(-1, 1, dt=0.1)
    with pytest.warns(UserWarning, match="estimator was designed for dt = 0.2, but plant has 0.1"):
        assert al.lqi(plant, 1, 1, 1, estimator=al.lqe(al.sample(-1, 1, dt=0.2), 1, 1)).warnings
    assert not al.lqi(plant, 1, 1, 1, estimator=al.lqe(W(plant.A, plant.B), 1, 1)).warnings


def test_a_servo_keeps_its_estimators_warnings():
    with pytest.warns(al.MarginalStabilityWarning):
        estimator = al.lqe(W(1, 1, 1), 0, 1)
    servo = al.lqi(W(1, 1, 1), 1, 1, 1, estimator=estimator)
    assert servo.warnings == estimator.warnings
    assert not servo.verify().decided


def test_an_iterate_of_a_widely_linear_plant_is_its_real_form(rng):
    steps = []
    design = al.lqr(bimatrix(rng, 3, 3, 0.3), bimatrix(rng, 3, 1), 1, 1, callback=steps.append)
    assert error(steps[-1].X, al.to_real_matrix(design.X)) < 1e-10


def test_a_plant_that_explodes_within_a_sample_is_told_to_sample_faster(rng):
    V = gaussian(rng, 4, 4).real
    A = V @ scipy.linalg.block_diag([[31, 140], [-140, 31]], -1, -10) @ np.linalg.inv(V)
    with pytest.raises(al.ConvergenceError, match=r"factor of 2\.\de\+13.*Sample faster"):
        al.lqr(al.sample(A, V.sum(axis=1), dt=1), 1, 1)


def test_noise_sources_that_nearly_cancel_keep_their_digits():
    G, QN = [[0.3, -0.1 - 1e-9]], [[1, 3], [3, 9]]
    with mpmath.workdps(50):
        variance = rounded(exact(G) * exact(QN) * exact(G).H).real
    assert error(al.lqe(S(0, None, 1), QN, 1, G=G).P, variance) < 1e-11


@pytest.mark.parametrize("speed", [100, 400, 500, 700])
def test_the_gramian_of_a_stiff_cascade_is_the_energy_of_its_free_response(speed):
    plant = al.sample([[-speed + 1j, 0], [1, -0.8 + 1j]], [1, 0], [0, 1], dt=1)
    energy = (abs(al.simulate(plant, np.eye(2), 100).outputs[0]) ** 2).sum(axis=1)
    assert plant.observability_gramian().linear.diagonal() == pytest.approx(energy, rel=1e-11, abs=0)
