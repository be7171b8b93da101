import numpy as np
import pytest
from support import cross_problem, error, gaussian, measured_plant

import antilinear_lqr as al


def by_hand(plant, x, F, inputs):
    record = []
    for extra in inputs.T:
        u = extra - F.conj() @ x
        record.append((x, u, plant.C @ x.conj() + plant.D @ u.conj()))
        x = plant.A @ x.conj() + plant.B @ u.conj()
    return [np.array(signal).T for signal in zip(*record, strict=True)]


@pytest.mark.parametrize(("n", "steps"), [(1, 0), (3, 1), (3, 2), (4, 2501), (20, 161), (50, 30)])
def test_matches_a_plain_loop(rng, n, steps):
    plant = measured_plant(rng, n, size=0.9, dt=0.5)
    x0, F, inputs = gaussian(rng, n), 0.01 * gaussian(rng, 2, n) / n, gaussian(rng, 2, steps + 1)
    run = al.simulate(plant, x0, steps, gain=F, inputs=inputs)
    for got, want in zip((run.states, run.inputs, run.outputs), by_hand(plant, x0, F, inputs), strict=True):
        assert error(got, want) < 1e-13
    assert np.array_equal(run.time, 0.5 * np.arange(steps + 1))


@pytest.mark.parametrize("count", [3, 40])
def test_many_initial_states_run_as_they_would_alone(rng, count):
    plant, x0, inputs = measured_plant(rng), gaussian(rng, 4, count), gaussian(rng, 2, count, 20)
    design = al.lqr(plant, 1, 1)
    runs = al.simulate(plant, x0, 20, gain=design, inputs=inputs)
    assert runs.states.shape == (4, count, 21)
    alone = al.simulate(plant, x0[:, 2], 20, gain=design.F, inputs=inputs[:, 2])
    assert error(runs.outputs[:, 2], alone.outputs) < 1e-13
    assert runs.cost(1, 1)[2] == pytest.approx(alone.cost(1, 1))


def test_shorthand_for_inputs():
    plant = al.AntilinearSystem(0, 1)
    assert al.simulate(plant, 0, 3, inputs=[1, 2j, 3]).states.tolist() == [[0, 1, -2j, 3]]
    assert al.simulate(plant, 0, 3, inputs=1j).outputs.tolist() == [[0, -1j, -1j, -1j]]


def test_cost_paid_plus_cost_to_go_is_constant(rng):
    A, B, Q, R, N = cross_problem(rng)
    design, x0 = al.lqr(A, B, Q, R, N), gaussian(rng, 5)
    run = al.simulate(design.plant, x0, 6, gain=design)
    assert run.running_cost(Q, R, N) + design.cost(run.states) == pytest.approx([design.cost(x0)] * 7)
    assert run.cost(Q, R, N, terminal=design.X) == pytest.approx(design.cost(x0))


@pytest.mark.parametrize(("steps", "message"), [(20, "grew to 1.0e\\+20"), (400, "overflowed at step 309")])
@pytest.mark.parametrize("n", [1, 40])
def test_a_diverging_run_warns_once(steps, message, n):
    with pytest.warns(al.DivergenceWarning, match=f"{message}.*radius 10") as caught:
        run = al.simulate(al.AntilinearSystem(10j * np.eye(n), np.ones(n)), np.ones(n), steps)
    assert len(caught) == 1
    assert run.cost(1, 1) > 1e38


def test_a_large_but_stable_response_does_not_warn():
    assert al.simulate(al.AntilinearSystem([[0.5, 1e15], [0, 0.5]], [0, 1]), [0, 1], 3).states[0, -1] > 1e14


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("x0", [1, 2, 3], ValueError),
        ("steps", -1, ValueError),
        ("steps", 2.5, TypeError),
        ("gain", np.ones((4, 2)), ValueError),
        ("gain", np.ones((3, 2, 4)), ValueError),
        ("gain", al.solve_cdare(np.zeros((4, 4)), np.ones((4, 2)), 1, 1), TypeError),
        ("gain", al.lqr_batch(np.zeros((9, 4, 4)), np.ones((4, 2)), 1, 1), TypeError),
        ("inputs", np.ones((5, 2)), ValueError),
        ("process_noise", np.full((4, 5), np.nan), ValueError),
        ("setpoint", np.ones(4), TypeError),
        ("initial_estimate", np.ones(4), ValueError),
    ],
)
def test_bad_arguments_are_named(rng, name, value, kind):
    with pytest.raises(kind, match=name):
        al.simulate(measured_plant(rng), **{"x0": np.ones(4), "steps": 5} | {name: value})


@pytest.mark.parametrize("name", ["process_noise", "measurement_noise"])
def test_a_variance_in_place_of_noise_warns(name):
    plant = al.AntilinearSystem(np.zeros((2, 2)), [0, 1])
    for variance in (1e-3, [1e-3, 1e-3]):
        with pytest.warns(UserWarning, match=f"{name}.*circular_noise.*same seed"):
            assert al.simulate(plant, 0, 5, **{name: variance}).outputs[0, -1] == 1e-3
    for meant in (0, 1j, np.full((2, 5), 1e-3)):
        assert al.simulate(plant, 0, 5, **{name: meant}).warnings == ()


def test_an_exported_controller_is_told_to_be_a_design():
    design = al.lqr(0.5, 1, 1, 1)
    with pytest.raises(TypeError, match="Pass the design itself"):
        al.simulate(design.plant, 1, 5, gain=design.controller())


def test_sensor_noise_that_state_feedback_cannot_see_warns():
    plant, noise = al.sample(-1, 1, dt=0.1), np.ones((1, 2))
    with pytest.warns(UserWarning, match="does not see it"):
        al.simulate(plant, 0, 1, gain=0.5, measurement_noise=noise)
    assert not al.simulate(plant, 0, 1, measurement_noise=noise).warnings


def test_a_design_for_another_period_warns():
    design = al.lqr(al.sample(-1, 1, dt=0.1), 1, 1)
    for gain in (design, al.Controller(design, limit=1)):
        with pytest.warns(UserWarning, match=r"dt = 0\.1, but the plant has dt = 1,"):
            al.simulate(al.sample(-1, 1, dt=1), 1, 3, gain=gain)
    for dt in (True, 0.3 / 3):
        assert not al.simulate(al.WidelyLinearSystem(0.9, 1, dt=dt), 1, 3, gain=design).warnings
