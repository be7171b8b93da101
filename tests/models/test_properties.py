"""The analysis of a plant, against high precision and under changes of units."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import (
    anti,
    error,
    exact,
    exact_stein,
    for_random_seeds,
    gaussian,
    in_units,
    powers_of_two,
    radius,
    rotated,
    same_set,
    varied_plant,
)

import antilinear_lqr as al

S = al.AntilinearSystem


def verdicts(plant):
    tests = "controllable", "stabilizable", "observable", "detectable", "stable"
    return [getattr(plant, f"is_{test}")() for test in tests]


def integrators(n, dt):
    M = scipy.linalg.expm(dt * np.eye(n + 1, k=1))
    return S(M[:n, :n], M[:n, n], np.eye(n)[0])


@pytest.mark.parametrize(
    "plant",
    [
        S([[1, 1e-14], [0, 1]], [0, 1e-6], [1, 0]),
        S(np.diag([1 + 1e-6, 1 + 2e-6]), [1e-6, 1e-14], [1e-14, 1]),
        S(np.eye(3), [[1e20, 1, 1], [1e20, 1, 2], [0, 1, 1]], np.diag([1e-20, 1, 1e20])),
        S(np.roll(np.diag([1e-30, 1e20, 1e11j]), 1, axis=0), [1, 0, 0], [1, 0, 0]),
        integrators(5, 1e-6),
    ],
)
def test_awkward_units_hide_nothing(plant):
    assert verdicts(plant) == [True] * 4 + [False]


def test_lqr_does_not_depend_on_them_either():
    design = al.lqr([[1, 1e-14], [0, 1]], [0, 1e-6], [1e16, 1], 1)
    assert error(design.F / [1e8, 1], al.lqr([[1, 1e-6], [0, 1]], [0, 1e-6], 1, 1).F) < 1e-9


@for_random_seeds(60)
def test_verdicts_are_right_in_any_units(rng):
    n = int(rng.integers(2, 7))
    plant = varied_plant(rng, n, int(rng.integers(1, 3)), size=rng.choice([0.8, 1.3]))
    A, B, expected = plant.A.copy(), plant.B.copy(), [True] * 4
    if rng.random() < 0.6:
        pole = rng.choice([0.5, 1, -1.5])
        A[-1], B[-1] = pole * np.eye(n)[-1], 0
        expected[:2] = False, pole == 0.5
        if rng.random() < 0.5:
            A, B = rotated(rng, A, B)
    plant = S(A, B, gaussian(rng, n, n))
    found = verdicts(plant)
    assert found[:4] == expected
    assert verdicts(in_units(plant, powers_of_two(rng, n, 100))) == found
    assert verdicts(in_units(S(A.T, plant.C, B.T), powers_of_two(rng, n, 100)))[2:4] == expected[:2]


@for_random_seeds(30)
def test_an_uncontrollable_mode_is_named_with_its_direction(rng):
    model, d = varied_plant(rng, 4, 1), powers_of_two(rng, 4, 10)
    A, B = model.A.copy(), model.B.copy()
    A[2:], B[2:] = 0, 0
    A[2:, 2:] = np.diag([0.5, 1.25])
    U = scipy.linalg.block_diag(
        1, np.linalg.qr(gaussian(rng, 2, 2) if np.iscomplexobj(A) else rng.random((2, 2)))[0]
    )
    U = scipy.linalg.block_diag(U, 1)[:, rng.permutation(4)]
    uncontrollable = {label for label, share in zip("abcd", U[:, 3], strict=True) if share}
    A, B = d * (U @ A @ U.T) / d.T, d * (U @ B)
    with pytest.raises(al.NotStabilizableError, match=f"made up of .*{min(uncontrollable)}") as caught:
        al.lqr(S(A, B, states=list("abcd")), 1 / d.ravel() ** 2, 1)
    with pytest.raises(al.NotDetectableError) as dual:
        al.lqe(S(A.T, B, B.T, states=list("abcd")), 1 / d.ravel() ** 2, 1)
    for found in (caught.value, dual.value):
        assert set(found.states) == uncontrollable
        assert abs(found.mode) == pytest.approx(1.25)
    along = U[:, 3] / d.ravel()
    assert abs(np.vdot(caught.value.direction, along)) == pytest.approx(np.linalg.norm(along))
    assert abs(dual.value.direction @ along.conj()) == pytest.approx(np.linalg.norm(along))


@for_random_seeds(20)
def test_poles_match_high_precision(rng):
    plant = varied_plant(rng, 3, 1)
    with mpmath.workdps(40):
        poles = np.array(mpmath.eig(exact(anti(plant.A)), right=False), complex)
    assert same_set(in_units(plant, powers_of_two(rng, 3, 100)).poles(), poles, 1e-12)


@pytest.mark.parametrize("size", [1e-310, 1e-160, 1e160, 1e308])
def test_poles_of_any_size(size):
    assert np.abs(S(size * 1j, 1).poles()) / size == pytest.approx([1, 1])


@for_random_seeds(25)
def test_gramians_and_stein_match_high_precision(rng):
    d = powers_of_two(rng, 3, rng.choice([0, 40]))
    plant = in_units(varied_plant(rng, 3, 1, size=rng.choice([0.5, 0.99])), d)
    W, other = gaussian(rng, 3, 3) / d / d.T, 1.5 * plant.A
    with mpmath.workdps(200):
        A, B, C = map(exact, (plant.A, plant.B, plant.C))
        assert error(al.solve_conjugate_stein(other, W), exact_stein(exact(other), exact(W))) < 1e-11
        if plant.is_stable():
            assert error(plant.controllability_gramian(), exact_stein(A.H, B * B.H)) < 1e-11
            assert (
                error(plant.observability_gramian(), exact_stein(A.conjugate(), C.T * C.conjugate())) < 1e-11
            )


def test_a_gramian_keeps_a_slow_mode_that_is_barely_driven(rng):
    plant = S(*rotated(rng, np.diag([1 - 1e-10, 0.5]), np.array([[1e-7], [1]])))
    with mpmath.workdps(80):
        expected = exact_stein(exact(plant.A).H, exact(plant.B) * exact(plant.B).H)
    assert error(plant.controllability_gramian(), expected) < 1e-11


def test_an_overflowing_gramian_names_its_matrix():
    plant = S(0.5, 1e200, 1e200)
    for gramian, name in ((plant.controllability_gramian, "B"), (plant.observability_gramian, "C")):
        with pytest.raises(ValueError, match=f"overflows; scale {name}"):
            gramian()


@for_random_seeds(20)
def test_random_plants_noise_and_real_forms(rng):
    size, d = rng.uniform(0.1, 3), powers_of_two(rng, 3)
    plant = al.random_system(3, 2, radius=size, rng=rng)
    assert radius(plant.A) == pytest.approx(size)
    A = d * plant.A / d.T
    assert np.array_equal(al.from_real_matrix(al.to_real_matrix(A, antilinear=True), antilinear=True), A)
    assert np.array_equal(al.from_real_signal(al.to_real_signal(A)), A)
    W = plant.B @ plant.B.conj().T
    noise = al.circular_noise(d * W * d.T, 20_000, rng=rng) / d
    assert error(noise @ noise.conj().T / 20_000, W) < 0.05
