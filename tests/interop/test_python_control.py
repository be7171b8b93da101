import control
import numpy as np
import pytest
from support import anti, definite, error, gaussian, lin, measured_plant, problem, same_set, stack

import antilinear_lqr as al

TIME = 0.1 * np.arange(31)


@pytest.fixture
def design(rng):
    A, B, Q, R = problem(rng, 4, 2, size=1.05)
    return al.lqr(al.AntilinearSystem(A, B, dt=0.1, name="rotor"), Q, R)


def wire(*systems, outputs):
    return control.interconnect(list(systems), inplist=[], outlist=outputs, outputs=outputs)


def test_names_and_timebase_go_there_and_back(rng):
    plant = measured_plant(rng, 2, 1, 1, dt=0.1, name="rotor", inputs="v")
    ss = plant.to_statespace()
    assert (ss.name, ss.dt) == ("rotor", 0.1)
    assert ss.state_labels == ["x_re[0]", "x_re[1]", "x_im[0]", "x_im[1]"]
    assert (ss.input_labels, ss.output_labels) == (["v_re", "v_im"], ["y_re[0]", "y_im[0]"])
    back = al.AntilinearSystem.from_statespace(ss)
    assert all(np.array_equal(getattr(back, key), getattr(plant, key)) for key in "ABCD")
    assert (back.name, back.dt, back.input_labels) == ("rotor", 0.1, ["v"])


def test_a_plant_without_C_comes_back_without_C():
    back = al.AntilinearSystem.from_statespace(al.random_system(3, 1, rng=0).to_statespace())
    assert (back.C, back.name, back.dt) == (None, None, True)


@pytest.mark.parametrize("key", "ABCD")
def test_the_matrix_that_breaks_the_structure_is_named(rng, key):
    plant = measured_plant(rng)
    matrices = [(lin if name == key else anti)(getattr(plant, name)) for name in "ABCD"]
    with pytest.raises(ValueError, match=f"Matrix {key} of ss is not the real form"):
        al.AntilinearSystem.from_statespace(control.ss(*matrices, True))


def test_other_models_are_refused():
    with pytest.raises(ValueError, match="continuous"):
        al.AntilinearSystem.from_statespace(control.ss(np.diag([1, -1]), np.diag([1, -1]), np.eye(2), 0))
    with pytest.raises(ValueError, match="even dimensions"):
        al.AntilinearSystem.from_statespace(control.ss(0.5, 1, 1, 0, True))
    with pytest.raises(TypeError, match="StateSpace"):
        al.AntilinearSystem.from_statespace(control.tf(1, [1, 1], True))


def test_helpers_act_as_the_maps_they_stand_for(rng):
    M, x = gaussian(rng, 2, 3), gaussian(rng, 3, 7)
    for antilinear, image in ((False, M @ x), (True, M @ x.conj())):
        real = al.to_real_matrix(M, antilinear=antilinear)
        assert error(al.from_real_signal(real @ al.to_real_signal(x)), image) < 1e-15
        assert np.array_equal(al.from_real_matrix(real, antilinear=antilinear), M)
        with pytest.raises(ValueError, match="not the real form"):
            al.from_real_matrix(real, antilinear=not antilinear)
    with pytest.raises(ValueError, match="even number"):
        al.from_real_signal([1, 2, 3])


def test_forced_response_and_poles(rng):
    plant, x0, u = measured_plant(rng, dt=0.1), gaussian(rng, 4), gaussian(rng, 2, 31)
    response = control.forced_response(plant.to_statespace(), TIME, stack(u), stack(x0))
    assert error(response.outputs, stack(al.simulate(plant, x0, 30, inputs=u).outputs)) < 1e-12
    assert same_set(control.poles(plant.to_statespace()), plant.poles(), 1e-10)


@pytest.mark.parametrize("how", ["interconnect", "feedback", "create_statefbk_iosystem"])
def test_state_feedback_closes_the_same_loop(design, rng, how):
    ss, x0 = design.plant.to_statespace(), gaussian(rng, 4)
    if how == "interconnect":
        loop = control.interconnect(
            [ss, design.controller()], inputs=ss.input_labels, outputs=ss.output_labels
        )
    elif how == "feedback":
        loop = control.feedback(ss, design.controller(), sign=1)
    else:
        loop = control.create_statefbk_iosystem(ss, design.K_real)[1]
    response = control.initial_response(loop, TIME, stack(x0))
    assert error(response.states, stack(al.simulate(design.plant, x0, 30, gain=design).states)) < 1e-12
    assert same_set(loop.poles(), design.E, 1e-9)


