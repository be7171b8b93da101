"""Servos with resonators, tracked outputs and the two rules of anti-windup."""

import control
import numpy as np
import pytest
import scipy.linalg
from support import definite, error, gaussian, lin, measured_plant, real, same_set, widely_linear_plant

import antilinear_lqr as al

W = al.WidelyLinearSystem


@pytest.fixture(params=[measured_plant, widely_linear_plant])
def plant(request, rng):
    return request.param(rng, size=0.8, dt=0.1)


def test_the_gain_is_dlqrs_on_the_internal_model(plant, rng):
    QI, ss, w = definite(rng, 4), plant.to_statespace(), np.array([7, -3])
    Phi, Gamma = lin(np.diag(np.exp(0.1j * w).repeat(2))), lin(np.eye(2)[[1, 0, 1, 0]])
    A, B = np.block([[ss.A, np.zeros((8, 8))], [Gamma @ ss.C, Phi]]), np.r_[ss.B, Gamma @ ss.D]
    expected = control.dlqr(A, B, scipy.linalg.block_diag(np.eye(8), lin(QI)), np.eye(4), method="scipy")[0]
    servo = al.lqi(plant, 1, 1, QI, frequencies=w, tracked=["y[1]", 0], anti_windup="deadbeat")
    assert error(np.c_[real(servo.K[:, :4]), real(servo.K[:, 4:])], expected) < 1e-9
    # The export takes the output from its model, so the limit also acts through D.
    assert error(servo.to_dict()["Wc"] - Gamma @ ss.D, -Phi @ np.linalg.pinv(expected[:, 8:])) < 1e-8


@pytest.mark.parametrize("form", [None, "predictor", "filter"])
def test_turning_signals_leave_no_error_on_a_wrong_plant(plant, rng, form):
    observer = {"estimator": al.lqe(plant, 1, 1), "form": form} if form else {}
    servo = al.lqi(plant, 1, 1, 1, frequencies=[0, 7, -7], tracked=[1], **observer)
    wrong, time = type(plant)(1.01 * plant.A, 0.98 * plant.B, 1.02 * plant.C, plant.D), 0.1 * np.arange(801)
    r, d = 1j + np.exp(7j * time), gaussian(rng, 2, 1) * np.exp(-7j * time)
    run = al.simulate(wrong, gaussian(rng, 4), 800, gain=servo, reference=r, disturbance=d)
    assert error(run.outputs[1, -20:], r[-20:]) < 1e-9
    assert run.plot()[2].lines[0].get_ydata() == pytest.approx(abs(run.outputs[1] - r))
    assert same_set(servo.closed_loop.poles(), servo.E, 1e-6)
    assert servo.closed_loop.frequency_response([0, 7, -7]).direct[1, 0] == pytest.approx(1)


def test_the_filter_form_acts_on_the_filtered_estimate(plant, rng):
    estimator = al.lqe(plant, 1, 1)
    servo = al.lqi(plant, 1, 1, 1, estimator=estimator, form="filter")
    run = al.simulate(plant, gaussian(rng, 4), 9, gain=servo)
    z = np.cumsum(run.outputs, axis=1) - run.outputs
    assert error(run.inputs, -servo.K(np.r_[estimator.filter(run.outputs, run.inputs).states, z])) < 1e-10


def test_conditioning_is_not_biased_by_noise_or_thrown_by_an_outlier(rng):
    plant, found = al.sample(-1, 10, dt=1e-3), {}
    a, b = plant.A.linear.item(), plant.B.linear.item()

    def outputs(controller, reference, noise):
        x, states = 0, []
        for v in noise:
            states.append(x := a * x + b * controller.step(state=x + v, reference=reference)[0])
        return np.real(states)

    for rule in (None, "conditioning"):
        servo = al.lqi(plant, 1, 1, 1e-6, anti_windup=rule)
        noisy = outputs(al.Controller(servo, limit=12), 100, rng.standard_normal(12_000))
        misread = outputs(al.Controller(servo, limit=12), 50, 50 * (np.arange(9000) == 8000))
        found[servo.anti_windup] = abs(noisy[-3000:].mean() - 100), abs(misread[8000:] - 50).max()
    assert found["deadbeat"] == pytest.approx((3.9, 5.3), abs=0.6)
    assert max(found["conditioning"]) < 0.25


