"""Test problems, and references that share no code with the library."""

import os

import control
import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import antilinear_lqr as al

# Set this in the environment to run the property tests on that many times more examples.
THOROUGH = int(os.environ.get("THOROUGH", "1"))
WORKED = {"A": [[1, 1j], [0, 1 + 1j]], "B": [[0], [1]], "Q": [[2, 1j], [-1j, 1]], "R": 1}
WORKED_X0, WORKED_COST = [1, 1j], 23.0174970866


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def definite(rng, n):
    C = gaussian(rng, 2 * n, n)
    return hermitian(C.conj().T @ C / (4 * n))


def hermitian(M):
    return (M + M.conj().T) / 2


def radius(A):
    return np.abs(np.linalg.eigvals(anti(A))).max()


def problem(rng, n=5, m=2, size=1.2):
    """Complex, non-symmetric A, B, Q and R."""
    A = gaussian(rng, n, n)
    return A * size / radius(A), gaussian(rng, n, m), definite(rng, n), definite(rng, m)


def cross_problem(rng, n=5, m=2):
    A, B, _, _ = problem(rng, n, m)
    W = definite(rng, n + m)
    return A, B, W[:n, :n], W[n:, n:], W[:n, n:]


def measured_plant(rng, n=4, m=2, p=2, size=1.1, **options):
    A, B, _, _ = problem(rng, n, m, size)
    return al.AntilinearSystem(A, B, gaussian(rng, p, n), 0.3 * gaussian(rng, p, m), **options)


def rotated(rng, A, B, Q=None):
    """The same problem in a random unitary basis."""
    U = np.linalg.qr(gaussian(rng, len(A), len(A)))[0]
    return (U @ A @ U.T, U @ B) if Q is None else (U @ A @ U.T, U @ B, hermitian(U @ Q @ U.conj().T))


def anti(M):
    return np.block([[M.real, M.imag], [M.imag, -M.real]])


def lin(M):
    return np.block([[M.real, -M.imag], [M.imag, M.real]])


def stack(x):
    return np.concatenate([np.real(x), np.imag(x)])


def dlqr(A, B, Q, R, N=None):
    cross = () if N is None else (lin(N),)
    return control.dlqr(anti(A), anti(B), lin(Q), lin(R), *cross, method="scipy")


def error(got, want):
    assert np.shape(got) == np.shape(want)
    scale = np.abs(want).max()
    return np.linalg.norm((got - np.asarray(want)) / scale) / np.linalg.norm(np.asarray(want) / scale)


def same_set(got, want, tolerance):
    distance = np.abs(np.subtract.outer(got, want))
    return len(got) == len(want) and max(distance.min(0).max(), distance.min(1).max()) < tolerance


def ric(A, B, H, R, X):
    """The paper's operator, as printed."""
    P = B.conj().T @ X.conj() @ A
    return A.conj().T @ X.conj() @ A - P.conj().T @ np.linalg.solve(R + B.conj().T @ X.conj() @ B, P) + H


def scalar_solution(a, b, h, r):
    """The larger root of the scalar equation, in 60 digits."""
    with mpmath.workdps(60):
        a2, g = abs(mpmath.mpc(a)) ** 2, abs(mpmath.mpc(b)) ** 2 / r
        middle = a2 + g * h - 1
        return float((middle + mpmath.sqrt(middle**2 + 4 * g * h)) / (2 * g))


def exact_design(A, B, Q, R):
    """X and F for R > 0 and a detectable Q, by textbook doubling in 150 digits."""
    with mpmath.workdps(150):
        A, B, Q, R = (mpmath.matrix(np.asarray(M, complex).tolist()) for M in (A, B, Q, R))
        eye, G = mpmath.eye(A.rows), B * R.conjugate() ** -1 * B.H
        W = (eye + G * Q) ** -1
        a, g, h = (
            A * (W * A).conjugate(),
            G + A * (W * G).conjugate() * A.H,
            Q + (A.H * Q * W * A).conjugate(),
        )
        for _ in range(60):
            W = (eye + g * h) ** -1
            a, g, h = a * W * a, g + a * W * g * a.H, h + a.H * h * W * a
            if mpmath.mnorm(a) < 1e-30:
                break
        else:
            raise AssertionError("the reference did not converge")
        F = (R.conjugate() + B.H * h * B) ** -1 * B.H * h * A
        return np.array(h.tolist(), complex), np.array(F.tolist(), complex)


