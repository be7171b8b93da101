import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import (
    anti,
    error,
    exact,
    for_random_seeds,
    gaussian,
    in_units,
    measured_plant,
    powers_of_two,
    rounded,
    stack,
    varied_plant,
)

import antilinear_lqr as al


@pytest.mark.parametrize("design", [lambda p: al.lqr(p, 1, 1), lambda p: al.lqg(p, 1, 1, 1, 1)])
def test_the_loop_settles_on_the_set_point(rng, design):
    plant, y_ref = measured_plant(rng), gaussian(rng, 2)
    x_ref, u_ref = al.equilibrium(plant, y_ref)
    run = al.simulate(plant, gaussian(rng, 4), 300, gain=design(plant), setpoint=(x_ref, u_ref))
    assert error(run.outputs[:, -1], y_ref) < 1e-12
    assert error(run.inputs[:, -1], u_ref) < 1e-12


def test_it_inverts_the_dc_gain_which_is_not_complex_linear(rng):
    plant, y = measured_plant(rng), gaussian(rng, 2)
    u = al.equilibrium(plant, np.c_[y, 1j * y])[1]
    assert error(plant.to_statespace().dcgain() @ stack(u), stack(np.c_[y, 1j * y])) < 1e-12
    assert error(u[:, 1], 1j * u[:, 0]) > 0.1


def test_spare_inputs_give_the_least_norm_answer(rng):
    plant, y = measured_plant(rng, 3, 3, 1), 2 - 1j
    M = np.block([[anti(plant.A) - np.eye(6), anti(plant.B)], [anti(plant.C), anti(plant.D)]])
    x, u = al.equilibrium(plant, y)
    assert error(np.r_[stack(x), stack(u)], np.linalg.pinv(M) @ np.r_[np.zeros(6), 2, -1]) < 1e-12


def test_units_do_not_matter(rng):
    plant, y = measured_plant(rng), gaussian(rng, 2)
    d = np.array([[1e-7], [1], [1e7], [10]])
    scaled = al.AntilinearSystem(d * plant.A / d.T, 1e-9 * d * plant.B, 1e6 * plant.C / d.T, 1e-3 * plant.D)
    assert error(1e-9 * al.equilibrium(scaled, 1e6 * y)[1], al.equilibrium(plant, y)[1]) < 1e-11


def test_only_some_outputs_of_a_tall_plant_can_be_held(rng):
    plant, u = measured_plant(rng, 3, 1, 2, size=0.5), gaussian(rng, 1)
    y = al.simulate(plant, np.zeros(3), 200, inputs=u).outputs[:, -1]
    assert error(al.equilibrium(plant, y)[1], u) < 1e-12
    with pytest.raises(ValueError, match="y_ref cannot be held"):
        al.equilibrium(plant, 1j * y)


def test_a_zero_at_one_blocks_one_real_direction():
    plant = al.AntilinearSystem(0, 1, 1, -1)  # y[k] = u[k-1] - ~u[k]
    assert al.equilibrium(plant, 2j)[1] == pytest.approx(1j)
    with pytest.raises(ValueError, match="zero at z = 1"):
        al.equilibrium(plant, 1)
    D = -1 + 1e-12
    assert al.equilibrium(al.AntilinearSystem(0, 1, 1, D), 1)[1] == pytest.approx(1 / (1 + D), rel=1e-15)


def exact_equilibrium(plant, y):
    n, m = plant.B.shape
    with mpmath.workdps(200):
        M = exact(np.block([[anti(plant.A), anti(plant.B)], [anti(plant.C), anti(plant.D)]]))
        M[: 2 * n, : 2 * n] -= mpmath.eye(2 * n)
        z = rounded(M.T * mpmath.lu_solve(M * M.T, exact(np.r_[np.zeros(2 * n), stack(y)]))).real.ravel()
    return np.r_[z[:n] + 1j * z[n : 2 * n], z[2 * n : 2 * n + m] + 1j * z[2 * n + m :]]


@for_random_seeds(40)
def test_it_is_the_exact_least_norm_pair_in_any_units(rng):
    n, p = int(rng.integers(2, 5)), int(rng.integers(1, 3))
    plant, y = varied_plant(rng, n, p + int(rng.integers(2)), p), gaussian(rng, p)
    plant = in_units(plant, powers_of_two(rng, n, rng.choice([0, 30])))
    assert error(np.concatenate(al.equilibrium(plant, y)), exact_equilibrium(plant, y)) < 1e-13


def test_a_zero_near_minus_one_gives_a_real_plant_no_imaginary_input():
    plant = al.AntilinearSystem([[0.5, 0], [1, 0]], [1.500000000001, 1], [0, 1])
    assert al.equilibrium(plant, 1)[1] == pytest.approx(1 / 4.000000000002, rel=1e-15)
    turn = np.exp(0.3j)
    turned = al.AntilinearSystem(plant.A * turn**2, plant.B * turn, plant.C * turn)
    assert error(np.concatenate(al.equilibrium(turned, 1)), exact_equilibrium(turned, [1])) < 1e-13
    for dt in (1e-3, 1e-5, 1e-7):
        M = scipy.linalg.expm(dt * np.array([[0, 1, 0], [-2, -1e-3, 1], [0, 0, 0]]))
        u = al.equilibrium(al.AntilinearSystem(M[:2, :2], M[:2, 2], [1, 0]), 1)[1]
        assert (u.real, u.imag) == (pytest.approx(2, rel=0.02), 0)


def test_overflow_is_blamed_on_the_reference():
    with pytest.raises(ValueError, match="hold y_ref overflow"):
        al.equilibrium(al.AntilinearSystem(0.5, 1e-200), 1e200)
