from .._numerics.linalg import Array

RECORD_LENGTH: int

def solve_stack(
    A: Array, B: Array, H: Array, R: Array, S: Array | None, X: Array, F: Array, records: Array
) -> None: ...
