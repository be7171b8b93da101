"""The bounds of a proof, in exact rational arithmetic on the real form."""

import pickle
import sys
from decimal import Decimal
from fractions import Fraction

import flint
import numpy as np
import pytest
import sympy
from support import (
    anti,
    bimatrix,
    cross_problem,
    for_random_seeds,
    gaussian,
    hermitian,
    in_units,
    lin,
    noncircular,
    powers_of_two,
    problem,
    stack,
    widely_linear_plant,
)

import antilinear_lqr as al
from antilinear_lqr._verification import inequalities

rational = np.vectorize(Fraction, otypes=[object])


def form(M, antilinear=False):
    if isinstance(M, al.Bimatrix):
        by_parts = rational(lin(M.linear)) + rational(anti(M.antilinear))
        return rational(al.to_real_matrix(M)) if M._by_images else by_parts
    return rational((anti if antilinear else lin)(np.asarray(M)))


def is_semidefinite(M):
    while len(M):
        if M[0, 0] < 0 or (M[0, 0] == 0 and M[0].any()):
            return False
        M = M[1:, 1:] - (np.outer(M[1:, 0], M[0, 1:]) / M[0, 0] if M[0, 0] else 0)
    return True


def cost_matrix(A, B, K, Q, R, N):
    T, W = A - B @ K, Q + K.T @ R @ K - N @ K - K.T @ N.T
    system, right = np.eye(T.size, dtype=int) - np.kron(T.T, T.T), W.reshape(-1, 1)
    system, right = (
        flint.fmpq_mat([[flint.fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in M])
        for M in (system, right)
    )
    return np.array([Fraction(int(x.p), int(x.q)) for x in system.solve(right).entries()]).reshape(T.shape)


def assert_encloses(proof, design, K):
    """The exact cost of K, and of a Newton step from the design, which is optimal to some 60 digits."""
    A, B = form(design.plant.A, True), form(design.plant.B, True)
    weights = form(design.Q), form(design.R), 0 * B if design.N is None else form(design.N)
    paid, least = (cost_matrix(A, B, form(gain), *weights) for gain in (K, design.K))
    better = sympy.Matrix(weights[1] + B.T @ least @ B).solve(sympy.Matrix(B.T @ least @ A + weights[2].T))
    better = np.vectorize(lambda x: Fraction(x.p, x.q).limit_denominator(10**60), otypes=[object])(
        np.array(better)
    )
    least = cost_matrix(A, B, better, *weights)
    assert proof.stable
    assert is_semidefinite(form(proof.upper) - paid)
    assert is_semidefinite(least - form(proof.lower))
    x0 = np.arange(1, len(design.X) + 1) * (0.3 - 0.7j)
    (low, high), z = proof.cost(x0), rational(stack(x0))
    assert low <= z @ least @ z <= z @ paid @ z <= high


def indefinite(rng):
    A, B, Q, R = problem(rng, 2, 1)
    Y = 3 * hermitian(gaussian(rng, 2, 2))
    cross = -A.T @ Y.conj() @ B.conj()
    return al.lqr(
        A, B, hermitian(Q + Y - A.T @ Y.conj() @ A.conj()), (R - B.T @ Y.conj() @ B.conj()).real, cross
    )


def mixed_units(rng):
    d = powers_of_two(rng, 2)
    return al.lqr(in_units(al.random_system(2, 1, rng=rng), d), 1 / d.ravel() ** 2, 1)


KINDS = [
    lambda rng: al.lqr(*cross_problem(rng, 2, 2)),
    lambda rng: al.lqr(*(M.real for M in problem(rng, 2, 1))),
    lambda rng: al.lqr(*problem(rng, 2, 1)[:2], [1, 0], 0),
    lambda rng: al.lqr(np.eye(2) + 1e-5 * gaussian(rng, 2, 2), 1e-5 * gaussian(rng, 2, 2), 1, 1),
    lambda rng: al.lqr(
        widely_linear_plant(rng, 2, 1), noncircular(rng, 2), noncircular(rng, 1), bimatrix(rng, 2, 1, 0.02)
    ),
    lambda rng: al.lqr(al.WidelyLinearSystem(*problem(rng, 2, 1)[:2]), 1, 1),
    indefinite,
    mixed_units,
]


@for_random_seeds(24)
def test_the_bounds_hold_exactly_and_are_tight(rng):
    design = KINDS[rng.integers(len(KINDS))](rng)
    proof = pickle.loads(pickle.dumps(design.prove()))
    assert proof and proof.gap < 1e-14
    assert_encloses(proof, design, design.K)


def test_a_rounded_gain_gets_a_true_bound_on_its_loss(rng):
    design = al.lqr(*cross_problem(rng, 2, 2))
    F = design.F.round(1)
    proof = al.prove(design.plant, F, design.Q, design.R, design.N)
    assert_encloses(proof, design, F.conj())
    assert np.abs(proof.lower - design.X).max() < 1e-12
    assert 1e-4 < proof.gap < 1
    assert str(proof).startswith("Proof NOT TIGHT")
    assert al.prove(design.plant, F, design.Q, design.R, design.N, rtol=1).ok


@pytest.mark.parametrize(
    ("a", "b", "gain", "stable"),
    [
        (1, 1, 1e-20, True),
        (1, 1, -1e-20, False),
        (1, 1, 0, False),
        (1, 1, 1e-300, True),
        (2, 3, 1 / 3, False),
        (2, 3, np.nextafter(1 / 3, 1), True),
        (1e200, 1, 0, False),
    ],
)
def test_stability_is_decided_for_the_exact_numbers(a, b, gain, stable):
    before = flint.ctx.prec
    proof = al.prove(al.AntilinearSystem(a, b), gain, 1, 1)
    assert (proof.stable, flint.ctx.prec) == (stable, before)
    if not stable:
        assert (proof.lower, proof.upper, proof.gap, proof.cost(1), proof.ok) == (
            None,
            None,
            None,
            (None, None),
            False,
        )
        assert proof.reason in str(proof) and "loop" in proof.reason


def test_a_cost_with_no_minimum_has_only_an_upper_bound():
    proof = al.prove(al.AntilinearSystem(0, 1), 0, 1, -2)
    assert (proof.stable, proof.lower, proof.ok) == (True, None, False)
    assert proof.cost(2) == (None, pytest.approx(4))
    assert "no unique minimum" in str(proof)


def test_a_cost_of_exactly_zero():
    proof = al.lqr(0.5j, 1, 0, 1).prove()
    assert (proof.ok, proof.cost(1)) == (True, (0, 0))


def test_each_check_fails_on_a_spoiled_certificate(rng):
    design = al.lqr(*cross_problem(rng, 3, 2))
    A, B, X, eye = design.plant.A, design.plant.B, design.X, np.eye(5)
    P = al.solve_conjugate_stein(design.closed_loop.A.conj(), 1)

    def balls(M):
        return flint.acb_mat(M.tolist())

    with flint.ctx.workprec(128):
        weight = np.block([[design.Q, design.N], [design.N.conj().T, design.R]])
        stated = inequalities.Problem(*map(balls, (np.c_[A, B], weight, eye[:3], eye[3:])))
        T, W = stated.closed_by(balls(design.F))
        for check, good, spoiled in (
            (
                lambda M: inequalities.proves_stability(T, M),
                P,
                [P - 1.001 * np.eye(3) * np.linalg.eigvalsh(P)[0], -P, 0 * P],
            ),
            (
                lambda M: inequalities.proves_upper_bound(T, W, M),
                X + 1e-9 * P,
                [X - 1e-9 * P, X.conj() + 1e-9 * P],
            ),
            (
                lambda M: inequalities.proves_lower_bound(stated, M),
                X - 1e-9 * P,
                [X + 1e-9 * P, X.conj() - 1e-9 * P],
            ),
        ):
            assert check(balls(good))
            assert not any(check(balls(M)) for M in spoiled)
    # A P that falls, but is not positive, is what an unstable loop has.
    assert not inequalities.proves_stability(flint.arb_mat([[2]]), flint.arb_mat([[-1]]))
    for unsure in ([[flint.arb(0, 1e-30)]], [[1, 1e-30], [1e-30, 0]]):
        assert not inequalities.is_positive(flint.arb_mat(unsure))


def test_limits_and_the_missing_extra(monkeypatch):
    with pytest.raises(ValueError, match=r"limit of 200.*max_proof_states"):
        al.prove(al.AntilinearSystem(np.zeros((201, 201)), np.ones(201)), 0, 1, 1)
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(ImportError, match=r"pip install.*\[proof\]"):
        al.lqr(0.5, 1, 1, 1).prove()


@pytest.mark.parametrize("third", [Fraction(1, 3), Decimal(1) / 3, sympy.Rational(1, 3), [[2**53 + 1]]])
def test_numbers_that_a_double_cannot_hold_prove_nothing(third):
    plant = al.AntilinearSystem(0, 3)
    for proof, name in ((al.prove(plant, third, 1, 1), "F"), (al.prove(plant, 0, 1, third), "R")):
        assert not proof.stable and proof.reason.startswith(f"{name} cannot be taken exactly")
    with pytest.warns(al.AccuracyWarning, match="x0 was rounded"):
        al.prove(plant, 0, 1, 1).cost(third)


@pytest.mark.parametrize("quarter", [Fraction(1, 4), Decimal("0.25"), sympy.I / 4, np.longdouble(0.25)])
def test_those_that_it_can_hold_do(quarter):
    assert al.prove(al.AntilinearSystem(0, 3), quarter, 1, 1).stable


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6, 1e30])
def test_the_verdict_does_not_depend_on_units(unit):
    plant, Q = al.AntilinearSystem(np.diag([0.5, 0.99, 0.3]), np.diag([1, unit, 1])), [1, unit**-2, 0]
    design = al.lqr(plant, Q, 1)
    assert design.prove().gap < 1e-14
    assert 0.5 < al.prove(plant, design.F * [1, 0, 1], Q, 1).gap < 1
    assert not al.prove(plant, design.F + np.diag([0, 0, 0.1]), Q, 1).ok


@pytest.mark.parametrize("speed", [90, 120, 500])
def test_the_proof_of_a_stiff_cascade_is_tight(speed):
    plant = al.sample([[-0.5, 0], [speed, -speed]], [1, 0], dt=1)
    assert al.lqr(plant, 1, 1).prove().gap < 1e-12