def test_conditioning_feeds_the_model_the_output_of_the_unlimited_loop(plant, rng):
    """Its gain cancels the response, at the resonator's frequency, of the plant under ``Kx`` alone."""
    servo, ss = al.lqi(plant, 1, 1, 1, frequencies=[7]), plant.to_statespace()
    assert servo.anti_windup == "conditioning"
    inner = control.ss(
        ss.A - ss.B @ real(servo.K[:, :4]), ss.B, ss.C - ss.D @ real(servo.K[:, :4]), ss.D, 0.1
    )
    forward = np.c_[np.eye(2), 1j * np.eye(2)]
    assert error(forward @ (servo.to_dict()["Wc"] - ss.D), -forward @ inner(np.exp(0.7j))) < 1e-10


@pytest.mark.parametrize("frequencies", [[0.7, -3], [0, 0.7, -0.7]])
@pytest.mark.parametrize(("inputs", "R"), [(2, 1), (3, 1), (2, 1e-6)])
def test_deadbeat_takes_parallel_actuators_as_one(rng, frequencies, inputs, R):
    """They share the command of a single one, so ``Kz`` has full rank only through rounding."""
    one, shares = widely_linear_plant(rng, m=1, p=1), gaussian(rng, 1, inputs)
    plants = W(one.A, one.B, one.C), W(one.A, one.B @ al.Bimatrix(shares), one.C)
    single, parallel = (
        al.lqi(plant, 1, weight, 1, frequencies=frequencies, anti_windup="deadbeat").to_dict()["Wc"]
        for plant, weight in zip(plants, (R / np.linalg.norm(shares) ** 2, R), strict=True)
    )
    assert error(parallel, single @ lin(shares)) < 1e-12 / R  # how far the rounding of B moves the gain


def test_deadbeat_ignores_an_input_that_does_not_reach_the_tracked_output(rng):
    U, options = np.linalg.qr(gaussian(rng, 2, 2))[0], {"frequencies": [1, -2], "anti_windup": "deadbeat"}
    both = al.lqi(W(U @ np.diag([0.9j, 0.5]) @ U.conj().T, U, U.conj().T), 1, 1, 1, tracked=0, **options)
    alone = al.lqi(W(0.9j, 1, 1), 1, 1, 1, **options)
    assert error(both.to_dict()["Wc"], alone.to_dict()["Wc"] @ lin(np.array([[1, 0]]))) < 1e-9


@pytest.mark.parametrize("frequencies", [[0], [0.7, -3]])
def test_deadbeat_keeps_an_input_in_tiny_units(rng, frequencies):
    plant, d = widely_linear_plant(rng), np.array([1, 2.0**40])
    scaled = W(plant.A, plant.B @ al.Bimatrix(np.diag(d)), plant.C)
    servo = al.lqi(scaled, 1, d**2, 1, frequencies=frequencies, anti_windup="deadbeat").to_dict()
    units = np.tile(d, 2)[:, None]
    cancelled = units * servo["Cc"] @ np.linalg.solve(servo["Ac"], servo["Wc"]) / units.T
    assert error(cancelled, np.eye(4)) < 1e-9


def test_conditioning_gives_way_where_it_would_be_unstable():
    plant = W(0.5, 1, 1)
    with (
        pytest.warns(al.MarginalStabilityWarning),
        pytest.warns(UserWarning, match="anti_windup is deadbeat"),
    ):
        assert al.lqi(plant, 1, 1, 0, anti_windup="conditioning").anti_windup == "deadbeat"


def test_a_servo_at_rest_against_its_limit_warns():
    plant = al.sample(-1, 1, dt=0.1)
    controller = al.Controller(al.lqi(plant, 1, 1, 1), limit=1)
    with pytest.warns(UserWarning, match="come to rest 2 off its reference"):
        assert al.simulate(plant, 0, 300, gain=controller, reference=3j).warnings
    for steps, reference in ((300, 0.9), (20, 3), (20, 3000)):  # within reach, or still on its way
        assert not al.simulate(plant, 0, steps, gain=controller, reference=reference).warnings


