from fractions import Fraction

import numpy as np
from support import for_random_seeds

from antilinear_lqr._numerics.balancing import diagonal_similarity, max_plus_exponents
from antilinear_lqr._numerics.hermitian_solver import HermitianSolver
from antilinear_lqr._numerics.multiword import Multiword

rational = np.vectorize(Fraction, otypes=[object])


def value(M):
    return sum(map(rational, M.words))


@for_random_seeds(30)
def test_products_and_sums_have_the_precision_asked_for(rng):
    slices = int(rng.integers(1, 12))
    A, B, C = (Multiword.of(rng.standard_normal((4, 4)), slices) for _ in range(3))
    found, expected = (A @ B @ C - B) @ A, (value(A) @ value(B) @ value(C) - value(B)) @ value(A)
    assert np.abs(value(found) - expected).max() < 100 * A.roundoff
    assert np.abs(rational(found.high) - expected).max() < 1e-14


@for_random_seeds(20)
def test_a_hermitian_solve_beyond_double_precision(rng):
    heavy, B = rng.standard_normal((3, 1)) * 2.0**50, Multiword.of(rng.standard_normal((3, 2)), 8)
    sign = rng.choice([1, -1])
    M = Multiword.of(heavy, 8) @ Multiword.of(heavy.T) + Multiword.of(sign * np.eye(3))
    solver = HermitianSolver(M, 1e-60)
    assert solver.is_positive == (sign > 0)
    assert np.abs(value(M) @ value(solver.solve(B)) - value(B)).max() < 1e-25


@for_random_seeds(50)
def test_max_plus_exponents_follow_any_change_of_units_exactly(rng):
    A, b = (rng.standard_normal(shape) * (rng.random(shape) < 0.3) for shape in ((6, 6), 6))
    change = rng.integers(-200, 200, 6)
    moved = diagonal_similarity(A, change)
    (exponents, reached), (others, also) = (
        max_plus_exponents(A, b),
        max_plus_exponents(moved, np.ldexp(b, -change)),
    )
    assert np.array_equal(diagonal_similarity(A, exponents), diagonal_similarity(moved, others))
    assert np.array_equal(reached, also)
    assert np.array_equal(reached, np.linalg.matrix_power(np.eye(6) + abs(A), 6) @ abs(b) > 0)
    assert np.abs(diagonal_similarity(A, exponents)).max() <= max(4 * np.abs(A).max(), 1)