def test_state_feedback_on_a_plant_with_outputs(rng):
    plant = measured_plant(rng)
    design, ss = al.lqr(plant, 1, 1), plant.to_statespace(full_state=True)
    loop = control.interconnect([ss, design.controller()], inputs=ss.input_labels, outputs=ss.output_labels)
    assert same_set(loop.poles(), design.E, 1e-9)
    assert error(design.closed_loop.to_statespace().C, anti(plant.C) - anti(plant.D) @ design.K_real) < 1e-14


def test_frequency_response_predicts_our_steady_state(rng):
    plant, omega = measured_plant(rng, size=0.5, dt=0.1), 7.0
    G = control.frequency_response(plant.to_statespace(), [omega]).complex[..., 0]
    time = 0.1 * np.arange(101)
    run = al.simulate(plant, np.zeros(4), 100, inputs=np.outer([1j, 0], np.cos(omega * time)))
    assert error(stack(run.outputs[:, -1]), (G[:, 2] * np.exp(1j * omega * time[-1])).real) < 1e-12


def test_a_saturating_actuator(design, rng):
    ss, x0 = design.plant.to_statespace(), gaussian(rng, 4)
    actuator = control.nlsys(
        None,
        lambda t, x, z, params: np.clip(-design.K_real @ z, -0.1, 0.1),
        inputs=ss.output_labels,
        outputs=ss.input_labels,
        dt=0.1,
    )
    loop = wire(ss, actuator, outputs=ss.input_labels)
    response = control.input_output_response(loop, TIME, 0, stack(x0))
    assert np.abs(response.outputs).max() == 0.1
    replay = al.simulate(design.plant, x0, 30, inputs=al.from_real_signal(response.outputs))
    assert error(response.states, stack(replay.states)) < 1e-12


def test_lqg_closes_the_same_loop_and_separates(rng):
    plant, x0 = measured_plant(rng, dt=0.1), gaussian(rng, 4)
    controller = al.lqg(plant, definite(rng, 4), definite(rng, 2), definite(rng, 4), definite(rng, 2))
    ss = plant.to_statespace()
    loop = control.interconnect(
        [ss, controller.to_statespace()], inputs=ss.input_labels, outputs=ss.output_labels
    )
    response = control.initial_response(loop, TIME, np.r_[stack(x0), np.zeros(8)])
    run = al.simulate(plant, x0, 30, gain=controller)
    assert error(response.outputs, stack(run.outputs)) < 1e-11
    assert error(response.states[8:], stack(run.estimates)) < 1e-11
    assert same_set(loop.poles(), np.r_[controller.regulator.E, controller.estimator.E], 1e-7)


@pytest.mark.parametrize(
    ("names", "export"),
    [
        ({"inputs": "v", "outputs": ["v", "w"]}, lambda plant: plant.to_statespace()),
        ({"inputs": "v", "outputs": ["v", "w"]}, lambda plant: al.lqg(plant, 1, 1, 1, 1).to_statespace()),
        ({"inputs": "v", "states": ["v", "w"]}, lambda plant: plant.to_statespace(full_state=True)),
        ({"states": ["p", "q"], "outputs": ["p", "q"]}, lambda plant: al.lqr(plant, 1, 1).controller()),
        (
            {"inputs": "p_ref", "outputs": ["p", "q"]},
            lambda plant: al.lqr(plant, 1, 1).controller(reference=True),
        ),
        ({"inputs": "-v"}, lambda plant: plant.to_statespace()),
        ({"name": "-rig"}, lambda plant: plant.to_statespace()),
    ],
)
@pytest.mark.filterwarnings("ignore::antilinear_lqr.AccuracyWarning")
def test_names_that_would_be_miswired_warn(names, export):
    plant = al.AntilinearSystem([[0.5, 1], [0, 1j]], [0, 1], np.eye(2), **names)
    with pytest.warns(UserWarning, match="miswire"):
        export(plant)