def for_random_seeds(count):
    """A property test that draws its data from ``rng``. It is seeded, and a failure names its seed."""

    def decorate(test):
        @settings(max_examples=count * THOROUGH, derandomize=True, deadline=None, database=None)
        @given(seed=st.integers(0, 2**32))
        def run(seed):
            test(np.random.default_rng(seed))

        run.__name__ = run.__qualname__ = test.__name__
        return run

    return decorate


def powers_of_two(rng, n, spread=40):
    """Units for n states, as a column."""
    return 2.0 ** rng.integers(-spread, spread + 1, (n, 1))


def in_units(plant, d):
    return al.AntilinearSystem(
        d * plant.A / d.T, d * plant.B, None if plant.C is None else plant.C / d.T, plant.D
    )


def varied_plant(rng, n, m, p=1, size=1.2):
    """Real or complex, dense or sparse, and slowly or quickly sampled."""
    A, B, _, _ = problem(rng, n, m, size)
    C = gaussian(rng, p, n)
    if rng.random() < 0.4:
        A, B, C = A.real * size / radius(A.real), B.real, C.real
    if rng.random() < 0.3:
        A = np.triu(A) * size / np.abs(A.diagonal()).max()
    if rng.random() < 0.4:
        dt = 10.0 ** rng.integers(-5, -1)
        A, B = np.eye(n) + dt * (A - np.eye(n)), dt * B
    return al.AntilinearSystem(A, B, C)


def exact(M):
    return mpmath.matrix(np.asarray(M, complex).tolist())


def rounded(M):
    return np.array(M.tolist(), complex)


def exact_stein(A, W):
    """The X with X - A' ~X A = W, for mpmath matrices, by the Kronecker form of two steps."""
    n, M, V = A.rows, A.conjugate() * A, W + A.H * W.conjugate() * A
    pairs = [(i, j) for i in range(n) for j in range(n)]
    system = mpmath.eye(n * n) - mpmath.matrix(
        [[M[k, i].conjugate() * M[q, j] for k, q in pairs] for i, j in pairs]
    )
    return rounded(mpmath.lu_solve(system, [V[pair] for pair in pairs])).reshape(n, n)


def bimatrix(rng, rows, columns, size=1.0):
    return al.Bimatrix(size * gaussian(rng, rows, columns), size * gaussian(rng, rows, columns))


def real(M):
    """The real form of a Bimatrix, from its parts."""
    return lin(M.linear) + anti(M.antilinear)


def noncircular(rng, n):
    root = rng.standard_normal((4 * n, 2 * n))
    return al.Bimatrix.from_real(hermitian(root.T @ root) / (4 * n))


def widely_linear_plant(rng, n=4, m=2, p=2, size=1.1, **options):
    A = bimatrix(rng, n, n)
    A = A * (size / np.abs(np.linalg.eigvals(real(A))).max())
    return al.WidelyLinearSystem(
        A, bimatrix(rng, n, m), bimatrix(rng, p, n), bimatrix(rng, p, m, 0.2), **options
    )


def structured_plant(rng, n, m):
    """A stabilizable cascade, delay line or Jordan block, with slow poles and states that no input drives."""
    poles = rng.choice([0, 0.5, -0.9, 0.99, 0.9999], n) * np.exp(1j * rng.integers(0, 3, n))
    links = np.eye(n, k=1) * gaussian(rng, n, n)
    family = rng.integers(4)
    if family == 0:
        links += np.triu(gaussian(rng, n, n), 2) * (rng.random((n, n)) < 0.5)
    elif family == 1:
        poles[1:] = 0
    elif family == 2:
        poles[:] = 0.5j
    B = gaussian(rng, n, m)
    B[rng.integers(1, n + 1) :] = 0
    return al.AntilinearSystem(np.diag(poles) + links, B)


def statewise_error(got, want):
    """The largest error of a cost matrix, with each state scaled to a cost of 1."""
    d = np.sqrt(np.abs(want.diagonal()))
    return np.abs((got - want) / d / d[:, None]).max()
