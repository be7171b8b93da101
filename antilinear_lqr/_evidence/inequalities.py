"""The check of a proof: three matrix inequalities, in ball arithmetic. Nothing else needs to be trusted.

A ball holds the exact result of the operations that made it, and compares true only if every number in it
does. ``M'`` is the conjugate transpose and ``~M`` the conjugate. Each inequality is about Hermitian parts.
"""

from __future__ import annotations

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
        return self.step * conjugate(both), star(both) * self.weight * both


def conjugate(M: Balls) -> Balls:
    return M.conjugate() if isinstance(M, acb_mat) else M


def star(M: Balls) -> Balls:
    return conjugate(M).transpose()


def stepped_back(M: Balls, X: Balls) -> Balls:
    """The matrix of ``z -> x' X x``, where ``x = M ~z``."""
    return conjugate(star(M) * X * M)


def proves_stability(T: Balls, P: Balls) -> bool:
    """``x' P x`` is positive and falls at every step."""
    return is_positive(P, strictly=True) and is_positive(P - stepped_back(T, P), strictly=True)


def proves_upper_bound(T: Balls, W: Balls, Y: Balls) -> bool:
    """``x' Y x`` falls by at least the cost of each step. If the loop is stable, it bounds their sum."""
    return is_positive(Y - stepped_back(T, Y) - W)


def proves_lower_bound(problem: Problem, Z: Balls) -> bool:
    """``x' Z x`` never falls by more than a step costs, so no input that ends at x = 0 costs less."""
    return is_positive(
        problem.weight + stepped_back(problem.step, Z) - star(problem.state) * Z * problem.state
    )


def is_positive(M: Balls, strictly: bool = False) -> bool:
    """True only if every matrix in the balls is positive semidefinite, or with ``strictly`` definite.

    This is Cholesky's elimination, from the last row up, on the lower triangle.
    """
    is_real = isinstance(M, arb_mat)
    rows = [row[: i + 1] for i, row in enumerate((M + star(M)).tolist())]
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
