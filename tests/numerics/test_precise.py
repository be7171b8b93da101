from fractions import Fraction

import numpy as np
from support import for_random_seeds

from antilinear_lqr._numerics.balancing import path_units, similar
from antilinear_lqr._numerics.division import Divisor
from antilinear_lqr._numerics.precise import Wide

rational = np.vectorize(Fraction, otypes=[object])


def value(M):
    return sum(map(rational, M.words))


@for_random_seeds(30)
def test_products_and_sums_have_the_precision_asked_for(rng):
    slices = int(rng.integers(1, 12))
    A, B, C = (Wide.of(rng.standard_normal((4, 4)), slices) for _ in range(3))
    found, expected = (A @ B @ C - B) @ A, (value(A) @ value(B) @ value(C) - value(B)) @ value(A)
    assert np.abs(value(found) - expected).max() < 100 * A.unit
    assert np.abs(rational(found.high) - expected).max() < 1e-14


@for_random_seeds(20)
def test_division_past_the_reach_of_a_double(rng):
    heavy, B = rng.standard_normal((3, 1)) * 2.0**50, Wide.of(rng.standard_normal((3, 2)), 8)
    sign = rng.choice([1, -1])
    M = Wide.of(heavy, 8) @ Wide.of(heavy.T) + Wide.of(sign * np.eye(3))
    divisor = Divisor(M, 1e-60)
    assert divisor.is_positive == (sign > 0)
    assert np.abs(value(M) @ value(divisor.solve(B)) - value(B)).max() < 1e-25


@for_random_seeds(50)
def test_path_units_follow_any_change_of_units_exactly(rng):
    A, b = (rng.standard_normal(shape) * (rng.random(shape) < 0.3) for shape in ((6, 6), 6))
    change = rng.integers(-200, 200, 6)
    moved = similar(A, change)
    (units, reached), (others, also) = path_units(A, b), path_units(moved, np.ldexp(b, -change))
    assert np.array_equal(similar(A, units), similar(moved, others))
    assert np.array_equal(reached, also)
    assert np.array_equal(reached, np.linalg.matrix_power(np.eye(6) + abs(A), 6) @ abs(b) > 0)
    assert np.abs(similar(A, units)).max() <= max(4 * np.abs(A).max(), 1)