def test_a_servo_that_waits_out_a_dead_time_is_not_at_rest():
    plant = al.sample(-1 + 2j, 1, dt=0.1, delay=40)
    controller = al.Controller(al.lqi(plant, [1] + [0] * 40, 1, 1), limit=1)
    late_step = 3j * (np.arange(301) >= 262)
    for steps, reference in ((30, 3), (41, 3), (300, late_step)):
        assert not al.simulate(plant, 0, steps, gain=controller, reference=reference).warnings
    with pytest.warns(UserWarning, match="come to rest"):
        al.simulate(plant, 0, 400, gain=controller, reference=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [3, 0, 3]}, "frequencies must differ; got 3 twice"),
        ({"frequencies": [3, 3 - 20 * np.pi]}, "got 3 and -59.8319, which are aliases"),
        ({"frequencies": [10 * np.pi, -10 * np.pi]}, "aliases"),
        ({"frequencies": []}, "frequencies must"),
        ({"frequencies": [1j]}, "frequencies must"),
        ({"frequencies": [np.nan]}, "frequencies must"),
        ({"tracked": [2]}, "tracked must"),
        ({"tracked": "speed"}, "tracked must"),
        ({"tracked": [0, "y[0]"]}, "none twice"),
        ({"tracked": []}, "tracked must"),
        ({"tracked": [True, False]}, "tracked must"),
        ({"anti_windup": "clamp"}, "anti_windup must"),
        ({"form": "smoother"}, "form must"),
    ],
)
def test_bad_options_are_named(rng, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        al.lqi(measured_plant(rng, dt=0.1), 1, 1, 1, **options)


def test_a_frequency_at_a_zero_is_named_with_its_sign():
    plant = W(0, 1, -np.exp(-0.3j), 1, dt=0.1)  # 1 - exp(-0.3j) / z
    with pytest.raises(al.NotStabilizableError, match="zero at the frequency -3,"):
        al.lqi(plant, 1, 1, 1, frequencies=[3, 0, -3])
    assert al.lqi(plant, 1, 1, 1, frequencies=[3, 0]).verify().ok


@pytest.mark.parametrize(("dt", "frequency", "alias"), [(0.01, 500, "-128.319"), (True, -4, "2.28319")])
def test_a_resonator_above_the_nyquist_frequency_warns(dt, frequency, alias):
    plant = al.WidelyLinearSystem(0.9, 1, dt=dt)
    with pytest.warns(UserWarning, match=f"Nyquist.*{alias}"):
        assert len(al.lqi(plant, 1, 1, 1, frequencies=[0, frequency]).warnings) == 1
    assert not al.lqi(plant, 1, 1, 1, frequencies=[np.pi / dt]).warnings


def test_a_set_whose_order_would_matter_warns():
    plant = al.WidelyLinearSystem(0.5 * np.eye(2), np.eye(2), outputs=["a", "b"])
    with pytest.warns(UserWarning, match="tracked is a set"):
        al.lqi(plant, 1, 1, 1, tracked={"a", "b"})
    with pytest.warns(UserWarning, match="states is a set"):
        al.WidelyLinearSystem(np.eye(2), states={"a", "b"})
    assert al.lqi(plant, 1, 1, 1, tracked={"b"}).tracked == (1,)


@pytest.mark.parametrize("count", [5_000, 10_000])
def test_too_many_frequencies_are_refused_at_once(count):
    with pytest.raises(ValueError, match=r"frequencies.*above the limit"):
        al.lqi(al.sample(-1, 1, dt=1e-5), 1, 1, 1, frequencies=np.arange(count))


def test_aliases_are_found_across_the_ends_of_the_circle():
    with pytest.raises(ValueError, match="aliases"):
        al.lqi(al.WidelyLinearSystem(0.5, 1), 1, 1, 1, frequencies=[0, 1, 2, 2 * np.pi - 1e-14])
