from .._numerics.linalg import Array

def run_limited(
    A: Array, B: Array, C: Array, anti_windup: Array, limit: Array, z: Array, u: Array, start: int, end: int
) -> None: ...
