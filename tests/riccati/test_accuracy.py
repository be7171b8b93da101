"""Each kind of hard problem, against closed forms and 150-digit references."""

import functools
import warnings

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import (
    definite,
    dlqr,
    error,
    exact_design,
    gaussian,
    hermitian,
    problem,
    rotated,
    scalar_solution,
)

import antilinear_lqr as al


def units(rng):
    A, B, Q, R = problem(rng, 4)
    d = np.array([[1e-8], [3e-2], [7.0], [1e8]])
    return d * A / d.T, d * B, hermitian(Q / d / d.T), R


def weighted(q, r):
    def build(rng):
        A, B, Q, R = problem(rng, 4)
        return A, B, q * Q, r * R

    return build


def fast_sampling(rng):
    A, B, Q, R = problem(rng, 4)
    return np.eye(4) + 1e-6 * A, 1e-6 * B, Q, R


def weak_actuator(strength):
    def build(rng):
        B = gaussian(rng, 3, 1) * [[strength], [1], [1]]
        return *rotated(rng, np.diag([1.5j, 0.5, -0.3]), B, np.eye(3)), np.eye(1)

    return build


def repeated_cheap_input(rng):
    A, B, Q, R = problem(rng, 4)
    return A, B[:, [0, 0]], Q, 1e-11 * R


def slow_lightly_weighted_mode(rng):
    return np.diag([3j, 0.9999, 0.7]), gaussian(rng, 3, 1), np.diag([1e-30, 1e-8, 1]), np.eye(1)


KINDS = {
    "units": units,
    "cheap control": weighted(1, 1e-14),
    "costly control": weighted(1, 1e14),
    "tiny weights": weighted(1e-150, 1e-150),
    "huge weights": weighted(1e150, 1e150),
    "fast sampling": fast_sampling,
    "weak actuator": weak_actuator(1e-3),
    "very weak actuator": weak_actuator(1e-7),
    "one input": lambda rng: problem(rng, 8, 1, size=4),
    "jordan chain": lambda rng: (
        1.1j * np.eye(6) + np.eye(6, k=1),
        np.eye(6)[:, -1:],
        definite(rng, 6),
        np.eye(1),
    ),
    "repeated cheap input": repeated_cheap_input,
    "slow, lightly weighted mode": slow_lightly_weighted_mode,
}


@functools.cache
def case(kind):
    given = KINDS[kind](np.random.default_rng(7))
    return given, *exact_design(*given)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("refine", "limit"), [(None, 1e-11), (True, 1e-15)])
def test_hard_problems_are_solved(kind, refine, limit):
    given, X, F = case(kind)
    design = al.lqr(*given, refine=refine)
    assert error(design.X, X) < limit
    assert error(design.F, F) < 1e-9
    assert design.error_estimate < limit


@pytest.mark.parametrize("kind", KINDS)
def test_an_unrefined_result_knows_its_error_and_warns_of_it(kind):
    given, X, _ = case(kind)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = al.lqr(*given, refine=False)
        except al.ConvergenceError:
            assert kind == "very weak actuator"
            return
    actual = error(design.X, X)
    assert design.refinements == 0
    assert actual < 1e-14 or 0.1 < design.error_estimate / actual < 30
    assert [w.category for w in caught] == [al.AccuracyWarning] * (design.error_estimate > 1e-8)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "very weak actuator"])
def test_verify_accepts_hard_designs(kind):
    assert al.lqr(*case(kind)[0]).verify().ok


@pytest.mark.parametrize(
    ("a", "b", "h", "r"),
    [
        (-3, 1j, -1, 1),  # R + B' H B is singular
        (2j, 1, -1 + 2.0**-33, 1),  # nearly a double root
        (2j, 1 + 1j, 1e150, 1e-150),
        (2j, 1 + 1j, 1e-150, 1e150),
        (0.6 + 0.7j, 1e-9, 3, 0.25),
    ],
)
def test_scalar_closed_form(a, b, h, r):
    x = scalar_solution(a, b, h, r)
    assert error(al.lqr(a, b, h, r).X, [[x]]) < 1e-11
    assert error(al.solve_cdare(a, b, h, r, refine=True).X, [[x]]) < 1e-15


def test_free_control_of_every_state_is_deadbeat(rng):
    A, B, Q, _ = problem(rng, 3, 3)
    design = al.lqr(A, B, Q, 0)
    assert error(design.X, Q) < 1e-12
    assert error(design.F, np.linalg.solve(B, A)) < 1e-10


def test_singular_R_is_the_limit_of_cheap_control(rng):
    A, B, Q, _ = problem(rng, 4)
    assert error(al.lqr(A, B, Q, [1, 0]).X, exact_design(A, B, Q, np.diag([1, 1e-30]))[0]) < 1e-12


def test_indefinite_weights_built_from_a_storage_function(rng):
    # Adding x' Y x at each step and taking it off at the next adds Y to X and leaves the gain alone.
    A, B, Q, R = problem(rng, 4)
    X, F = exact_design(A, B, Q, R)
    Y = 3 * hermitian(gaussian(rng, 4, 4))
    design = al.lqr(
        A, B, Q + Y - A.T @ Y.conj() @ A.conj(), R - B.T @ Y.conj() @ B.conj(), -A.T @ Y.conj() @ B.conj()
    )
    assert np.linalg.eigvalsh(design.R)[0] < 0
    assert error(design.X, X + Y) < 1e-11
    assert error(design.F, F) < 1e-10
    assert design.verify().ok


@pytest.mark.parametrize("kind", KINDS)
def test_a_hard_block_inside_a_plant_large_enough_for_single_precision(rng, kind):
    given, X, F = case(kind)
    A, B, Q, R = problem(rng, 64, 16, size=0.9)
    scale = np.abs(given[2]).max()
    well_conditioned = A, B, scale * Q, scale * R
    _, rest, _ = dlqr(A, B, Q, R)
    design = al.lqr(*map(block_diag, given, well_conditioned))
    assert error(design.X, block_diag(X, scale * (rest[:64, :64] + 1j * rest[64:, :64]))) < 1e-11
    assert error(design.F[: len(F), : len(X)], F) < 1e-8


@pytest.mark.parametrize("n", [2, 40, 70])
def test_a_slow_state_of_little_weight_is_not_cut_short(n):
    design = al.lqr(np.diag([0.1j] * (n - 1) + [0.99]), np.eye(n, 1), [1] * (n - 1) + [1e-30], 1)
    assert design.X[-1, -1] / 1e-30 == pytest.approx(1 / (1 - 0.99**2), rel=1e-11)
