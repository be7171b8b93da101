"""A prescribed radius, against python-control on the scaled real form."""

import control
import numpy as np
import pytest
from support import definite, error, gaussian, lin, measured_plant, real, widely_linear_plant

import antilinear_lqr as al

W, R = al.WidelyLinearSystem, 0.6


def real_form(M):
    return real(M) if isinstance(M, al.Bimatrix) else lin(M)


@pytest.fixture(params=[measured_plant, widely_linear_plant])
def plant(request, rng):
    return request.param(rng)


@pytest.mark.parametrize("weight", [1, 0])
def test_it_is_the_gain_of_the_scaled_plant_and_an_ordinary_design(plant, rng, weight):
    joint, ss, x0 = definite(rng, 6), plant.to_statespace(), gaussian(rng, 4)
    weights = weight * joint[:4, :4], joint[4:, 4:], weight * joint[:4, 4:]
    design = al.lqr(plant, *weights, radius=R)
    K, X, _ = control.dlqr(ss.A / R, ss.B / R, *map(lin, weights), method="scipy")
    assert error(design.K_real, K) < 1e-9 and error(real_form(design.X), X / R**2) < 1e-9
    assert error(real_form(design.Q), lin(weights[0]) + (1 - R**2) * real_form(design.X)) < 1e-11
    assert np.abs(design.E).max() < R and design.verify().ok and design.prove().ok
    paid = al.simulate(plant, x0, 100, gain=design).cost(design.Q, design.R, design.N)
    assert paid == pytest.approx(design.cost(x0))


def test_with_no_state_weight_slow_poles_are_mirrored_and_fast_ones_left():
    design = al.lqr(W(np.diag([0.9j, 0.3, -2]), np.ones(3)), 0, 1, radius=R)
    assert np.sort(np.abs(design.E))[::2] == pytest.approx([R**2 / 2, 0.3, R**2 / 0.9])
    assert not design.K.antilinear.any() and not design.Q.antilinear.any()


def test_the_filter_is_the_dual_and_a_servo_keeps_its_resonators(plant, rng):
    ss, G, NN = plant.to_statespace(), gaussian(rng, 4, 2), 0.3 * definite(rng, 2)
    estimator = al.lqe(plant, 1, 1, NN, G=G, radius=R)
    L, P, _ = control.dlqr(ss.A.T / R, ss.C.T / R, lin(G) @ lin(G).T, np.eye(4), lin(G @ NN), method="scipy")
    assert error(real_form(estimator.L), L.T) < 1e-9 and error(real_form(estimator.P), P / R**2) < 1e-9
    servo = al.lqi(plant, 0, 1, 0, frequencies=[0, 1, -1], estimator=estimator, form="filter", radius=0.8)
    assert np.abs(servo.E).max() < 0.8 and servo.verify().ok
    wanted = np.ones((2, 1)) * np.exp(1j * np.arange(151))
    assert (
        error(al.simulate(plant, 0, 150, gain=servo, reference=wanted).outputs[:, -1], wanted[:, -1]) < 1e-8
    )


def test_fast_sampling_keeps_the_decay_rate():
    plant = al.sample(np.eye(3, k=-1) + 2j * np.eye(3), [1, 0, 0], dt=1e-5, delay=2)
    design = al.lqr(plant, 0, 1, radius=np.exp(-3e-5))
    assert np.log(np.abs(design.E).max()) / 1e-5 == pytest.approx(-6, rel=0.02)


def test_a_mode_that_cannot_be_moved_is_named_as_the_plant_has_it():
    plant = W(np.diag([1.5, 0.8]), [1, 0], [1, 0], states=["p", "q"])
    for design, kind in (
        (lambda: al.lqr(plant, 1, 1, radius=R), al.NotStabilizableError),
        (lambda: al.lqi(plant, 1, 1, 1, radius=R), al.NotStabilizableError),
        (lambda: al.lqe(plant, 1, 1, radius=R), al.NotDetectableError),
    ):
        with pytest.raises(kind, match=r"radius 0\.6: .* z = 0\.8\+0j .* of q") as caught:
            design()
        assert caught.value.mode == pytest.approx(0.8)
    assert np.abs(al.lqr(plant, 1, 1, radius=0.81).E).max() == pytest.approx(0.8)


def test_a_pole_that_stays_on_the_radius_warns():
    with pytest.warns(al.MarginalStabilityWarning, match="not clearly within the radius 0.5"):
        assert al.lqr(0.5j, 1, 0, 1, radius=0.5).warnings
    with pytest.warns(al.MarginalStabilityWarning, match="not clearly within"):
        al.lqe(W(0.5, None, 1), 0, 1, radius=0.5)


@pytest.mark.parametrize("radius", [0, -0.5, 1.01, np.nan, 0.5j, [0.5, 0.6], None, 1e-300])
def test_a_bad_radius_is_refused(radius):
    plant = W(0.5, 1, 1)
    for design, weights in ((al.lqr, (1, 1)), (al.lqi, (1, 1, 1)), (al.lqe, (1, 1))):
        with pytest.raises((ValueError, TypeError), match=r"^radius must"):
            design(plant, *weights, radius=radius)
