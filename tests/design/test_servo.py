import control
import numpy as np
import pytest
import scipy.linalg
from support import definite, error, gaussian, lin, measured_plant, real, same_set, stack, widely_linear_plant

import antilinear_lqr as al


@pytest.fixture(params=[measured_plant, widely_linear_plant])
def plant(request, rng):
    return request.param(rng, size=0.8)


def test_the_gain_is_dlqrs_with_integral_action(plant, rng):
    Q, R, QI, ss = definite(rng, 4), definite(rng, 2), definite(rng, 2), plant.to_statespace()
    A, B = np.block([[ss.A, np.zeros((8, 4))], [ss.C, np.eye(4)]]), np.r_[ss.B, ss.D]
    expected, _, poles = control.dlqr(A, B, scipy.linalg.block_diag(lin(Q), lin(QI)), lin(R), method="scipy")
    K, _, E = servo = al.lqi(plant, Q, R, QI)
    assert error(np.c_[real(K[:, :4]), real(K[:, 4:])], expected) < 1e-9
    assert same_set(E, poles, 1e-7)
    assert servo.verify().ok


@pytest.mark.parametrize("observed", [False, True])
def test_a_disturbance_and_a_wrong_model_leave_no_offset(plant, rng, observed):
    servo = al.lqi(plant, 1, 1, 1, estimator=al.lqe(plant, 1, 1) if observed else None)
    wrong, r = type(plant)(1.02 * plant.A, 0.98 * plant.B, 1.03 * plant.C, plant.D), gaussian(rng, 2)
    run = al.simulate(wrong, gaussian(rng, 4), 600, gain=servo, reference=r, disturbance=gaussian(rng, 2))
    assert error(run.outputs[:, -1], r) < 1e-10
    loop = servo.closed_loop
    assert same_set(loop.poles(), servo.E, 1e-6)
    assert error(loop.to_statespace().dcgain(), np.eye(4)) < 1e-10


def test_the_time_spent_at_the_limit_does_not_slow_the_recovery():
    plant = al.sample(al.Bimatrix(-1 - 2j, 0.3), 1, dt=0.1)
    controller = al.Controller(al.lqi(plant, 1, 0.1, 1), limit=1)
    after = [
        al.simulate(plant, 0, k + 59, gain=controller, reference=np.repeat([5, 0.2j], [k, 60])).outputs[0, k:]
        for k in (200, 2000)
    ]
    assert error(*after) < 1e-6
    assert abs(after[0][40:] - 0.2j).max() < 1e-4


@pytest.mark.parametrize(
    "options",
    [{}, {"anti_windup": "conditioning"}, {"frequencies": [1, -2], "tracked": [1], "form": "filter"}],
)
def test_the_saved_arrays_are_the_limited_controller(plant, rng, options):
    plant = type(plant)(plant.A, plant.B, plant.C) if "form" in options else plant
    servo = al.lqi(plant, 1, 1, 1, estimator=al.lqe(plant, 1, 1), **options)
    saved, memory = servo.to_dict(), np.zeros(12)
    r = gaussian(rng, len(saved["tracked"]))
    run = al.simulate(plant, gaussian(rng, 4), 9, gain=al.Controller(servo, limit=0.2), reference=r)
    for y, u in zip(stack(run.outputs).T, stack(run.inputs).T, strict=True):
        command = saved["Cc"] @ memory + saved["Dc"] @ np.r_[y, stack(r)]
        assert command / np.tile(np.maximum(1, np.hypot(*command.reshape(2, 2)) / 0.2), 2) == pytest.approx(u)
        memory = saved["Ac"] @ memory + saved["Bc"] @ np.r_[y, stack(r)] + saved["Wc"] @ (u - command)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((np.eye(2) / 2, [1, 1j]), "too few inputs, 1 for 2"),
        ((0, 1, 1, -1), r"zero at z = 1.*y_int\[0\]"),
        ((np.diag([2, 0.5]), [0, 1], [1, 1]), r"no input reaches.*x\[0\]"),
    ],
)
def test_a_failure_says_why(given, message):
    with pytest.raises(al.NotStabilizableError, match=message):
        al.lqi(al.AntilinearSystem(*given), 1, 1, 1)


def test_misuse_is_named(plant):
    with pytest.raises(TypeError, match="estimator must"):
        al.lqi(plant, 1, 1, 1, estimator=np.ones((4, 2)))
    with pytest.raises(ValueError, match="a reference instead"):
        al.simulate(plant, 0, 5, gain=al.lqi(plant, 1, 1, 1), setpoint=(0, 0))
