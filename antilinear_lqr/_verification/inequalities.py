"""The check of a proof: three matrix inequalities, in ball arithmetic. Nothing else needs to be trusted.

With ``S(M, X) = ~(M' X M)``, the loop ``T = A - B F`` and its stage cost ``W``, they are::

    P > 0,  P - S(T, P) > 0                        Lyapunov: the loop is stable
    Y - S(T, Y) - W >= 0                           the gain costs at most x0' Y x0
    [[Q - Z, N], [N', R]] + S([A, B], Z) >= 0      dissipation (Willems 1971): no gain beats x0' Z x0

Each is about Hermitian parts. A ball holds the exact result of the operations that made it, and compares
true only if every number in it does (Johansson 2017).
"""

from typing import Any, NamedTuple, TypeAlias

from flint import acb_mat, arb_mat

Balls: TypeAlias = Any  # an arb_mat if all the data are real, and otherwise an acb_mat


class Problem(NamedTuple):
    """``x[k+1] = step ~[x; u]``, at a cost of ``[x; u]' weight [x; u]`` a step."""

    step: Balls
    """``[A, B]``."""
    weight: Balls
    """``[[Q, N], [N', R]]``."""
    state: Balls
    """``[I, 0]``, which picks ``x`` out of ``[x; u]``."""
    input: Balls
    """``[0, I]``."""

    def closed_by(self, F: Balls) -> tuple[Balls, Balls]:
        """The loop ``T = A - B F``, and its stage cost ``W``, under ``u = -~F x``."""
        both = self.state.transpose() - self.input.transpose() * conjugate(F)  # [x; u] from x
        return self.step * conjugate(both), adjoint(both) * self.weight * both


def conjugate(M: Balls) -> Balls:
    return M.conjugate() if isinstance(M, acb_mat) else M


def adjoint(M: Balls) -> Balls:
    return conjugate(M).transpose()


def stein_operator(M: Balls, X: Balls) -> Balls:
    """The matrix of ``z -> x' X x``, where ``x = M ~z``."""
    return conjugate(adjoint(M) * X * M)


def proves_stability(T: Balls, P: Balls) -> bool:
    """``x' P x`` is positive and falls at every step."""
    return is_positive(P, strictly=True) and is_positive(P - stein_operator(T, P), strictly=True)


def proves_upper_bound(T: Balls, W: Balls, Y: Balls) -> bool:
    """``x' Y x`` falls by at least the cost of each step. If the loop is stable, it bounds their sum."""
    return is_positive(Y - stein_operator(T, Y) - W)


def proves_lower_bound(problem: Problem, Z: Balls) -> bool:
    """``x' Z x`` never falls by more than a step costs, so no input that ends at x = 0 costs less."""
    cost_now = adjoint(problem.state) * Z * problem.state
    return is_positive(problem.weight + stein_operator(problem.step, Z) - cost_now)


def is_positive(M: Balls, strictly: bool = False) -> bool:
    """True only if every matrix in the balls is positive semidefinite, or with ``strictly`` definite.

    This is Cholesky's elimination, from the last row up, on the lower triangle.
    """
    is_real = isinstance(M, arb_mat)
    rows = [row[: i + 1] for i, row in enumerate((M + adjoint(M)).tolist())]
    while rows:
        *row, pivot = rows.pop()
        pivot = pivot if is_real else pivot.real
        if not pivot > 0:
            if strictly or not (pivot == 0 and all(entry == 0 for entry in row)):
                return False
            continue

        for i, entry in enumerate(row):
            factor = (entry if is_real else entry.conjugate()) / pivot
            rows[i] = [old - factor * other for old, other in zip(rows[i], row, strict=False)]
    return True
