"""Test problems, and references that share no code with the library."""

import control
import mpmath
import numpy as np

import antilinear_lqr as al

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
