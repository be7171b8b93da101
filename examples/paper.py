"""Reproduce the two numerical examples of Chiang and Fan: three tables and the convergence figure.

The paper's data are random. These have nearly its spectral radius, and a closed-form solution.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import antilinear_lqr as al

a, b, r0 = 0.6 + 0.8j, 1.0, 1.0
g = abs(b) ** 2 / r0


def example(n, h):
    """The equation, its maximal solution, and a start in S>=."""
    rng = np.random.default_rng(0)
    H = rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))
    H = (H + H.conj().T) / 2
    A, B = np.zeros((n, n), complex), b * np.eye(n, 1)
    A[0, 0], H[0, 0] = a, h
    X, middle = H.copy(), abs(a) ** 2 + g * h - 1
    X[0, 0] = (middle + np.sqrt(middle**2 + 4 * g * h)) / (2 * g)
    # The cost of any stabilizing gain is in S>=.
    F = 0.75 * a / b * np.eye(1, n)
    start = al.solve_conjugate_stein(A - B @ F, H + r0 * F.conj().T @ F)
    return (A, B, H, r0), X, start


def solve(equation, start, **options):
    """Iterate as the paper does, and return the solution and every step."""
    steps = []
    return al.solve_cdare(
        *equation, initial=start, tol=1e-15, refine=False, callback=steps.append, **options
    ), steps


def relative_error(Y, X):
    return np.linalg.norm(Y - X, 2) / np.linalg.norm(X, 2)


def print_table(title, equation, steps, X):
    A, B, _, R = equation
    print(f"\n{title}\n  k  NRes      rho       error")
    for step in steps:
        BX = B.conj().T @ step.X.conj()
        loop = al.AntilinearSystem(A - B @ np.linalg.solve(R + BX @ B, BX @ A), B)
        # The paper's rho is that of conj(T) T, which spans two steps.
        row = (
            al.normalized_residual(*equation, step.X),
            loop.spectral_radius() ** 2,
            relative_error(step.X, X),
        )
        print(f"{step.iteration:3}  " + "  ".join(f"{value:.2e}" for value in row))


def minimal_solution(equation, maximal):
    """The plant is not controllable, so W is singular. Its pseudo-inverse serves here, but not in general."""
    A, B, _, R = equation
    R_X = R + B.conj().T @ maximal.conj() @ B
    T = A - B @ np.linalg.solve(R_X, B.conj().T @ maximal.conj() @ A)
    W = al.solve_conjugate_stein(T.conj().T, B @ np.linalg.solve(R_X, B.conj().T))
    return maximal - np.linalg.pinv(W.conj(), hermitian=True)


def print_checks(equation, X, last_iterate):
    """Example 1's second solution, and its transformed DARE by a standard solver."""
    minimal, dare = X.copy(), al.transform_cdare(*equation)
    minimal[0, 0] = -equation[2][0, 0] / (g * X[0, 0])  # the product of the two roots is -h / g
    error = relative_error(minimal_solution(equation, last_iterate), minimal)
    print(f"\nThe minimal solution has an error of {error:.1e}")
    Y = scipy.linalg.solve_discrete_are(dare.A, dare.B, dare.H, dare.R)
    distance = np.linalg.norm(last_iterate - Y, 2)
    print(
        f"SciPy on the transformed DARE: error {relative_error(Y, X):.1e}, {distance:.1e} from FPI's result"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=500, help="the number of states")
    n = parser.parse_args().size

    equation, X, start = example(n, h=2.0)
    plain, steps = solve(equation, start, method="fpi")
    print_table("Table 1: FPI on Example 1", equation, steps, X)
    print_checks(equation, X, plain.X)
    print_table("Table 2: AFPI(2) on Example 1", equation, solve(equation, start)[1], X)

    equation, X, start = example(n, h=-((1 - abs(a)) ** 2) / g)
    ax = plt.subplots(layout="constrained")[1]
    print()
    with warnings.catch_warnings():
        # This example is critical by construction.
        warnings.simplefilter("ignore", al.MarginalStabilityWarning)
        for order in (2, 5, 9, 100):
            solution, steps = solve(equation, start, order=order)
            solution.history.plot(ax, label=f"AFPI({order})")
            error = relative_error(solution.X, X)
            print(f"AFPI({order}) on Example 2: {len(steps)} iterations, error {error:.1e}")
    print_table("Table 3: AFPI(100) on Example 2", equation, steps, X)
    ax.set_title(f"Example 2, the critical case, with n = {n}")
    ax.figure.savefig("paper_convergence.png")
    print("\nSaved paper_convergence.png")


if __name__ == "__main__":
    main()
