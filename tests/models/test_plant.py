import copy
import pickle

import control
import numpy as np
import pytest
from support import anti, error, gaussian, lin, measured_plant, problem, radius, rotated, same_set

import antilinear_lqr as al


@pytest.mark.parametrize("real", [False, True])
def test_poles_are_those_of_the_real_form(rng, real):
    A = gaussian(rng, 6, 6)
    A = A.real if real else A
    assert same_set(al.AntilinearSystem(A, np.ones(6)).poles(), np.linalg.eigvals(anti(A)), 1e-12)


def test_stability_is_not_told_by_the_eigenvalues_of_A():
    nilpotent_but_unstable = np.array([[1, 1j], [1j, -1]])
    assert not al.AntilinearSystem(nilpotent_but_unstable, [1, 0]).is_stable()
    large_but_deadbeat = np.array([[1, 1j], [-1j, 1]])
    assert al.AntilinearSystem(large_but_deadbeat, [1, 0]).is_stable()


def test_a_pole_on_the_circle_is_not_stable_whichever_way_it_rounds(rng):
    for _ in range(20):
        assert not al.AntilinearSystem(*rotated(rng, np.diag([1j, 0.5, 0.2]), np.ones(3))).is_stable()
    assert al.AntilinearSystem(1 - 1e-9, 1).is_stable()


def test_plant_is_immutable_also_after_copying(rng):
    A = gaussian(rng, 2, 2)
    plant = al.AntilinearSystem(A, [0, 1], [1, 1j], dt=0.1, name="rotor", states=["p", "v"])
    A[0, 0] = 99
    for twin in (plant, pickle.loads(pickle.dumps(plant)), copy.deepcopy(plant)):
        assert twin.A[0, 0] != 99
        assert (twin.dt, twin.name, twin.state_labels) == (0.1, "rotor", ["p", "v"])
        with pytest.raises(AttributeError, match="immutable"):
            twin.A = A
        with pytest.raises(ValueError, match="read-only"):
            twin.C[0, 0] = 1


def test_repr_stays_short():
    text = repr(al.random_system(200, 30, 20, rng=0))
    assert "states=200, inputs=30, outputs=20" in text
    assert len(text) < 2000


def test_random_system_is_seeded_and_leaves_the_global_state_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    plant = al.random_system(7, 2, 3, radius=1.3, rng=5)
    al.lqr(al.random_system(80, 20), 1, 1)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert radius(plant.A) == pytest.approx(1.3)
    assert plant.C.shape == (3, 7)
    assert np.array_equal(plant.B, al.random_system(7, 2, 3, radius=1.3, rng=5).B)


def uncontrollable_part(rng, n, m, block):
    A, B, _, _ = problem(rng, n, m)
    k = len(block)
    A[-k:], B[-k:] = 0, 0
    A[-k:, -k:] = block
    return rotated(rng, A, B)


@pytest.mark.parametrize(("n", "m"), [(4, 1), (12, 3), (100, 1), (100, 5)])
@pytest.mark.parametrize(
    ("block", "stable"),
    [
        ([[0.5j]], True),
        ([[1.5]], False),
        ([[1j]], False),
        ([[0.6, 1], [0, 0.6]], True),
        ([[1, 1], [0, 1]], False),
    ],
)
def test_uncontrollable_modes_are_found_in_any_basis(rng, n, m, block, stable):
    A, B = uncontrollable_part(rng, n, m, block)
    plant, dual = al.AntilinearSystem(A, B), al.AntilinearSystem(A.T, B, B.T)
    assert not plant.is_controllable()
    assert not dual.is_observable()
    assert plant.is_stabilizable() is stable
    assert dual.is_detectable() is stable


@pytest.mark.parametrize(
    "A",
    [
        al.random_system(100, 1, rng=1).A,
        np.diag(np.linspace(0.01, 1, 100)),
        np.eye(100, k=1) + 0.5 * np.eye(100),
    ],
    ids=["dense", "diagonal", "chain"],
)
def test_one_input_controls_100_states_where_the_krylov_rank_says_no(A):
    B = np.ones((100, 1))
    assert np.linalg.matrix_rank(control.ctrb(anti(A), anti(B))) < 200
    assert al.AntilinearSystem(A, B).is_controllable()
    assert al.AntilinearSystem(A.T, B, B.T).is_observable()


def test_controllability_is_that_of_the_antilinear_plant():
    # With A = I, the linear plant moves only along B. The conjugate adds the direction ~B.
    assert al.AntilinearSystem(np.eye(2), [1, 1j]).is_controllable()
    assert not al.AntilinearSystem(np.diag([1, -1]), [1, 1j]).is_controllable()


def test_controllability_does_not_depend_on_units(rng):
    A, B, _, _ = problem(rng, 6, 1)
    d = np.logspace(-8, 8, 6)[:, None]
    assert al.AntilinearSystem(d * A / d.T, 1e-100 * d * B).is_controllable()


def test_gramians_match_scipy_on_the_real_form(rng):
    plant = measured_plant(rng, size=0.9)
    A, B, C = anti(plant.A), anti(plant.B), anti(plant.C)
    assert error(lin(plant.controllability_gramian()), control.dlyap(A, B @ B.T, method="scipy")) < 1e-12
    assert error(lin(plant.observability_gramian()), control.dlyap(A.T, C.T @ C, method="scipy")) < 1e-12
    whole = al.AntilinearSystem(plant.A, plant.B).observability_gramian()
    assert error(lin(whole), control.dlyap(A.T, np.eye(8), method="scipy")) < 1e-12
    with pytest.raises(ValueError, match="stable plant"):
        measured_plant(rng).controllability_gramian()
